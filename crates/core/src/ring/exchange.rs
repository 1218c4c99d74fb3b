//! The ping and its reply: the one exchange that confirms links and compares labels and records.

use rand::Rng;

use super::probes::Probe;
use super::{Peer, Purpose};
use crate::repair::Reason;
use crate::wire::{Ack, Leaving, Message, Ping, fingerprint};
use crate::{Contact, Event, Label, Node};

/// A round trip this many times the usual is measured again. One as much shorter counts at once.
const RTT_JUMP: u64 = 4;

impl Node {
    /// A ping proves nothing by itself: it may be replayed, or come from a node that hears nobody.
    /// Whatever it suggests is confirmed by a ping of our own.
    pub(crate) fn handle_ping(&mut self, from: Contact, ping: &Ping) {
        if from.id == self.id {
            return self.handle_own_ping(from.addr, ping);
        }
        if self.placement.is_leaving {
            let nonce = ping.nonce;
            return self.send(from.addr, Message::Leaving(Leaving { nonce }));
        }
        if ping.share.as_ref().is_some_and(|share| share.has_history) {
            self.join_history();
        }
        let scope = self.overlap(ping.share.as_ref());
        let held = self.held(&scope);
        let records_differ = ping.fingerprint != fingerprint(ping.nonce, &held.hash);
        let label = self.partition.label();
        let ack = Ack {
            nonce: ping.nonce,
            token: self.note_echo(from, ping.echo),
            label: (ping.label != label).then(|| self.partition.announce()),
            writes: records_differ.then_some(held.writes as u64),
            neighbours: (ping.view != self.table.view()).then(|| self.table.neighbours()),
            twin: None,
            share: self.share(),
        };
        self.send(from.addr, Message::Ack(ack));

        if ping.alarm == Some(true) {
            self.heed_alarm();
        }
        self.note_peer_state(ping.label, ping.writes);
        // The side with fewer writes pulls first, and then nudges the other if there is need.
        if records_differ && (held.writes as u64) < ping.writes {
            self.start_repair(from, scope, Reason::Mismatch);
        }
        match self.peer(from.id).map(|peer| peer.contact) {
            Some(known) if known != from => self.note_other_address(from),
            Some(_) if ping.label.beats(label) => self.check(from),
            Some(_) => {}
            None if self.lost.contains(from.id) => {
                self.probe(from.addr, Some(from.id), Purpose::Reconnect);
            }
            None if self.table.wants(from.id) || ping.label.beats(label) => {
                self.probe(from.addr, Some(from.id), Purpose::Candidate);
            }
            None => {}
        }
    }

    /// Each token counts once, so a replayed ping keeps nobody alive. Returns the one to hand out.
    fn note_echo(&mut self, from: Contact, echo: u32) -> u32 {
        let Some(peer) = self.table.get_mut(from.id).filter(|p| p.contact == from) else {
            return 0;
        };
        if peer.token != 0 && peer.token == echo {
            peer.heard_ms = self.now_ms;
        }
        if peer.token == 0 || peer.token == echo {
            peer.token = self.rng.next_u32().max(1);
        }
        peer.token
    }

    pub(crate) fn handle_ack(&mut self, from: Contact, ack: Ack) {
        if from.id == self.id {
            return self.handle_own_ack(&ack);
        }
        let Some(probe) = self.probes.take(ack.nonce) else {
            return;
        };
        // The address that is proven is the one that the ping went to.
        let contact = Contact {
            id: from.id,
            addr: probe.addr,
        };
        if let Some(id) = probe.expected.filter(|id| *id != from.id) {
            self.note_replaced(Contact { id, ..contact });
        }
        let label = ack.label.map_or(self.partition.label(), |ours| ours.label);
        self.note_peer_state(label, ack.writes.unwrap_or(0));
        self.confirm(contact, label, &probe, &ack);
        if let Some(announced) = ack.label {
            self.consider_label(contact, announced);
        }
        if let Some(neighbours) = &ack.neighbours {
            self.consider_neighbours(contact, neighbours);
        }
        self.note_share(contact, ack.share.as_ref());
        self.compare_records(contact, &probe, &ack);
        self.review_label();
    }

    fn compare_records(&mut self, peer: Contact, probe: &Probe, ack: &Ack) {
        let scope = self.overlap(ack.share.as_ref());
        if ack.writes.is_none() {
            self.note_agreement(peer.id, &probe.scope);
        }
        self.catch_up_with(peer);

        let can_teach = ack.share.as_ref().is_some_and(|share| share.has_history);
        let is_behind = ack
            .writes
            .is_some_and(|n| self.held(&scope).writes as u64 <= n);
        if is_behind || (can_teach && self.lacks_knowledge(&scope)) {
            self.start_repair(peer, scope, Reason::Mismatch);
        }
    }

    /// Asks every link to ping us, and so to learn that we are leaving.
    pub(crate) fn announce_leaving(&mut self) {
        for link in self.links().collect::<Vec<_>>() {
            self.send(link.contact.addr, Message::Leaving(Leaving { nonce: 0 }));
        }
    }

    /// A node that has left is not lost, so it is not retried.
    pub(crate) fn handle_leaving(&mut self, from: Contact, leaving: &Leaving) {
        if let Some(Probe { addr, .. }) = self.probes.take(leaving.nonce) {
            self.note_replaced(Contact { addr, ..from });
            self.review_label();
        } else if let Some(peer) = self.peer(from.id) {
            self.check(peer.contact);
        }
    }

    /// The node is no longer at this address, so it is not worth retrying there.
    fn note_replaced(&mut self, old: Contact) {
        self.partition.note_silence(old.id);
        self.drop_link(old);
        if self.lost.forget_at(old) {
            self.emit(Event::ContactsChanged);
        }
    }

    fn confirm(&mut self, contact: Contact, label: Label, probe: &Probe, ack: &Ack) {
        let now_ms = self.now_ms;
        let rtt_ms = probe.rtt_ms(ack.nonce, now_ms);
        let usual_ms = self.peer(contact.id).map_or(0, |peer| peer.rtt_ms);
        let is_outlier = rtt_ms > (RTT_JUMP * usual_ms).max(self.config.round_ms / 2);
        let refresh = |peer: &mut Peer| {
            peer.label = label;
            peer.heard_ms = now_ms;
            peer.echo = ack.token;
            // Quick to rise, so that a queue on a slow link is not taken for a failure.
            peer.rtt_ms = ((3 * peer.rtt_ms + rtt_ms) / 4).clamp(rtt_ms, RTT_JUMP * rtt_ms);
            if let Some(neighbours) = &ack.neighbours {
                peer.view = neighbours.view;
                peer.its_successor = neighbours.successors.first().map(|next| next.id);
                peer.its_predecessor = neighbours.predecessors.first().map(|last| last.id);
            }
        };
        self.partition.note_answer(contact.id);
        self.lost.note_seed_answered(contact.addr);
        match self.peer_mut(contact.id) {
            Some(peer) if peer.contact == contact => refresh(peer),
            Some(_) => self.note_other_address(contact),
            None => {
                let mut peer = Peer::new(contact, label, now_ms);
                refresh(&mut peer);
                self.meet(peer, probe.purpose);
            }
        }
        // It may have waited for ARP or a busy CPU, and most links are seldom measured.
        if is_outlier
            && self
                .table
                .get(contact.id)
                .is_some_and(|p| p.contact == contact)
        {
            self.check(contact);
        }
    }

    fn meet(&mut self, peer: Peer, purpose: Purpose) {
        let (contact, label) = (peer.contact, peer.label);
        let is_foreign = label.id != self.partition.label().id;
        if is_foreign {
            self.emit(Event::CrossPartitionLink {
                peer: contact,
                label,
            });
        }
        let has_returned = self.lost.forget(contact.id);
        self.adopt(peer, is_foreign);
        if purpose != Purpose::Candidate {
            self.introduce(contact);
        }
        if has_returned {
            self.emit(Event::PeerReturned(contact));
            self.note_healing();
            self.retry_all_lost_links();
        }
    }
}
