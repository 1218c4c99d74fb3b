//! What a visitor can do to a run. Links hold these, so none may be renamed.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use rand::seq::SliceRandom;
use ringdns_core::internal::rtype::TXT;
use ringdns_core::{Change, Edit, Name};
use serde::{Deserialize, Serialize};

use super::count_of;
use super::history::MAX_WRITES;
use super::run::Run;
use crate::HostIndex;
use crate::records::A;

/// Sides are shown as letters.
const MAX_SIDES: usize = 26;
const MAX_TEXT_BYTES: usize = 100;
const RANGES_M: std::ops::RangeInclusive<u16> = 10..=1500;

/// An action and its virtual time in milliseconds.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Timed(pub u64, pub Action);

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "do", rename_all = "lowercase", deny_unknown_fields)]
pub(super) enum Action {
    /// Cuts the whole network anew, into arcs or at random.
    Split {
        parts: usize,
        scattered: bool,
    },
    /// Puts these nodes on a side of their own.
    Isolate {
        nodes: BTreeSet<HostIndex>,
    },
    Merge {
        sides: BTreeSet<usize>,
    },
    Heal,
    Kill {
        nodes: BTreeSet<HostIndex>,
    },
    Revive {
        nodes: BTreeSet<HostIndex>,
    },
    Loss {
        percent: u8,
    },
    Range {
        metres: u16,
    },
    Set {
        node: HostIndex,
        name: String,
        value: String,
    },
    Add {
        node: HostIndex,
        name: String,
        value: String,
    },
    Remove {
        node: HostIndex,
        name: String,
    },
    Lookup {
        node: HostIndex,
        name: String,
    },
}

pub(super) fn side_letter(side: usize) -> char {
    char::from(b'A' + (side % MAX_SIDES) as u8)
}

impl Run {
    /// Returns a line for the log. An action that fails has changed nothing.
    pub(super) fn apply(&mut self, action: &Action) -> Result<String, String> {
        match action {
            Action::Split { parts, scattered } => self.split(*parts, *scattered),
            Action::Isolate { nodes } => self.isolate(nodes),
            Action::Merge { sides } => self.merge(sides),
            Action::Heal => {
                self.network.links.heal();
                Ok("All links are restored".into())
            }
            Action::Kill { nodes } => self.switch(nodes, false),
            Action::Revive { nodes } => self.switch(nodes, true),
            Action::Loss { percent: 101.. } => Err("loss is at most 100%".into()),
            Action::Loss { percent } => {
                self.network.links.loss = f64::from(*percent) / 100.0;
                Ok(format!("Packet loss is now {percent}%"))
            }
            Action::Range { metres } => self.set_range(*metres),
            Action::Set { node, name, value } => {
                let (rtype, rdatas) = record_data(value)?;
                let edit = Edit::Set {
                    rtype,
                    ttl: None,
                    rdatas,
                };
                self.write(*node, name, edit, format!("set {value}"))?;
                Ok(format!("Node {node} sets {name} to {value}"))
            }
            Action::Add { node, name, value } => {
                let (rtype, rdatas) = record_data(value)?;
                let edit = Edit::Add {
                    rtype,
                    ttl: None,
                    rdatas,
                };
                self.write(*node, name, edit, format!("add {value}"))?;
                Ok(format!("Node {node} adds {value} to {name}"))
            }
            Action::Remove { node, name } => {
                self.write(*node, name, Edit::RemoveAll, "remove".into())?;
                Ok(format!("Node {node} removes {name}"))
            }
            Action::Lookup { node, name } => {
                self.require_running(*node)?;
                self.start_query(*node, full_name(name)?);
                Ok(format!("Node {node} looks up {name}"))
            }
        }
    }

    fn split(&mut self, parts: usize, is_scattered: bool) -> Result<String, String> {
        let (nodes, most) = (self.setup.nodes, self.setup.nodes.min(MAX_SIDES));
        if !(2..=most).contains(&parts) {
            return Err(format!(
                "this network can be cut into 2 to {most} partitions"
            ));
        }
        let mut sides: Vec<usize> = (0..nodes).map(|host| host * parts / nodes).collect();
        if is_scattered {
            sides.shuffle(&mut self.rng);
        }
        for (host, side) in sides.into_iter().enumerate() {
            self.network.links.set_side(host, side);
        }
        self.rivals.announce_split(&self.groups());
        Ok(format!("The network is cut into {parts} partitions"))
    }

    fn isolate(&mut self, nodes: &BTreeSet<HostIndex>) -> Result<String, String> {
        let who = self.describe(nodes)?;
        let staying = (0..self.setup.nodes).filter(|host| !nodes.contains(host));
        let used: BTreeSet<_> = staying.map(|host| self.network.links.side(host)).collect();
        let side = (0..MAX_SIDES).find(|side| !used.contains(side));
        let side = side.ok_or(format!("there are {MAX_SIDES} partitions already"))?;
        for &host in nodes {
            self.network.links.set_side(host, side);
        }
        self.rivals.announce_split(&self.groups());
        Ok(format!("{who} cut off as partition {}", side_letter(side)))
    }

    fn merge(&mut self, sides: &BTreeSet<usize>) -> Result<String, String> {
        let links = &mut self.network.links;
        let hosts = (0..self.setup.nodes).filter(|&host| sides.contains(&links.side(host)));
        let hosts: Vec<_> = hosts.collect();
        let found: BTreeSet<_> = hosts.iter().map(|&host| links.side(host)).collect();
        let (Some(&first), 2..) = (found.first(), found.len()) else {
            return Err("choose at least two partitions to merge".into());
        };
        hosts.iter().for_each(|&host| links.set_side(host, first));
        let letters: Vec<String> = found.iter().map(|&side| side_letter(side).into()).collect();
        Ok(format!("Links return between {}", letters.join(" and ")))
    }

    fn switch(&mut self, nodes: &BTreeSet<HostIndex>, is_on: bool) -> Result<String, String> {
        let who = self.describe(nodes)?;
        for &host in nodes {
            match (is_on, self.network.is_running(host)) {
                (true, false) => self.network.start(host),
                (false, true) => {
                    self.network.crash(host);
                    self.query.take_if(|query| query.node == host);
                }
                _ => {}
            }
            self.rivals.set_active(host, is_on);
        }
        Ok(format!(
            "{who} {}",
            if is_on { "revived" } else { "killed" }
        ))
    }

    fn set_range(&mut self, metres: u16) -> Result<String, String> {
        let radio = self.network.links.radio();
        let mut settings = radio.ok_or("this network has no radios")?.settings();
        if !RANGES_M.contains(&metres) {
            return Err(format!("the range is within {RANGES_M:?} metres"));
        }
        settings.range_m = metres.into();
        self.network.set_radio(settings);
        Ok(format!("Radios now reach {metres} m"))
    }

    fn write(
        &mut self,
        node: HostIndex,
        label: &str,
        edit: Edit,
        text: String,
    ) -> Result<(), String> {
        self.require_running(node)?;
        if self.history.entries().len() == MAX_WRITES {
            return Err(format!("a run takes {MAX_WRITES} writes; start a new one"));
        }
        let (name, edits) = (full_name(label)?, vec![edit]);
        let writes = self.network.write(node, &[Change { name, edits }]);
        let writes = writes.map_err(|error| error.to_string())?;
        let write = writes
            .first()
            .ok_or(format!("node {node} holds no {label} to remove"))?;
        self.history.add(write, node, text);
        self.rivals.write(node);
        Ok(())
    }

    fn require_running(&self, node: HostIndex) -> Result<(), String> {
        self.describe(&BTreeSet::from([node]))?;
        let is_running = self.network.is_running(node);
        is_running
            .then_some(())
            .ok_or(format!("node {node} is down"))
    }

    /// Also checks that the nodes exist.
    fn describe(&self, nodes: &BTreeSet<HostIndex>) -> Result<String, String> {
        match nodes.last() {
            None => Err("select some nodes first".into()),
            Some(&last) if last >= self.setup.nodes => Err(format!("there is no node {last}")),
            Some(only) if nodes.len() == 1 => Ok(format!("Node {only} is")),
            Some(_) => Ok(format!("{} are", count_of(nodes.len(), "node"))),
        }
    }
}

fn full_name(label: &str) -> Result<Name, String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    let name = Name::from_dotted(&format!("{label}.mesh.internal")).ok();
    let name = name.filter(|_| label.chars().all(is_plain));
    name.ok_or("a name is 1 to 63 letters, digits or hyphens, such as printer".into())
}

/// An IPv4 address makes an A record, and anything else a TXT record.
fn record_data(value: &str) -> Result<(u16, Vec<Vec<u8>>), String> {
    match (value.parse::<Ipv4Addr>(), value.len()) {
        (Ok(address), _) => Ok((A, vec![address.octets().to_vec()])),
        (_, length @ 1..=MAX_TEXT_BYTES) => {
            Ok((TXT, vec![[&[length as u8], value.as_bytes()].concat()]))
        }
        _ => Err(format!(
            "a value is an IPv4 address, or 1 to {MAX_TEXT_BYTES} bytes of text"
        )),
    }
}
