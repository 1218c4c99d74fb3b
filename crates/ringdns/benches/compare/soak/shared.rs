//! A few names at which all nodes write several types, and register.
//!
//! No value is ever written twice, and only one that has had time to spread is removed. So each
//! acknowledged value must be served until it is removed, and never afterwards.

use std::net::{Ipv4Addr, Ipv6Addr};

use rand::RngExt;
use rand::seq::IteratorRandom;
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::{Verdict, Workload, change};
use crate::support::Node;
use crate::zone::{NXDOMAIN, address_of};

const NAMES: usize = 24;
/// Addresses are added, removed and registered. The text is set.
const TYPES: [&str; 3] = ["A", "AAAA", "TXT"];
/// So many fit a reply without EDNS.
const MAX_VALUES: usize = 8;
const SERVFAIL: u8 = 2;

struct Value {
    text: String,
    /// The node that registered it, if it is a live record.
    owner: Option<Ipv4Addr>,
    /// Whether it was written in this round, and whether it was removed in it.
    is_new: bool,
    is_removed: bool,
}

pub struct SharedNames {
    writes: u32,
    /// The values of each name and type, less those that earlier rounds removed.
    rrsets: Vec<Vec<Value>>,
}

fn question(number: usize) -> (String, &'static str) {
    (
        format!("s{}", number / TYPES.len()),
        TYPES[number % TYPES.len()],
    )
}

impl SharedNames {
    pub fn new() -> Self {
        let rrsets = (0..NAMES * TYPES.len()).map(|_| Vec::new()).collect();
        Self { writes: 0, rrsets }
    }

    /// Removes an ordinary value of an earlier round, or ends a registration of this node.
    fn remove(&mut self, rng: &mut ChaCha8Rng, node: &Node, is_live: bool) -> Option<bool> {
        let rrsets = (self.rrsets.iter_mut().enumerate()).filter(|it| question(it.0).1 != "TXT");
        let values = rrsets.flat_map(|(number, all)| all.iter_mut().map(move |it| (number, it)));
        let is_removable = |(_, it): &(usize, &mut Value)| match is_live {
            true => !it.is_removed && it.owner == Some(node.ip),
            false => !it.is_removed && it.owner.is_none() && !it.is_new,
        };
        let (number, value) = values.filter(is_removable).choose(rng)?;
        let ((name, rtype), text) = (question(number), &value.text);
        if is_live {
            node.ok(&["deregister", &name, rtype, text]);
        }
        let edit = json!({"op": "remove", "name": name, "type": rtype, "values": [text]});
        value.is_removed = is_live || change(node, &edit);
        Some(value.is_removed)
    }

    /// Adds, registers or sets a value. The text of a name is set once in a round.
    fn put(&mut self, rng: &mut ChaCha8Rng, node: &Node) -> Option<bool> {
        let has_room = |(number, all): &(usize, &mut Vec<Value>)| match question(*number).1 {
            "TXT" => all.iter().all(|it| !it.is_new),
            _ => all.len() < MAX_VALUES,
        };
        let (number, values) = self
            .rrsets
            .iter_mut()
            .enumerate()
            .filter(has_room)
            .choose(rng)?;
        let (name, rtype) = question(number);
        let (op, text) = match rtype {
            "A" => ("add", address_of(self.writes).to_string()),
            "AAAA" => (
                "add",
                Ipv6Addr::from_bits(0xfd << 120 | u128::from(self.writes)).to_string(),
            ),
            _ => ("set", format!("text{}", self.writes)),
        };
        let owner = (op == "add" && rng.random_bool(0.3)).then_some(node.ip);
        if owner.is_some() {
            node.ok(&["register", &name, rtype, &text]);
        } else if !change(
            node,
            &json!({"op": op, "name": name, "type": rtype, "values": [text]}),
        ) {
            return Some(false);
        }
        values
            .iter_mut()
            .for_each(|it| it.is_removed |= op == "set");
        values.push(Value {
            text,
            owner,
            is_new: true,
            is_removed: false,
        });
        Some(true)
    }
}

impl Workload for SharedNames {
    fn questions(&self) -> Vec<(String, &'static str)> {
        (0..self.rrsets.len()).map(question).collect()
    }

    fn write(&mut self, rng: &mut ChaCha8Rng, node: &Node) -> bool {
        self.writes += 1;
        let removed = match rng.random_range(0..10) {
            0..3 => self.remove(rng, node, false),
            3..5 => self.remove(rng, node, true),
            _ => None,
        };
        (removed.or_else(|| self.put(rng, node))).unwrap_or(false)
    }

    fn end_round(&mut self) {
        for values in &mut self.rrsets {
            values.retain(|it| !it.is_removed);
            values.iter_mut().for_each(|it| it.is_new = false);
        }
    }

    fn judge(&self, number: usize, rcode: u8, answers: &[String], is_settled: bool) -> Verdict {
        let values = &self.rrsets[number];
        if let Some(back) = answers
            .iter()
            .find(|text| values.iter().all(|it| it.text != **text))
        {
            return Verdict::Wrong(format!("{back} was removed, or refused"));
        }
        // During faults, a live record may be out of reach.
        let is_due =
            |it: &&Value| !it.is_new && !it.is_removed && (is_settled || it.owner.is_none());
        let missing = (values.iter().filter(is_due)).find(|it| !answers.contains(&it.text));
        match (rcode, missing) {
            (SERVFAIL, _) if !is_settled => Verdict::Declined,
            (0 | NXDOMAIN, None) => Verdict::Right,
            (0, Some(_)) if !is_settled => Verdict::Partial,
            (_, Some(value)) => Verdict::Wrong(format!("{} is missing", value.text)),
            (_, None) => Verdict::Wrong("that is an error".into()),
        }
    }
}
