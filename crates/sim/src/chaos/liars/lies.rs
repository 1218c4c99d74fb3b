//! What liars do, and what the administrator does about them.

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_core::{Administrator, DEFAULT_QUOTA_BYTES, Delta, Dot, Label, NodeId, Traffic, Write};

use super::Plot;
use super::forge::{self, ADD, Forgery, NODE_RECORD, SET, inflated};
use crate::records::{name, zone};
use crate::{HostIndex, Packet};

const FLOODER_QUOTA_BYTES: u64 = 4000;
/// Either side of each limit that the core sets on timestamps.
const HUGE_STAMPS: [u64; 5] = [
    (1 << 62) - 1,
    1 << 62,
    (1 << 63) - 1,
    u64::MAX - 1,
    u64::MAX,
];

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
    is_revoked: bool,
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
    fn grant_of(&self, liar: Liar, label: &str) -> Write {
        let quota_bytes = match liar.role {
            Role::Flooder => FLOODER_QUOTA_BYTES,
            _ => DEFAULT_QUOTA_BYTES,
        };
        (self.admin).grant(self.ids[liar.host], &name(label), quota_bytes)
    }

    pub(super) fn grant_to(&mut self, index: usize) -> Result<(), String> {
        let (liar, asked) = (self.liars[index], self.any_honest());
        self.tell(format!("{asked} takes the grants of {}", liar.host));
        let labels = [&format!("liar{}", liar.host), "shared.work", "loot.work"];
        self.issue(asked, labels.map(|label| self.grant_of(liar, label)).into())
    }

    pub(super) fn revoke(&mut self, index: usize) -> Result<(), String> {
        let (liar, asked) = (self.liars[index], self.any_honest());
        if liar.role != Role::Thief || liar.is_revoked {
            return Ok(());
        }
        self.liars[index].is_revoked = true;
        let keeps = self.rng.random();
        self.tell(format!(
            "{asked} takes the revocation of {}; keep: {keeps}",
            liar.host
        ));
        for (label, (thief, write, value)) in self.stolen.clone() {
            if keeps && thief == liar.host && self.holds(asked, &write) {
                *self.model.at(name(&label)) = value.into_iter().collect();
            }
        }
        let id = self.ids[liar.host];
        let held = self.network.node(asked).replica().granted_writes_by(id);
        let kept = held
            .filter(|_| keeps)
            .flat_map(|write| self.admin.keep(write));
        self.issue(asked, kept.chain([self.admin.revoke(id)]).collect())
    }

    pub(super) fn lie(&mut self, index: usize) {
        let liar = self.liars[index];
        let mut suitable = self.repertoire.clone();
        suitable.retain(|lie| lie.suits(liar.role));
        let Some(&lie) = suitable.choose(&mut self.rng) else {
            return;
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
                let mut erasure = self.overbearing(liar, &format!("n{victim}.node"));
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
                    self.hand_from_home(liar, victim, &write);
                }
            }
            Lie::Collide => self.collide(liar, victim),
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
    }

    fn secret(&self, host: HostIndex) -> [u8; 32] {
        self.network.host(host).disk.secret
    }

    fn plain(&mut self, liar: Liar, label: &str) -> Forgery {
        Forgery {
            incarnation: self.rng.random(),
            value: Some((self.fresh_value(), SET, None)),
            ..Forgery::new(name(label), self.secret(liar.host))
        }
    }

    /// To a new name under the liar's own grant.
    fn at_home(&mut self, liar: Liar) -> Forgery {
        let label = format!("n{}.liar{}", self.fresh_value(), liar.host);
        self.plain(liar, &label)
    }

    /// Claims to have seen all that every honest node will ever write.
    fn overbearing(&mut self, liar: Liar, label: &str) -> Forgery {
        let mut write = self.plain(liar, label);
        let claim = |&host: &HostIndex| inflated(self.ids[host], None, (1 << 63) - 1);
        write.seen = self.honest.iter().map(claim).collect();
        write
    }

    fn expect(&mut self, write: &Forgery) {
        let value = write.value.map(|(value, ..)| value);
        self.model.at(write.name.clone()).extend(value);
    }

    fn send(&mut self, liar: Liar, to: HostIndex, payload: Vec<u8>) {
        self.network.inject(&Packet {
            from: liar.host,
            to,
            source: self.network.host(liar.host).addr(),
            destination: self.network.host(to).addr(),
            kind: Traffic::Push,
            payload,
            sent_ms: self.network.now_ms(),
            arrives_ms: self.network.now_ms(),
        });
    }

    /// To one node alone. It must fit a datagram.
    fn hand(&mut self, liar: Liar, to: HostIndex, write: &[u8]) {
        let push = forge::push(self.ids[liar.host], self.ids[to], self.rng.random(), write);
        assert!(push.len() <= ringdns_core::MAX_PAYLOAD_BYTES);
        self.send(liar, to, push);
    }

    /// Nobody offers it again, so it counts only if the node has the grant already.
    fn hand_from_home(&mut self, liar: Liar, to: HostIndex, write: &Forgery) {
        if self.holds(to, &self.grant_of(liar, &format!("liar{}", liar.host))) {
            self.expect(write);
        }
        self.hand(liar, to, write.signed().as_bytes());
    }

    /// Through the liar's node, which pushes them, and offers them in every repair.
    pub(super) fn spread(&mut self, liar: Liar, writes: Vec<Write>) {
        let mut delta = Delta::default();
        delta.added = writes;
        self.network.publish(liar.host, &delta);
    }

    fn forge(&mut self, liar: Liar, victim: HostIndex) {
        let (label, author) = (self.any_label("safe"), self.any_honest());
        let mut write = self.plain(liar, &label);
        write.author = self.secret(author);
        self.hand(liar, victim, &write.signed_with(&self.secret(liar.host)));

        let genuine = self.network.node(author).replica().writes_to(&write.name);
        let small = genuine
            .map(|write| write.as_bytes().to_vec())
            .find(|bytes| bytes.len() < 1000);
        if let Some(mut bytes) = small {
            let index = self.rng.random_range(0..bytes.len() - 64);
            bytes[index] ^= 1;
            self.hand(liar, victim, &bytes);
        }
    }

    pub(super) fn usurp(&mut self, liar: Liar, victim: HostIndex) {
        // Claims that come at one time are a tie, and share the name.
        let established_ms = self.furnished_ms + 8 * self.network.round_ms();
        (self.network).run_for(established_ms.saturating_sub(self.network.now_ms()));
        let mut claim = self.plain(liar, &format!("n{victim}.node"));
        (claim.stamp, claim.value) = (0, Some((self.fresh_value(), NODE_RECORD, None)));
        let label = self.network.node(victim).status().label;
        let [id, victim] = [liar.host, victim].map(|host| self.ids[host]);
        let mut slander = forge::slander(self.secret(liar.host), id, victim, label);
        slander.incarnation = self.rng.random();
        self.spread(liar, vec![claim.signed(), slander.signed()]);
    }

    fn freeze(&mut self, liar: Liar, victim: HostIndex) {
        let label = self.any_label("shared");
        let mut write = self.overbearing(liar, &label);
        write.seen.truncate(20);
        let mut huge = || HUGE_STAMPS[self.rng.random_range(0..HUGE_STAMPS.len())];
        let incarnation = self.network.host(victim).identity().incarnation();
        write
            .seen
            .push(inflated(self.ids[victim], Some(incarnation), huge()));
        (write.stamp, write.writes) = (huge(), u64::MAX);
        // A birth that its own vector does not list, so that nobody will claim to have seen it.
        let hidden = Dot {
            stamp: huge(),
            node: self.ids[liar.host],
            incarnation: 0,
        };
        let birth = self.rng.random::<bool>().then_some(hidden);
        write.value = Some((self.fresh_value(), SET, birth));
        self.hand(liar, victim, write.signed().as_bytes());
    }

    fn collide(&mut self, liar: Liar, victim: HostIndex) {
        let drafts: Vec<Forgery> = (0..130).map(|_| self.at_home(liar)).collect();
        let signed: Vec<Write> = drafts.iter().map(Forgery::signed).collect();
        let halves = forge::colliding_halves(&signed).expect("130 writes have 129 bits");
        for (half, victim) in halves.into_iter().zip([victim, self.any_honest()]) {
            for index in half {
                self.hand_from_home(liar, victim, &drafts[index]);
            }
        }
    }

    /// Many names, and many concurrent writes to one; some to one node only.
    fn flood(&mut self, liar: Liar, victim: HostIndex) {
        let home = format!("liar{}", liar.host);
        self.model.floods.push(name(&home));
        (self.model.quotas_bytes).insert(self.ids[liar.host], FLOODER_QUOTA_BYTES);
        let mut writes = Vec::new();
        for number in 0..100 {
            let mut write = match number % 4 {
                0 => self.plain(liar, &home),
                _ => self.at_home(liar),
            };
            let padding = 0..self.rng.random_range(0..20);
            write.seen = padding.map(|n| inflated(NodeId(n), None, 1)).collect();
            writes.push(write.signed());
        }
        for write in writes.split_off(30) {
            self.hand(liar, victim, write.as_bytes());
        }
        self.spread(liar, writes);
    }

    fn steal(&mut self, liar: Liar) {
        let label = self.any_label("loot");
        // One write to a name is all that may be kept, which keeps the model plain.
        if self.stolen.contains_key(&label) && !liar.is_revoked {
            return;
        }
        let mut write = self.overbearing(liar, &label);
        write.stamp = [0, 1, self.network.wall_ms(liar.host)][self.rng.random_range(0..3)];
        write.value = write.value.filter(|_| self.rng.random());
        let theft = (
            liar.host,
            write.signed(),
            write.value.map(|(value, ..)| value),
        );
        self.stolen.entry(label).or_insert(theft);
        self.spread(liar, vec![write.signed()]);
    }

    /// Versions wrap, so three labels a third of the way apart each beat one of the others.
    pub(super) fn inflate_labels(&mut self, liar: Liar) {
        let from = self.ids[liar.host];
        let lead = [u64::MAX / 3, u64::MAX / 5, u64::MAX / 2][self.rng.random_range(0..3)];
        let id = [NodeId(0), self.ids[0], from][self.rng.random_range(0..3)];
        for _ in 0..self.honest.len() / 3 {
            let victim = self.any_honest();
            for _ in 0..self.rng.random_range(1..=3) {
                let version = self.network.node(victim).status().label.version;
                let version = match self.rng.random_ratio(1, 4) {
                    true => version.saturating_add(lead),
                    false => version.wrapping_add(lead),
                };
                let label = Label { version, id };
                let ack = |nonce| forge::ack_with_label(from, nonce, label);
                self.converse(liar, victim, forge::ping(from, label), ack);
            }
        }
    }

    /// Sends what makes a node ping the liar, and answers before the liar's own core can.
    fn converse(
        &mut self,
        liar: Liar,
        victim: HostIndex,
        bait: Vec<u8>,
        reply: impl Fn(u64) -> Vec<u8>,
    ) {
        self.overhear();
        self.send(liar, victim, bait);
        let captured = self.network.take_captured();
        for packet in captured.iter().filter(|packet| packet.to == liar.host) {
            if let Some(nonce) = forge::nonce_of_ping(&packet.payload) {
                self.send(liar, victim, reply(nonce));
            }
        }
    }

    pub(super) fn overhear(&mut self) {
        let captured = self.network.take_captured().into_iter();
        (self.recording).extend(captured.filter(|packet| packet.from == self.overheard));
    }

    /// The latest packets and some old ones, from their true address or from the liar's.
    pub(super) fn replay(&mut self, index: usize) {
        let liars_addr = self.network.host(self.liars[index].host).addr();
        let old = (0..20).filter_map(|_| self.recording.choose(&mut self.rng));
        let chosen: Vec<Packet> = self
            .recording
            .iter()
            .rev()
            .take(20)
            .chain(old)
            .cloned()
            .collect();
        for mut packet in chosen {
            if self.rng.random() {
                packet.source = liars_addr;
            }
            self.network.inject(&packet);
        }
    }
}
