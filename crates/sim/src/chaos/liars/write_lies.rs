//! Lies that are told in writes.

use rand::RngExt;
use ringdns_core::{Delta, Dot, NodeId, Write};

use super::Plot;
use super::administration::FLOODER_QUOTA_BYTES;
use super::forge::{self, Forgery, NODE_RECORD, SET, inflated};
use super::lies::Liar;
use crate::HostIndex;
use crate::records::name;

/// Either side of each limit that the core sets on timestamps.
const HUGE_STAMPS: [u64; 5] = [
    (1 << 62) - 1,
    1 << 62,
    (1 << 63) - 1,
    u64::MAX - 1,
    u64::MAX,
];

impl Plot {
    pub(super) fn secret(&self, host: HostIndex) -> [u8; 32] {
        self.network.host(host).disk.secret
    }

    pub(super) fn plain(&mut self, liar: Liar, label: &str) -> Forgery {
        Forgery {
            incarnation: self.rng.random(),
            value: Some((self.fresh_value(), SET, None)),
            ..Forgery::new(name(label), self.secret(liar.host))
        }
    }

    /// To a new name under the liar's own grant.
    pub(super) fn at_home(&mut self, liar: Liar) -> Forgery {
        let label = format!("n{}.liar{}", self.fresh_value(), liar.host);
        self.plain(liar, &label)
    }

    /// Claims to have seen all that every honest node will ever write.
    pub(super) fn overbearing(&mut self, liar: Liar, label: &str) -> Forgery {
        let mut write = self.plain(liar, label);
        let claim = |&host: &HostIndex| inflated(self.ids[host], None, (1 << 63) - 1);
        write.seen = self.honest.iter().map(claim).collect();
        write
    }

    pub(super) fn expect(&mut self, write: &Forgery) {
        let value = write.value.map(|(value, ..)| value);
        self.model.at(write.name.clone()).extend(value);
    }

    /// To one node alone. It must fit a datagram.
    pub(super) fn hand(&mut self, liar: Liar, to: HostIndex, write: &[u8]) {
        let push = forge::push(self.ids[liar.host], self.ids[to], self.rng.random(), write);
        assert!(push.len() <= ringdns_core::MAX_PAYLOAD_BYTES);
        self.send(liar, to, push);
    }

    /// Nobody offers them again, so they count only if the node has the grant already, and it must
    /// not crash before it has stored them.
    pub(super) fn hand_from_home(
        &mut self,
        liar: Liar,
        to: HostIndex,
        drafts: &[Forgery],
    ) -> Result<(), String> {
        let is_granted = self.holds(to, &self.grant_of(liar, &format!("liar{}", liar.host)));
        let writes: Vec<Write> = drafts.iter().map(Forgery::signed).collect();
        for (draft, write) in drafts.iter().zip(&writes) {
            if is_granted {
                self.expect(draft);
            }
            self.hand(liar, to, write.as_bytes());
        }
        self.await_stored(to, &writes)
    }

    /// Through the liar's node, which pushes them, and offers them in all anti-entropy.
    pub(super) fn spread(&mut self, liar: Liar, writes: Vec<Write>) {
        let mut delta = Delta::default();
        delta.added = writes;
        self.network.publish(liar.host, &delta);
    }

    pub(super) fn forge(&mut self, liar: Liar, victim: HostIndex) {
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
        let mut claim = self.plain(liar, &format!("host-{victim}.node"));
        (claim.stamp, claim.value) = (0, Some((self.fresh_value(), NODE_RECORD, None)));
        let label = self.network.node(victim).status().label;
        let [id, victim] = [liar.host, victim].map(|host| self.ids[host]);
        let mut slander = forge::slander(self.secret(liar.host), id, victim, label);
        slander.incarnation = self.rng.random();
        self.spread(liar, vec![claim.signed(), slander.signed()]);
    }

    pub(super) fn freeze(&mut self, liar: Liar, victim: HostIndex) {
        let label = self.any_label("shared");
        let mut write = self.overbearing(liar, &label);
        write.seen.truncate(20);
        let mut huge = || HUGE_STAMPS[self.rng.random_range(0..HUGE_STAMPS.len())];
        let incarnation = self.network.host(victim).identity().incarnation();
        write
            .seen
            .push(inflated(self.ids[victim], Some(incarnation), huge()));
        (write.stamp, write.writes) = (huge(), u64::MAX);
        // A value's dot that its own vector does not list, so that nobody will claim to have seen it.
        let hidden = Dot {
            stamp: huge(),
            node: self.ids[liar.host],
            incarnation: 0,
        };
        let birth = self.rng.random::<bool>().then_some(hidden);
        write.value = Some((self.fresh_value(), SET, birth));
        self.hand(liar, victim, write.signed().as_bytes());
    }

    pub(super) fn collide(&mut self, liar: Liar, victim: HostIndex) -> Result<(), String> {
        let drafts: Vec<Forgery> = (0..130).map(|_| self.at_home(liar)).collect();
        let signed: Vec<Write> = drafts.iter().map(Forgery::signed).collect();
        let halves = forge::colliding_halves(&signed).expect("130 writes have 129 bits");
        for (half, victim) in halves.into_iter().zip([victim, self.any_honest()]) {
            let half = Vec::from_iter(half.into_iter().map(|index| drafts[index].clone()));
            self.hand_from_home(liar, victim, &half)?;
        }
        Ok(())
    }

    /// Many names, and many concurrent writes to one; some to one node only.
    pub(super) fn flood(&mut self, liar: Liar, victim: HostIndex) {
        let home = format!("liar{}", liar.host);
        self.model.unchecked.insert(name(&home));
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

    pub(super) fn steal(&mut self, liar: Liar) {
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
}
