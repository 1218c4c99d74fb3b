//! The kinds of lie, and the choice among them.

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_core::{Administrator, NodeId};

use super::Plot;
use super::forge::{self, ADD, Forgery, NODE_RECORD, inflated};
use crate::HostIndex;
use crate::records::{name, zone};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lie {
    /// A write in another's name, and another's write with a byte changed.
    Forge,
    /// A grant to itself, and a revocation of an honest node.
    PoseAsAdministrator,
    /// An inflated version vector on a name outside its grant.
    Erase,
    /// The same on another's node record, and a record at another's id.
    TakeNodeRecord,
    /// A backdated node record under another's name, and statements against its owner.
    Usurp,
    /// Writes under the well-known key that signs a zone's first SOA.
    PoseAsNobody,
    /// Huge counters and timestamps on a name within its grant.
    Freeze,
    /// A write that may come before its grant. It is no lie, and must count.
    WriteEarly,
    /// Two writes with one dot, to two nodes.
    Equivocate,
    /// Two sets of writes whose hashes add up alike, to two nodes.
    Collide,
    Flood,
    /// Overwrites and removes, backdated, before and after its revocation.
    Steal,
    HugeLabel,
    PoseAsClone,
    Replay,
}

impl Lie {
    pub const ALL: [Self; 15] = [
        Self::Forge,
        Self::PoseAsAdministrator,
        Self::Erase,
        Self::TakeNodeRecord,
        Self::Usurp,
        Self::PoseAsNobody,
        Self::Freeze,
        Self::WriteEarly,
        Self::Equivocate,
        Self::Collide,
        Self::Flood,
        Self::Steal,
        Self::HugeLabel,
        Self::PoseAsClone,
        Self::Replay,
    ];

    /// A quota or a revocation would blur the outcome of a liar's other writes.
    fn suits(self, role: Role) -> bool {
        match self {
            Self::WriteEarly | Self::Equivocate | Self::Collide => role == Role::Equivocator,
            Self::Flood => role == Role::Flooder,
            Self::Steal => role == Role::Thief,
            Self::Freeze => role != Role::Flooder,
            _ => true,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Equivocator,
    Flooder,
    Thief,
}

#[derive(Clone, Copy)]
pub(super) struct Liar {
    pub host: HostIndex,
    pub role: Role,
    pub is_revoked: bool,
}

impl Liar {
    pub fn new(host: HostIndex, role: Role) -> Self {
        Self {
            host,
            role,
            is_revoked: false,
        }
    }
}

impl Plot {
    pub(super) fn lie(&mut self, index: usize) -> Result<(), String> {
        let liar = self.liars[index];
        let mut suitable = self.repertoire.clone();
        suitable.retain(|lie| lie.suits(liar.role));
        let Some(&lie) = suitable.choose(&mut self.rng) else {
            return Ok(());
        };
        let victim = self.any_honest();
        self.tell(format!("liar {} tells {victim}: {lie:?}", liar.host));
        self.told.insert(lie);
        match lie {
            Lie::Forge => self.forge(liar, victim),
            Lie::PoseAsAdministrator => {
                let impostor = Administrator::new(&self.secret(liar.host));
                let grant = impostor.grant(self.ids[liar.host], &zone(), u64::MAX);
                self.spread(liar, vec![grant, impostor.revoke(self.ids[victim])]);
            }
            Lie::Erase => {
                let label = self.any_label("safe");
                let mut write = self.overbearing(liar, &label);
                write.value = write.value.filter(|_| self.rng.random());
                self.spread(liar, vec![write.signed()]);
            }
            Lie::TakeNodeRecord => {
                let mut erasure = self.overbearing(liar, &format!("host-{victim}.node"));
                erasure.value = None;
                let mut claim = self.plain(liar, &format!("{}.node", self.ids[victim]));
                claim.value = Some((self.fresh_value(), NODE_RECORD, None));
                self.spread(liar, vec![erasure.signed(), claim.signed()]);
            }
            Lie::Usurp => self.usurp(liar, victim),
            Lie::PoseAsNobody => {
                for _ in 0..40 {
                    let label = format!("x{}.node", self.fresh_value());
                    let mut write = Forgery::new(name(&label), [0; 32]);
                    write.seen = (0..self.rng.random_range(0..25))
                        .map(|n| inflated(NodeId(n), None, 1))
                        .collect();
                    self.hand(liar, victim, write.signed().as_bytes());
                }
            }
            Lie::Freeze => self.freeze(liar, victim),
            Lie::WriteEarly => {
                let write = self.at_home(liar);
                self.expect(&write);
                self.spread(liar, vec![write.signed()]);
            }
            Lie::Equivocate => {
                let mut write = self.at_home(liar);
                for victim in [victim, self.any_honest()] {
                    write.value = Some((self.fresh_value(), ADD, None));
                    self.hand_from_home(liar, victim, std::slice::from_ref(&write))?;
                }
            }
            Lie::Collide => self.collide(liar, victim)?,
            Lie::Flood => self.flood(liar, victim),
            Lie::Steal => self.steal(liar),
            Lie::HugeLabel => self.inflate_labels(liar),
            Lie::PoseAsClone => {
                let (id, addr) = (self.ids[victim], self.network.host(liar.host).addr());
                let hint = forge::hint(self.ids[liar.host], id, addr);
                self.converse(liar, victim, hint, |nonce| forge::ack_from_twin(id, nonce));
            }
            Lie::Replay => self.replay(index),
        }
        Ok(())
    }
}
