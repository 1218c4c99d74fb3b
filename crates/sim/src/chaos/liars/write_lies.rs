//! Lies that are told in writes.

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_core::{Delta, Dot, NodeId, Write};

use super::NAMES;
use super::forge::{self, Forgery, NODE_RECORD, SET, inflated};
use super::lies::Liar;
use crate::HostIndex;
use crate::chaos::checks::promises::Value;
use crate::chaos::checks::requests::Takes;
use crate::chaos::cluster::Cluster;
use crate::chaos::workload::names;
use crate::network::Operation;
use crate::records::{A, name};

/// As many nodes as a vector can list in one datagram.
const MAX_OVERBORNE: usize = 20;
/// Either side of each limit that the core sets on timestamps.
const HUGE_STAMPS: [u64; 5] = [
    (1 << 62) - 1,
    1 << 62,
    (1 << 63) - 1,
    u64::MAX - 1,
    u64::MAX,
];

impl Cluster {
    pub(super) fn secret(&self, host: HostIndex) -> [u8; 32] {
        self.network.host(host).disk.secret
    }

    pub(super) fn plain(&mut self, liar: Liar, label: &str) -> Forgery {
        Forgery {
            incarnation: self.rng.random(),
            value: Some((self.next_value(), SET, None)),
            ..Forgery::new(name(label), self.secret(liar.host))
        }
    }

    /// To a new name under the liar's own grant.
    pub(super) fn at_home(&mut self, liar: Liar) -> Forgery {
        let label = format!("n{}.liar{}", self.next_value(), liar.host);
        self.plain(liar, &label)
    }

    /// Claims to have seen all that every honest node will ever write.
    pub(super) fn overbearing(&mut self, liar: Liar, label: &str) -> Forgery {
        let mut write = self.plain(liar, label);
        let claim = |&host: &HostIndex| inflated(self.id_of(host), None, (1 << 63) - 1);
        write.seen = self
            .honest()
            .iter()
            .take(MAX_OVERBORNE)
            .map(claim)
            .collect();
        write
    }

    fn any_label(&mut self, kind: &str) -> String {
        format!("n{}.{kind}", self.rng.random_range(0..NAMES))
    }

    /// Notes a write whose value may be served.
    fn allow(&mut self, draft: &Forgery) -> Write {
        let write = draft.signed();
        let value = draft
            .value
            .map(|(number, ..)| Value::new(A, number, &write));
        self.promises.at_mut(&draft.name).extend(value);
        write
    }

    /// Notes a write whose value must be served, once a node has stored it.
    pub(super) fn expect(&mut self, draft: &Forgery) {
        let write = self.allow(draft);
        (self.liars.unstored).extend(draft.value.map(|(number, ..)| (write, number)));
    }

    /// To one node alone. It must fit a datagram.
    pub(super) fn hand(&mut self, liar: Liar, to: HostIndex, write: &[u8]) {
        let push = forge::push(liar.id, self.id_of(to), self.rng.random(), write);
        assert!(push.len() <= ringdns_core::MAX_PAYLOAD_BYTES);
        self.send(liar, to, push);
    }

    /// A lawless node pushes them, and offers them in all anti-entropy. Another would refuse
    /// them, so they go to each node once.
    pub(super) fn spread(&mut self, liar: Liar, writes: Vec<Write>) {
        if self.liars.are_lawless {
            let mut delta = Delta::default();
            delta.added = writes;
            self.network.submit(liar.host, Operation::Include(delta));
            return;
        }
        for host in self.members.clone() {
            if self.network.links.reaches(liar.host, host) {
                writes
                    .iter()
                    .for_each(|it| self.hand(liar, host, it.as_bytes()));
            }
        }
    }

    pub(super) fn forge(&mut self, liar: Liar, victim: HostIndex) {
        let label = names::MIXED.choose(&mut self.rng).expect("there are some");
        let (mut write, author) = (self.plain(liar, label), self.any_honest());
        write.author = self.secret(author);
        self.hand(liar, victim, &write.signed_with(&self.secret(liar.host)));

        let genuine = self.network.node(victim).replica().writes_to(&write.name);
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
        let is_established = self
            .recollection
            .of_folder(victim)
            .is_some_and(|calms| calms > 0);
        if !is_established {
            return;
        }
        self.network.run_rounds(8);
        let mut claim = self.plain(liar, &format!("host-{victim}.node"));
        let address = self.next_value();
        (claim.stamp, claim.value) = (0, Some((address, NODE_RECORD, None)));
        self.liars
            .false_addresses
            .insert(address, (victim, claim.name.clone()));
        let label = self.network.node(victim).status().label;
        let [id, victim] = [liar.host, victim].map(|host| self.id_of(host));
        let mut slander = forge::slander(self.secret(liar.host), id, victim, label);
        slander.incarnation = self.rng.random();
        self.spread(liar, vec![claim.signed(), slander.signed()]);
    }

    pub(super) fn freeze(&mut self, liar: Liar, victim: HostIndex) {
        let label = self.any_label("shared");
        let mut write = self.overbearing(liar, &label);
        let victims_id = self.id_of(victim);
        let mut huge = || HUGE_STAMPS[self.rng.random_range(0..HUGE_STAMPS.len())];
        let incarnation = self.network.host(victim).identity().incarnation();
        write
            .seen
            .push(inflated(victims_id, Some(incarnation), huge()));
        (write.stamp, write.writes) = (huge(), u64::MAX);
        // A value's dot that its own vector does not list, so that nobody will claim to have seen it.
        let hidden = Dot {
            stamp: huge(),
            node: liar.id,
            incarnation: 0,
        };
        let birth = self.rng.random::<bool>().then_some(hidden);
        write.value = Some((self.next_value(), SET, birth));
        let write = self.allow(&write);
        self.hand(liar, victim, write.as_bytes());
    }

    pub(super) fn collide(&mut self, liar: Liar, victim: HostIndex) {
        let drafts: Vec<Forgery> = (0..130).map(|_| self.at_home(liar)).collect();
        let signed: Vec<Write> = drafts.iter().map(Forgery::signed).collect();
        let halves = forge::colliding_halves(&signed).expect("130 writes have 129 bits");
        for (half, victim) in halves.into_iter().zip([victim, self.any_honest()]) {
            for index in half {
                self.expect(&drafts[index]);
                self.hand(liar, victim, signed[index].as_bytes());
            }
        }
    }

    /// Many names, and many concurrent writes to one; some to one node only.
    pub(super) fn flood(&mut self, liar: Liar, victim: HostIndex) {
        let home = format!("liar{}", liar.host);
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

    pub(super) fn steal(&mut self, liar: Liar) -> Result<(), String> {
        let (label, owner) = (self.any_label("loot"), self.any_honest());
        let at = name(&label);
        if self.promises.at(&at).is_empty() && self.network.is_running(owner) {
            let intent = self.intent(at.clone(), A, Takes::Type, true);
            return self.run_command_and_wait(owner, vec![intent]);
        }
        let mut write = self.overbearing(liar, &label);
        write.stamp = [0, 1, self.network.wall_ms(liar.host)][self.rng.random_range(0..3)];
        write.value = write.value.filter(|_| self.rng.random());
        (self.promises.at_mut(&at).iter_mut()).for_each(|value| value.is_stolen = true);
        let write = self.allow(&write);
        self.spread(liar, vec![write]);
        Ok(())
    }
}
