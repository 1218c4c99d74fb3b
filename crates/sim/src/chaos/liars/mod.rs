//! Members that lie. One node in ten does, in the runs that have liars.
//!
//! The lies are made by hand in [`forge`]. Where every node holds every name under a standing
//! administrator, a liar's node is *lawless*: it has no policy, so it keeps and passes on anything.
//! Elsewhere it runs like any other, since the threat model does not cover a lying holder.
//!
//! | below | who has a grant | what must be served in the end |
//! |---|---|---|
//! | `shared` | liars too | what an honest node sets once the lies have stopped |
//! | `loot` | liars too | a thief's write if it was kept; otherwise the honest one |
//! | `liarN` | that liar | all that it wrote, or for a flooder what fits its quota |
//! | any other name | honest nodes | whatever it would be with no lies |

mod forge;
mod lies;
mod outcome;
mod packet_lies;
#[cfg(test)]
mod tests;
mod write_lies;

use std::collections::{BTreeMap, BTreeSet};

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use ringdns_core::{Administrator, DEFAULT_QUOTA_BYTES, Name, NodeId, Write};

use super::modes::{Mode, Modes};
use crate::records::name;
use crate::{Fate, HostIndex, Network, Packet};
use lies::{Liar, Lie, Role};

const FLOODER_QUOTA_BYTES: u64 = 4000;
/// How many names there are below `shared` and `loot`.
const NAMES: u32 = 3;

#[derive(Default)]
pub(super) struct Liars {
    all: Vec<Liar>,
    are_lawless: bool,
    /// The kinds of lie that may be told, and those that were.
    repertoire: Vec<Lie>,
    told: BTreeSet<Lie>,
    /// The honest node whose packets are recorded, and which dies near the end.
    overheard: HostIndex,
    recording: Vec<Packet>,
    /// A liar's own good writes. They must count once a node has stored them.
    unstored: BTreeMap<Write, u32>,
    /// The addresses in the node records that liars made up, with their victims and names.
    false_addresses: BTreeMap<u32, (HostIndex, Name)>,
}

impl Liars {
    pub fn choose(network: &mut Network, rng: &mut impl Rng, modes: &Modes) -> Self {
        if !modes.has(Mode::Liars) {
            return Self::default();
        }
        let hosts = Vec::from_iter(0..modes.nodes);
        let chosen = Vec::from_iter(hosts.sample(rng, 1 + modes.nodes.div_ceil(10)).copied());
        let (overheard, lying) = (chosen[0], chosen[1..].to_vec());
        let roles = match modes.is_always_governed() {
            true => &[Role::Equivocator, Role::Flooder, Role::Thief][..],
            false => &[Role::Equivocator],
        };
        let liar = |&host: &HostIndex| {
            // Its node would otherwise withdraw the node records that it forges.
            network.take_over_own_records(host);
            Liar {
                host,
                id: network.host(host).id(),
                role: roles[rng.random_range(0..roles.len())],
            }
        };
        let all = lying.iter().map(liar).collect();
        network.set_tap(move |packet| {
            match packet.from == overheard || lying.contains(&packet.to) {
                true => Fate::Copy,
                false => Fate::Pass,
            }
        });
        Self {
            all,
            are_lawless: modes.is_always_governed() && !modes.may_shard(),
            repertoire: Lie::ALL
                .into_iter()
                .filter(|it| it.is_withstood(modes))
                .collect(),
            overheard,
            ..Self::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn includes(&self, host: HostIndex) -> bool {
        self.all.iter().any(|liar| liar.host == host)
    }

    pub fn has_id(&self, id: NodeId) -> bool {
        self.all.iter().any(|liar| liar.id == id)
    }

    pub fn is_lawless(&self, host: HostIndex) -> bool {
        self.are_lawless && self.includes(host)
    }

    /// A huge count of writes raises a serial so far that it reads as a step back.
    pub fn may_have_moved_serials(&self) -> bool {
        self.told.iter().any(|lie| lie.inflates_counts())
    }

    pub fn grants(&self, admin: &Administrator) -> Vec<Write> {
        let grants = |liar: &Liar| {
            let quota_bytes = match liar.role {
                Role::Flooder => FLOODER_QUOTA_BYTES,
                _ => DEFAULT_QUOTA_BYTES,
            };
            let labels = [&format!("liar{}", liar.host), "shared", "loot"];
            labels.map(|label| admin.grant(liar.id, &name(label), quota_bytes))
        };
        self.all.iter().flat_map(grants).collect()
    }
}
