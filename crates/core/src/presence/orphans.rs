//! Bringing a sharded node the live records that other runs of its id wrote, and that it lacks.
//!
//! They come from a copy of its folder, or from a store that it has lost. Only the node can
//! withdraw them, and it does not hold their names. So it attests which records of other runs it
//! has, and the holders of any others send them to it. While none is missing, nothing is sent.
//!
//! Two more things go to an owner a few times, unasked. One is its node record at a name that
//! another node or run claims too, since it may be a copy's. The other is a write that has removed
//! its live record under an administrator. That replaces none of its own, so no hand-off shows it.

use std::collections::{BTreeMap, BTreeSet};

use minicbor::{Decode, Encode};

use super::gaps::GapStatement;
use super::roster::fits_quota;
use crate::context::Context;
use crate::record::{
    Dot, GAP, Identity, Name, NodeId, Origin, Write, attested_values, encode, hash_prefix,
    is_reserved,
};
use crate::replica::{Delta, Replica};

/// A withdrawal that is on its way gets this long to arrive. The wait doubles with each look.
const FIRST_WAIT_ROUNDS: u64 = 8;
const LONGEST_WAIT_ROUNDS: u64 = 240;
/// Bounds the work, and the lookups, of one step.
const NAMES_A_STEP: usize = 32;

/// The live records of its id that one run of a node knows of.
#[derive(Debug, Clone, PartialEq, Eq, Encode, Decode)]
pub(crate) struct KnownRecords {
    /// It knows all that it wrote itself.
    #[n(0)]
    incarnation: u64,
    /// For each other, four bytes of a hash of its name and dot.
    #[cbor(n(1), with = "minicbor::bytes")]
    hashes: Vec<u8>,
}

fn hash(name: &Name, dot: Dot) -> [u8; 4] {
    hash_prefix(blake3::hash(&[name.as_wire(), &encode(&dot)].concat()).as_bytes())
}

impl KnownRecords {
    /// `None` if the node's quota has no room for the list.
    pub fn of(own: &Identity, replica: &Replica) -> Option<Self> {
        let (id, incarnation) = (own.id(), own.incarnation());
        let mut hashes = Vec::new();
        for name in replica.names_owned_by(id) {
            let dots = replica.live_dots(name).into_iter();
            let earlier = dots.filter(|dot| dot.node == id && dot.incarnation != incarnation);
            hashes.extend(earlier.flat_map(|dot| hash(name, dot)));
        }
        fits_quota(id, replica, hashes.len()).then_some(Self {
            incarnation,
            hashes,
        })
    }

    /// Whether it says all that `other` does.
    pub fn includes(&self, other: &Self) -> bool {
        let mut theirs = other.hashes.as_chunks().0.iter();
        self.incarnation == other.incarnation && theirs.all(|it| self.has(it))
    }

    fn has(&self, hash: &[u8; 4]) -> bool {
        self.hashes.as_chunks().0.contains(hash)
    }
}

/// Whether a live record's owner has attested what it knows, and lacks this one.
fn is_orphan(name: &Name, dot: Dot, replica: &Replica) -> bool {
    let stated: Vec<GapStatement> = attested_values(replica.attestations_by(dot.node), GAP);
    let mut known = stated.iter().filter_map(GapStatement::known).peekable();
    known.peek().is_some()
        && !known.any(|it| it.incarnation == dot.incarnation || it.has(&hash(name, dot)))
}

/// The writes that remove what an owner's last write to a name has live, each with that owner.
fn unanswered_removals(
    name: &Name,
    served: &BTreeSet<Dot>,
    replica: &Replica,
) -> Vec<(NodeId, Write)> {
    let mut removals = Vec::new();
    for own in replica.writes_to(name) {
        let owner = own.dot().node;
        let live = own.owned_dots(Origin::LIVE);
        for dot in live.difference(served).filter(|dot| dot.node == owner) {
            let others = replica.writes_to(name).filter(|it| it.dot().node != owner);
            let removing = others.filter(|it| it.history().version_vector().covers(*dot));
            removals.extend(removing.map(|write| (owner, write.clone())));
        }
    }
    removals
}

/// The writes with node records, each with its owner, if several nodes or runs claim the name.
/// A node has a record under its id only where its name is contested.
fn contested_claims(name: &Name, replica: &Replica) -> Vec<(NodeId, Write)> {
    let mut claims = BTreeMap::new();
    for write in replica.writes_to(name) {
        let dots = write.owned_dots(Origin::NODE).into_iter();
        claims.extend(dots.map(|dot| ((dot.node, dot.incarnation), write)));
    }
    let is_by_id = |id: NodeId| name.labels().next() == Some(id.to_string().as_bytes());
    let contested = (claims.iter()).filter(|((id, _), _)| claims.len() > 1 || is_by_id(*id));
    contested
        .map(|(&(owner, _), &write)| (owner, write.clone()))
        .collect()
}

/// The names at which an owned record may be an orphan.
#[derive(Debug, Clone, Default)]
pub(crate) struct Orphans {
    /// When to look at each, and the wait before that in rounds.
    suspects: BTreeMap<Name, (u64, u64)>,
    next_ms: Option<u64>,
}

impl Orphans {
    pub fn new(cx: &Context, replica: &Replica) -> Self {
        let mut orphans = Self::default();
        if cx.config.is_sharded() {
            replica
                .names_with_owners()
                .for_each(|name| orphans.suspect(cx, name));
        }
        orphans
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        self.next_ms
    }

    fn suspect(&mut self, cx: &Context, name: Name) {
        let first = (cx.after_rounds(FIRST_WAIT_ROUNDS), FIRST_WAIT_ROUNDS);
        let look = self.suspects.entry(name).or_insert(first);
        *look = (look.0.min(first.0), FIRST_WAIT_ROUNDS);
        self.next_ms = Some(self.next_ms.map_or(look.0, |at_ms| at_ms.min(look.0)));
    }

    /// Must be told of every change to the replica of a node in a sharded cluster.
    pub fn note_change(&mut self, cx: &Context, replica: &Replica, delta: &Delta) {
        let is_beside_live_values = |write: &Write| {
            replica.policy().is_some()
                && replica.writes_to(&write.name()).any(Write::has_live_values)
        };
        for write in &delta.added {
            if is_reserved(write.name_wire()) {
                for name in replica.names_owned_by(write.dot().node) {
                    self.suspect(cx, name.clone());
                }
            } else if write.has_owned_values() || is_beside_live_values(write) {
                self.suspect(cx, write.name());
            }
        }
    }

    /// Looks at the names that are due. Returns the writes to send, each with the node that needs it.
    pub fn step(&mut self, cx: &Context, replica: &Replica) -> Vec<(NodeId, Write)> {
        let due = (self.suspects.iter()).filter(|(_, (at_ms, _))| *at_ms <= cx.now_ms());
        let due = Vec::from_iter(
            due.take(NAMES_A_STEP)
                .map(|(name, look)| (name.clone(), look.1)),
        );
        let mut sends = Vec::new();
        for (name, waited_rounds) in due {
            let mut orphans = replica.live_dots(&name);
            // An owner that finds nothing to change writes nothing, so these must end.
            let mut reminders = Vec::new();
            if waited_rounds < LONGEST_WAIT_ROUNDS {
                reminders = contested_claims(&name, replica);
                if replica.policy().is_some() {
                    reminders.extend(unanswered_removals(&name, &orphans, replica));
                }
                reminders.retain(|(owner, _)| *owner != cx.id() && replica.is_in_reach(*owner));
            }
            orphans.retain(|dot| dot.node != cx.id() && is_orphan(&name, *dot, replica));
            let wait_rounds = LONGEST_WAIT_ROUNDS.min(2 * waited_rounds);
            let is_settled = orphans.is_empty() && reminders.is_empty();
            sends.append(&mut reminders);
            match is_settled {
                true => self.suspects.remove(&name),
                false => (self.suspects)
                    .insert(name.clone(), (cx.after_rounds(wait_rounds), wait_rounds)),
            };
            for owner in orphans
                .iter()
                .map(|dot| dot.node)
                .filter(|id| replica.is_in_reach(*id))
            {
                let carriers = replica
                    .writes_to(&name)
                    .filter(|it| it.has_values_of(owner, Origin::LIVE));
                sends.extend(carriers.map(|write| (owner, write.clone())));
            }
        }
        let next_ms = self.suspects.values().map(|(at_ms, _)| *at_ms).min();
        self.next_ms = next_ms.map(|at_ms| at_ms.max(cx.after_rounds(1)));
        sends
    }
}
