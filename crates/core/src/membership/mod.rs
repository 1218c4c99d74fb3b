//! The Chord ring: who the neighbours are, whether they answer, and which partition they form.
//!
//! One exchange, the ping and its ack, confirms links and compares partition ids and data.
//! [`Membership`] runs it, and owns the parts that act on it.

mod detector;
mod duplicate;
mod holdings;
mod links;
mod partition;
mod peer;
mod reconnect;
mod routing;
mod stabilise;
mod strays;
mod table;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;

use rand::Rng;
use tracing::debug;

pub(crate) use detector::Silence;
use detector::{FailureDetector, Probe, Prober, Purpose};
use duplicate::{DuplicateChecks, Responder};
pub(crate) use holdings::Holdings;
use links::Links;
use partition::Partition;
pub(crate) use peer::Peer;
pub use peer::{Link, Role};
pub(crate) use reconnect::Reconnector;
use reconnect::Target;
use stabilise::Stabiliser;
pub(crate) use table::{SUCCESSORS, Table};

use crate::context::Context;
use crate::event::Event;
use crate::record::{Identity, NodeId};
use crate::replica::RangeSet;
use crate::wire::{
    Ack, Contact, Find, Found, Hints, Lag, Leaving, Message, PartitionId, Ping, Share, fingerprint,
    is_unicast,
};

/// A peer with this many more writes than we have suggests a heal, and not just a lost push.
const FAR_AHEAD_WRITES: u64 = 4;

/// A node's view of its position in the ring. A lone node is its own successor and predecessor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    pub id: NodeId,
    /// The partition id.
    pub label: PartitionId,
    pub successor: NodeId,
    pub predecessor: NodeId,
    /// From the density of the successors; exact in rings of up to nine.
    pub estimated_nodes: u64,
}

/// Signs that this node may now be in another ring than before.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[must_use]
pub(crate) struct RingChange {
    pub has_lost_link: bool,
    pub has_new_partition_id: bool,
}

/// What the ack to one of our pings showed.
#[derive(Debug)]
pub(crate) struct PingReply {
    /// Who answered, at the address that the ping went to.
    pub peer: Contact,
    pub change: RingChange,
    /// What the peer says that it holds.
    pub share: Option<Share>,
    /// The token ranges that both nodes should hold.
    pub overlap: RangeSet,
    /// The token ranges that the ping covered, if both nodes hold the same writes there.
    pub agreed: Option<RangeSet>,
    /// The writes differ, and this node does not have more of them, so it pulls first.
    pub is_behind: bool,
    /// How many writes the peer holds in the overlap, if they differ from ours.
    pub writes: Option<u64>,
    pub lag: Option<Lag>,
    /// The peer was no link until this ack.
    pub is_new_link: bool,
    /// Nor was any other.
    pub was_alone: bool,
}

/// This node's links and partition id, and the parts that maintain them.
#[derive(Debug, Clone)]
pub(crate) struct Membership {
    links: Links,
    partition: Partition,
    detector: FailureDetector,
    stabiliser: Stabiliser,
    reconnector: Reconnector,
    duplicate_checks: DuplicateChecks,
}

impl Membership {
    /// A node that is alone.
    pub fn new(cx: &Context) -> Self {
        Self {
            links: Links::new(cx),
            partition: Partition::new(cx.id(), None),
            detector: FailureDetector::default(),
            stabiliser: Stabiliser::default(),
            reconnector: Reconnector::default(),
            duplicate_checks: DuplicateChecks::default(),
        }
    }

    pub fn table(&self) -> &Table {
        &self.links.table
    }

    pub fn reconnector(&self) -> &Reconnector {
        &self.reconnector
    }

    pub fn partition_id(&self) -> PartitionId {
        self.partition.id()
    }

    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.links.iter()
    }

    pub fn is_linked(&self, id: NodeId) -> bool {
        self.links.get(id).is_some()
    }

    /// The round-trip time to a peer, or 0 if it is not linked.
    pub fn rtt_ms(&self, id: NodeId) -> u64 {
        self.links.get(id).map_or(0, |peer| peer.rtt.ms())
    }

    /// The working links, then the lost ones, the latest first.
    pub fn contacts(&self) -> Vec<Contact> {
        let lost = self.reconnector.lost_links().iter().rev().copied();
        self.links().map(|link| link.contact).chain(lost).collect()
    }

    pub fn status(&self, id: NodeId) -> Status {
        Status {
            id,
            label: self.partition.id(),
            successor: self.table().successor_id(),
            predecessor: self.table().predecessor().map_or(id, Peer::id),
            estimated_nodes: self.table().estimated_nodes(),
        }
    }

    pub fn probe_deadline_ms(&self) -> Option<u64> {
        self.detector.deadline_ms()
    }

    /// When to check the predecessor, which should ping us at each of its gossip ticks.
    pub fn predecessor_deadline_ms(&self, cx: &Context) -> Option<u64> {
        let peer = self.table().predecessor()?;
        let rounds = self.table().idle_rounds(&cx.config) + 2;
        let due_ms = peer.heard_ms + cx.config.rounds_ms(rounds) + peer.rtt.ms();
        (!self.detector.is_checking(peer.contact)).then_some(due_ms)
    }

    fn parts<'a>(
        &'a mut self,
        cx: &'a mut Context,
        held: Holdings<'a>,
    ) -> (Prober<'a>, &'a mut Stabiliser) {
        let (links, partition) = (&mut self.links, &self.partition);
        let prober = self.detector.prober(cx, held, links, partition);
        (prober, &mut self.stabiliser)
    }

    fn prober<'a>(&'a mut self, cx: &'a mut Context, held: Holdings<'a>) -> Prober<'a> {
        self.parts(cx, held).0
    }

    /// Starts alone under the context's id, and tries the seeds and these contacts.
    pub fn rejoin(&mut self, cx: &mut Context, held: Holdings, contacts: &[Contact]) {
        let id = cx.id();
        self.links = Links::new(cx);
        self.partition = Partition::new(id, None);
        self.detector = FailureDetector::default();
        self.reconnector.rearm_seeds();
        for &contact in contacts.iter().rev().filter(|other| other.id != id) {
            self.reconnector.remember(cx, contact);
        }
        self.reconnect(cx, held, self.reconnector.targets(cx.now_ms()));
    }

    /// Takes links without confirming them, in a partition whose lowest node is `lowest`.
    pub fn assume_links(&mut self, cx: &Context, links: &[Contact], lowest: Contact) {
        self.partition = Partition::new(lowest.id, (lowest.id != cx.id()).then_some(lowest.addr));
        for &contact in links {
            let peer = Peer::new(contact, self.partition.id(), cx.now_ms());
            self.links.table.insert(peer);
        }
    }

    pub fn set_seeds(&mut self, cx: &mut Context, held: Holdings, addrs: &[SocketAddr]) {
        let added = self.reconnector.set_seeds(cx.now_ms(), addrs);
        self.reconnect(cx, held, added);
    }

    /// Pings an address once, unless a peer is linked there.
    pub fn discover(&mut self, cx: &mut Context, held: Holdings, addr: SocketAddr) {
        if is_unicast(addr) && self.links().all(|link| link.contact.addr != addr) {
            self.reconnect(cx, held, [(addr, None)]);
        }
    }

    /// Pings each of some members once. Lost links are left out: they have retries of their own.
    pub fn seek(&mut self, cx: &mut Context, held: Holdings, mut members: Vec<Contact>) {
        members.retain(|member| !self.reconnector.lost_links().contains(member));
        self.reconnect(cx, held, members.iter().map(|it| (it.addr, Some(it.id))));
    }

    pub fn retry_lost_link(&mut self, cx: &mut Context, held: Holdings) {
        let target = self.reconnector.retry_one(cx);
        self.reconnect(cx, held, target);
    }

    fn reconnect(
        &mut self,
        cx: &mut Context,
        held: Holdings,
        to: impl IntoIterator<Item = Target>,
    ) {
        for (addr, id) in to {
            self.prober(cx, held).probe(addr, id, Purpose::Reconnect);
        }
    }

    /// Pings a peer until it answers or has failed.
    pub fn check(&mut self, cx: &mut Context, held: Holdings, peer: Contact) {
        self.prober(cx, held).check(peer);
    }

    /// Resends overdue pings. Pass each failed peer to `declare_failed`, then call `investigate`.
    pub fn resend_pings(&mut self, cx: &mut Context, held: Holdings) -> Silence {
        self.prober(cx, held).resend_overdue()
    }

    /// Checks the other links if the silence suggests a split.
    pub fn investigate(&mut self, cx: &mut Context, held: Holdings, silence: &Silence) {
        self.prober(cx, held).investigate(silence);
    }

    /// Gives up a peer that failed a check. If it was a link, it is retried from now on.
    pub fn declare_failed(
        &mut self,
        cx: &mut Context,
        held: Holdings,
        peer: Contact,
    ) -> RingChange {
        let link = self.drop_link(cx, held, peer);
        if let Some(link) = &link {
            debug!(?peer, "link lost");
            self.reconnector.remember(cx, peer);
            self.reconnector.rearm_seeds();
            self.partition.note_lost_link(cx.now_ms());
            cx.emit(Event::PeerLost(peer));
            if let Some(addr) = link.other_addr {
                let mut prober = self.prober(cx, held);
                prober.probe(addr, Some(peer.id), Purpose::Candidate);
            }
        }
        RingChange {
            has_lost_link: link.is_some(),
            ..self.review_partition_id(cx, held)
        }
    }

    /// Gives up a peer that is known to have left this address, so it is not retried there.
    fn declare_gone(&mut self, cx: &mut Context, held: Holdings, peer: Contact) {
        debug!(?peer, "peer has left its address");
        self.drop_link(cx, held, peer);
        if self.reconnector.forget_at(peer) {
            cx.emit(Event::ContactsChanged);
        }
    }

    fn drop_link(&mut self, cx: &mut Context, held: Holdings, peer: Contact) -> Option<Peer> {
        self.partition.note_silence(peer.id);
        let (mut prober, stabiliser) = self.parts(cx, held);
        stabiliser.drop_link(&mut prober, peer)
    }

    /// If this node disputes its partition id, checks the named node or claims the id.
    pub fn review_partition_id(&mut self, cx: &mut Context, held: Holdings) -> RingChange {
        if let Some(named) = self.partition.suspect(cx, self.table()) {
            self.check(cx, held, named);
        }
        RingChange {
            has_lost_link: false,
            has_new_partition_id: self.partition.claim(cx, &self.links.table),
        }
    }

    /// The work of a gossip tick: stabilises, and refreshes the evidence in a dispute.
    pub fn tick(&mut self, cx: &mut Context, held: Holdings) -> RingChange {
        let (mut prober, stabiliser) = self.parts(cx, held);
        stabiliser.tick(&mut prober);
        if self.partition.is_disputed(cx, self.table()) {
            let predecessor = self.table().predecessor().map(|peer| peer.contact);
            for witness in predecessor.into_iter().chain(self.partition.named()) {
                self.check(cx, held, witness);
            }
            if self.partition.is_dispute_fresh(cx) {
                cx.request_trickle_reset();
            }
        }
        self.review_partition_id(cx, held)
    }

    /// Acks a ping. Returns the token ranges to pull, if the sender holds more writes there.
    pub fn answer_ping(
        &mut self,
        cx: &mut Context,
        held: Holdings,
        from: Contact,
        ping: &Ping,
    ) -> Option<RangeSet> {
        let overlap = held.overlap(ping.share.as_ref());
        let summary = held.replica.summary(&overlap);
        let differs = ping.fingerprint != fingerprint(ping.nonce, &summary.hash);
        let challenge = self.renew_challenge(cx, from, ping.echo);
        let (table, partition) = (self.table(), &self.partition);
        let has_neighbours = ping.neighbours_hash == table.neighbours_hash();
        let ack = Ack {
            nonce: ping.nonce,
            challenge,
            partition: (ping.partition != partition.id()).then(|| partition.announce()),
            writes: differs.then_some(summary.writes as u64),
            neighbours: (!has_neighbours).then(|| table.neighbours()),
            duplicate: None,
            share: held.share(&cx.config, table),
            lag: held.lag,
        };
        cx.send(from.addr, Message::Ack(ack));
        if ping.alarm == Some(true) {
            self.prober(cx, held).heed_alarm();
        }
        self.watch_for_healing(cx, held, ping.partition, ping.writes);
        (differs && (summary.writes as u64) < ping.writes).then_some(overlap)
    }

    /// Takes a ping's echo as a sign of life, and returns the next challenge. Each counts once, so
    /// a replayed ping keeps nobody alive.
    fn renew_challenge(&mut self, cx: &mut Context, from: Contact, echo: u32) -> u32 {
        let peer = self.links.table.get_mut(from.id);
        let Some(peer) = peer.filter(|peer| peer.contact == from) else {
            return 0;
        };
        if peer.challenge != 0 && peer.challenge == echo {
            peer.heard_ms = cx.now_ms();
        }
        if peer.challenge == 0 || peer.challenge == echo {
            peer.challenge = cx.rng.next_u32().max(1);
        }
        peer.challenge
    }

    /// Notes a sign that a split is ending: a peer with another partition id, or far more writes.
    /// Either may come before a lost link of our own returns.
    fn watch_for_healing(
        &mut self,
        cx: &Context,
        held: Holdings,
        theirs: PartitionId,
        writes: u64,
    ) {
        let is_foreign = theirs.id != self.partition.id().id;
        let is_far_ahead = writes >= held.replica.trie().len() as u64 + FAR_AHEAD_WRITES;
        if (is_foreign || is_far_ahead) && !self.reconnector.lost_links().is_empty() {
            self.reconnector.note_healing(cx.now_ms());
        }
    }

    /// Pings back if a ping suggests a change. A ping proves nothing by itself: it may be replayed,
    /// or come from a node that hears nobody.
    pub fn verify_sender(&mut self, cx: &mut Context, held: Holdings, from: Contact, ping: &Ping) {
        let has_better_id = ping.partition.beats(self.partition.id());
        let is_lost = self.reconnector.is_lost(from.id);
        let prober = &mut self.prober(cx, held);
        match prober.links.get(from.id).map(|peer| peer.contact) {
            Some(known) if known != from => routing::note_other_address(prober, from),
            Some(_) if has_better_id => prober.check(from),
            None if is_lost => prober.probe(from.addr, Some(from.id), Purpose::Reconnect),
            None if has_better_id || prober.links.table.wants(from.id) => {
                prober.probe(from.addr, Some(from.id), Purpose::Candidate);
            }
            _ => {}
        }
    }

    /// Takes an ack, which confirms a link. `None` if it answers no open probe.
    pub fn handle_ack(
        &mut self,
        cx: &mut Context,
        held: Holdings,
        id: NodeId,
        ack: &Ack,
    ) -> Option<PingReply> {
        let probe = self.detector.take(ack.nonce)?;
        // The address that is proven is the one that the ping went to.
        let addr = probe.addr;
        let peer = Contact { id, addr };
        if let Some(id) = probe.expected.filter(|expected| *expected != id) {
            self.declare_gone(cx, held, Contact { id, addr });
        }
        let (is_new_link, was_alone) = (!self.is_linked(id), self.table().is_empty());
        self.confirm(cx, held, peer, &probe, ack);
        let announced = ack.partition;
        let change = RingChange {
            has_lost_link: false,
            has_new_partition_id: announced.is_some_and(|it| self.partition.consider(cx, peer, it)),
        };
        if let Some(neighbours) = &ack.neighbours {
            stabilise::consider_neighbours(&mut self.prober(cx, held), peer, neighbours);
        }
        let overlap = held.overlap(ack.share.as_ref());
        let is_behind = |theirs| held.replica.summary(&overlap).writes as u64 <= theirs;
        Some(PingReply {
            peer,
            change,
            share: ack.share.clone(),
            agreed: ack.writes.is_none().then_some(probe.scope),
            is_behind: ack.writes.is_some_and(is_behind),
            writes: ack.writes,
            lag: ack.lag,
            is_new_link,
            was_alone,
            overlap,
        })
    }

    /// Refreshes the link to a peer that has answered, or makes one.
    fn confirm(
        &mut self,
        cx: &mut Context,
        held: Holdings,
        from: Contact,
        probe: &Probe,
        ack: &Ack,
    ) {
        let theirs = ack.partition.map_or(self.partition.id(), |it| it.partition);
        self.watch_for_healing(cx, held, theirs, ack.writes.unwrap_or(0));
        self.partition.note_answer(from);
        self.reconnector.note_answer(from.addr);

        let (now_ms, link) = (cx.now_ms(), self.links.get_mut(from.id));
        let rtt_ms = probe.rtt_ms(ack.nonce, now_ms);
        let usual = link.as_ref().map(|peer| peer.rtt).unwrap_or_default();
        match link {
            Some(peer) if peer.contact == from => peer.note_ack(ack, theirs, rtt_ms, now_ms),
            Some(_) => routing::note_other_address(&mut self.prober(cx, held), from),
            None => {
                let mut peer = Peer::new(from, theirs, now_ms);
                peer.note_ack(ack, theirs, rtt_ms, now_ms);
                self.add_link(cx, held, peer, probe.purpose);
            }
        }
        // The reply may have waited for ARP or a busy CPU, and most links are seldom measured.
        let is_in_table = self.table().get(from.id).is_some_and(|p| p.contact == from);
        if is_in_table && usual.is_outlier(&cx.config, rtt_ms) {
            self.check(cx, held, from);
        }
    }

    fn add_link(&mut self, cx: &mut Context, held: Holdings, link: Peer, purpose: Purpose) {
        let (peer, label) = (link.contact, link.partition);
        let is_foreign = label.id != self.partition.id().id;
        if is_foreign {
            debug!(?peer, theirs = ?label, "link to another partition");
            cx.emit(Event::CrossPartitionLink { peer, label });
        }
        let (mut prober, stabiliser) = self.parts(cx, held);
        stabiliser.add_link(&mut prober, link, is_foreign);
        if purpose != Purpose::Candidate {
            stabiliser.introduce(&mut prober, peer);
        }
        if self.reconnector.forget(peer.id) {
            debug!(?peer, "lost link returned");
            cx.emit(Event::PeerReturned(peer));
            self.reconnector.note_healing(cx.now_ms());
            let others = self.reconnector.retry_all(cx);
            self.reconnect(cx, held, others);
        }
    }

    /// Records what a confirmed peer says that it holds.
    pub fn set_share(&mut self, reply: &PingReply) {
        if let Some(peer) = self.links.get_mut(reply.peer.id) {
            (peer.share, peer.is_lagging) = (reply.share.clone(), reply.lag.is_some());
        }
    }

    pub fn handle_hints(&mut self, cx: &mut Context, held: Holdings, from: Contact, hints: &Hints) {
        for hint in routing::read_hints(from, hints) {
            match hint.id == cx.id() {
                true => self.check_for_duplicate(cx, held, hint.addr),
                false => routing::handle_hint(&mut self.prober(cx, held), from, hint, hints.hops),
            }
        }
    }

    pub fn handle_find(&self, cx: &mut Context, from: Contact, find: &Find) {
        routing::handle_find(cx, self.table(), from, find);
    }

    pub fn handle_found(&mut self, cx: &mut Context, held: Holdings, from: Contact, found: &Found) {
        routing::handle_found(&mut self.prober(cx, held), from, found);
    }

    /// Prompts every link to ping us, and so to learn that we are leaving.
    pub fn announce_leaving(&self, cx: &mut Context) {
        for link in self.links() {
            cx.send(link.contact.addr, Message::Leaving(Leaving { nonce: 0 }));
        }
    }

    /// Drops a peer that says in reply to a ping that it is leaving. If the message answers no
    /// ping, the peer is only checked.
    pub fn handle_leaving(
        &mut self,
        cx: &mut Context,
        held: Holdings,
        id: NodeId,
        leaving: &Leaving,
    ) -> RingChange {
        if let Some(Probe { addr, .. }) = self.detector.take(leaving.nonce) {
            self.declare_gone(cx, held, Contact { id, addr });
            return self.review_partition_id(cx, held);
        }
        if let Some(peer) = self.links.get(id) {
            self.check(cx, held, peer.contact);
        }
        RingChange::default()
    }

    /// Asks who is at an address that is said to have our id.
    fn check_for_duplicate(&mut self, cx: &mut Context, held: Holdings, addr: SocketAddr) {
        if self.duplicate_checks.admit(cx) {
            self.prober(cx, held).probe(addr, None, Purpose::Candidate);
        }
    }

    /// Answers a ping that bears our own id, and unless we sent it, asks who did.
    pub fn handle_own_ping(
        &mut self,
        cx: &mut Context,
        held: Holdings,
        identity: &Identity,
        from: SocketAddr,
        nonce: u64,
    ) {
        let ack = Ack {
            nonce,
            duplicate: Some(duplicate::prove(cx, identity, nonce)),
            ..Ack::default()
        };
        cx.send(from, Message::Ack(ack));
        if self.detector.get(nonce).is_none() {
            self.check_for_duplicate(cx, held, from);
        }
    }

    /// Takes an ack that bears our own id.
    pub fn handle_own_ack(&mut self, cx: &mut Context, identity: &Identity, ack: &Ack) {
        let (Some(proof), Some(probe)) = (&ack.duplicate, self.detector.get(ack.nonce)) else {
            return;
        };
        let (id, addr) = (cx.id(), probe.addr);
        let asked_ms = cx.now_ms() - probe.rtt_ms(ack.nonce, cx.now_ms());
        let uptime_ms = asked_ms.saturating_sub(cx.started_ms());
        match duplicate::judge(identity, ack.nonce, uptime_ms, proof) {
            Responder::Impostor => {}
            Responder::Ourselves => self.reconnector.note_own_address(cx, addr),
            Responder::Duplicate { give_way } => {
                debug!(%addr, give_way, "duplicate identity");
                self.detector.take(ack.nonce);
                cx.emit(Event::IdentityClash { addr, give_way });
                if give_way {
                    // Once we have a new id, the other node is a way into its ring.
                    self.reconnector.remember(cx, Contact { id, addr });
                }
            }
        }
    }
}
