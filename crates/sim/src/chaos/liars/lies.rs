//! The kinds of lie, and the choice among them.

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_core::{Administrator, NodeId};

use super::forge::{self, ADD, Forgery, NODE_RECORD, inflated};
use crate::HostIndex;
use crate::chaos::cluster::Cluster;
use crate::chaos::modes::Modes;
use crate::chaos::workload::names;
use crate::network::Branch;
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

    /// Whether the threat model promises anything against it in these modes.
    pub fn is_withstood(self, modes: &Modes) -> bool {
        match self {
            // In a sharded cluster a name's few holders are its only witnesses.
            Self::Usurp => modes.is_always_governed() && !modes.may_shard(),
            Self::Erase | Self::TakeNodeRecord | Self::Flood | Self::Steal => {
                modes.is_always_governed()
            }
            _ => true,
        }
    }

    pub fn inflates_counts(self) -> bool {
        use Lie::{Erase, Flood, Freeze, PoseAsNobody, Steal, TakeNodeRecord};
        [Erase, TakeNodeRecord, PoseAsNobody, Freeze, Flood, Steal].contains(&self)
    }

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
    pub id: NodeId,
    pub role: Role,
}

impl Cluster {
    /// A liar tells a lie, or the operator grants to the liars or revokes a thief.
    pub(in crate::chaos) fn lie(&mut self) -> Result<(), String> {
        let (liar, victim) = (
            *self
                .liars
                .all
                .choose(&mut self.rng)
                .expect("there are liars"),
            self.any_honest(),
        );
        if !self.network.is_running(victim) || !self.network.is_running(liar.host) {
            return Ok(());
        }
        match self.rng.random_range(0..16) {
            0 | 1 => {
                let admin = self.administration.admin.iter();
                return self.issue(victim, admin.flat_map(|it| self.liars.grants(it)).collect());
            }
            2 if liar.role == Role::Thief => return self.revoke_thief(liar),
            _ => {}
        }
        let mut suitable = self.liars.repertoire.clone();
        suitable.retain(|lie| lie.suits(liar.role));
        let Some(&lie) = suitable.choose(&mut self.rng) else {
            return Ok(());
        };
        self.reach(Branch::LieTold);
        self.tell(format!("liar {} tells {victim}: {lie:?}", liar.host));
        self.liars.told.insert(lie);
        match lie {
            Lie::Forge => self.forge(liar, victim),
            Lie::PoseAsAdministrator => {
                let impostor = Administrator::new(&self.secret(liar.host));
                let grant = impostor.grant(liar.id, &zone(), u64::MAX);
                self.spread(liar, vec![grant, impostor.revoke(self.id_of(victim))]);
            }
            Lie::Erase => {
                let label = names::MIXED.choose(&mut self.rng).expect("there are some");
                let mut write = self.overbearing(liar, label);
                write.value = write.value.filter(|_| self.rng.random());
                self.spread(liar, vec![write.signed()]);
            }
            Lie::TakeNodeRecord => {
                let mut erasure = self.overbearing(liar, &format!("host-{victim}.node"));
                erasure.value = None;
                let mut claim = self.plain(liar, &format!("{}.node", self.id_of(victim)));
                let address = self.next_value();
                claim.value = Some((address, NODE_RECORD, None));
                self.liars
                    .false_addresses
                    .insert(address, (victim, claim.name.clone()));
                self.spread(liar, vec![erasure.signed(), claim.signed()]);
            }
            Lie::Usurp => self.usurp(liar, victim),
            Lie::PoseAsNobody => {
                for _ in 0..40 {
                    let label = format!("x{}.node", self.next_value());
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
                    write.value = Some((self.next_value(), ADD, None));
                    self.expect(&write);
                    self.hand(liar, victim, write.signed().as_bytes());
                }
            }
            Lie::Collide => self.collide(liar, victim),
            Lie::Flood => self.flood(liar, victim),
            Lie::Steal => self.steal(liar)?,
            Lie::HugeLabel => {
                self.recollection.mislead_newcomers();
                self.doubt_open_calls(0);
                self.inflate_labels(liar);
            }
            Lie::PoseAsClone => {
                let (id, addr) = (self.id_of(victim), self.network.host(liar.host).addr());
                let hint = forge::hint(liar.id, id, addr);
                self.converse(liar, victim, hint, |nonce| forge::ack_from_twin(id, nonce));
            }
            Lie::Replay => self.replay(liar),
        }
        Ok(())
    }

    pub(super) fn revoke_thief(&mut self, thief: Liar) -> Result<(), String> {
        let (asked, keeps) = (self.any_honest(), self.rng.random());
        match self.can_revoke_at(asked) && !self.promises.revoked.contains(&thief.id) {
            true => self.revoke(asked, thief.id, keeps),
            false => Ok(()),
        }
    }

    pub(super) fn id_of(&self, host: HostIndex) -> NodeId {
        self.network.host(host).id()
    }
}
