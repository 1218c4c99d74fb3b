//! Names with one address each.
//!
//! A round writes no name twice, so every name has one right answer at its end, and no later write
//! can hide a lost one.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::{Verdict, Workload, change};
use crate::support::Node;
use crate::zone::{NXDOMAIN, address_of};

const NAMES: usize = 256;

pub struct SingleValues {
    writes: u32,
    /// What each name was last acknowledged to hold.
    values: Vec<Option<Ipv4Addr>>,
    /// What the names that this round has written held before.
    earlier: HashMap<usize, Option<Ipv4Addr>>,
}

impl SingleValues {
    pub fn new() -> Self {
        Self {
            writes: 0,
            values: vec![None; NAMES],
            earlier: HashMap::new(),
        }
    }
}

impl Workload for SingleValues {
    fn questions(&self) -> Vec<(String, &'static str)> {
        (0..NAMES)
            .map(|number| (format!("s{number}"), "A"))
            .collect()
    }

    fn write(&mut self, rng: &mut ChaCha8Rng, node: &Node) -> bool {
        let number = self.writes as usize % NAMES;
        let is_removal = self.values[number].is_some() && rng.random_bool(0.25);
        let value = (!is_removal).then(|| address_of(self.writes));
        let name = format!("s{number}");
        let edit = match value {
            Some(value) => json!({"op": "set", "name": name, "type": "A", "values": [value]}),
            None => json!({"op": "remove", "name": name}),
        };
        assert!(change(node, &edit), "a full replica refused {edit}");
        self.earlier.insert(number, self.values[number]);
        self.values[number] = value;
        self.writes += 1;
        true
    }

    fn end_round(&mut self) {
        self.earlier.clear();
    }

    fn judge(&self, number: usize, rcode: u8, answers: &[String], _: bool) -> Verdict {
        let expected = &self.values[number];
        let is_answer = |value: &Option<Ipv4Addr>| match value {
            Some(address) => rcode == 0 && answers == [address.to_string()],
            None => rcode == NXDOMAIN && answers.is_empty(),
        };
        match self
            .earlier
            .get(&number)
            .into_iter()
            .chain([expected])
            .any(is_answer)
        {
            true => Verdict::Right,
            false => Verdict::Wrong(format!("it holds {expected:?}")),
        }
    }
}
