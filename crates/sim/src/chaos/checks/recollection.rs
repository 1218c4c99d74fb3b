//! How much each node can be held to know.
//!
//! A node that has been through a calm knows all that was acknowledged before it. One that is new,
//! or has gone back to a backup, cannot know until it meets one that has.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::Status;

use super::promises::Calms;
use crate::{HostIndex, Network};

/// How long a new node waits for its seeds. It is then a cluster of its own, which can no
/// more tell what it lacks than a side of a split can.
const JOINING_ROUNDS: u64 = 8;

#[derive(Default)]
pub struct Recollection {
    calms: Calms,
    /// The hosts that have gone back to a backup since the last calm, with the calms that it had.
    restored: BTreeMap<HostIndex, Calms>,
    /// The fewest calms of any such backup. Other nodes may have taken it for the whole.
    oldest: Calms,
    /// The hosts that have started with no store since the last calm.
    blank: BTreeSet<HostIndex>,
    /// Those of them that have yet to meet a node that was there before, each with its deadline.
    joining_until_ms: BTreeMap<HostIndex, u64>,
    /// Those that met none in time, joined one that had not, or may have been misled.
    apart: BTreeSet<HostIndex>,
    has_been_misled: bool,
}

impl Recollection {
    pub fn settle(&mut self, calms: Calms) {
        (self.calms, self.oldest) = (calms, calms);
        self.restored.clear();
        self.blank.clear();
        self.joining_until_ms.clear();
        self.apart.clear();
        self.has_been_misled = false;
    }

    /// The calms that a host's data folder has been through. `None` if it began after the last.
    pub fn of_folder(&self, host: HostIndex) -> Option<Calms> {
        let calms = self.restored.get(&host).copied().unwrap_or(self.calms);
        (!self.blank.contains(&host)).then_some(calms)
    }

    /// A host is given a data folder, for which `of_folder` once gave `calms`.
    pub fn replace_folder(&mut self, host: HostIndex, calms: Option<Calms>) {
        match calms {
            Some(calms) => {
                self.blank.remove(&host);
                self.restored.insert(host, calms);
                self.oldest = self.oldest.min(calms);
            }
            None => drop(self.blank.insert(host)),
        }
    }

    pub fn note_first_start(&mut self, network: &Network, host: HostIndex) {
        let until_ms = network.now_ms() + JOINING_ROUNDS * network.round_ms();
        self.joining_until_ms.insert(host, until_ms);
    }

    /// Notes which new nodes have joined. Returns whether any has just run out of time.
    pub fn review_newcomers(&mut self, network: &Network, members: &[HostIndex]) -> bool {
        let before = self.apart.len();
        self.joining_until_ms.retain(|&host, until_ms| {
            let links = network
                .host(host)
                .node()
                .into_iter()
                .flat_map(|it| it.links());
            let peers = Vec::from_iter(links.filter_map(|it| network.host_at(it.contact.addr)));
            if network.now_ms() >= *until_ms || peers.iter().any(|it| self.apart.contains(it)) {
                self.apart.insert(host);
                return false;
            }
            members.contains(&host) && peers.iter().all(|peer| self.blank.contains(peer))
        });
        self.apart.len() > before
    }

    /// A liar can tell a node that is catching up that it lacks nothing.
    pub fn mislead_newcomers(&mut self) {
        self.apart.extend(&self.blank);
        self.has_been_misled = true;
    }

    /// The calms whose writes a node must either serve, or admit that it cannot. `ring` is the
    /// node's place as it shows it.
    pub fn of_node(
        &self,
        network: &Network,
        host: HostIndex,
        ring: &Status,
        may_shard: bool,
    ) -> Calms {
        let is_informed_neighbour = |other: HostIndex| {
            let id = network.host(other).id();
            id != ring.id
                && [ring.successor, ring.predecessor].contains(&id)
                && !self.blank.contains(&other)
        };
        let has_joined = (0..network.hosts().len()).any(is_informed_neighbour)
            && !self.apart.contains(&host)
            && !self.joining_until_ms.contains_key(&host);
        match self.of_folder(host) {
            None if !has_joined => 0,
            Some(calms) if !may_shard => calms,
            // A cluster of its own claims to know the whole ring, and passes that on.
            _ if may_shard && (self.has_been_misled || !self.apart.is_empty()) => 0,
            _ => self.oldest,
        }
    }
}
