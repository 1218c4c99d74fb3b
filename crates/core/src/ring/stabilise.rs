//! Passive stabilisation: one rule for joining, repair and merging.
//!
//! Every peer heard of is a hint. It is pinged if it would improve a pointer, and otherwise routed
//! towards the node whose successor it should be. Nothing waits and nothing is locked.

use std::net::SocketAddr;

use rand::RngExt;

use super::{Peer, Purpose, SUCCESSORS};
use crate::wire::{Find, Found, Hints, MAX_HOPS, Message, Neighbours, WireContact};
use crate::{Contact, Event, Node, NodeId};

const MAX_HINTS_IN_MESSAGE: usize = 8;
const FINGER_SEARCHES_EACH_TURN: usize = 3;
/// A link that has not been heard from for this many idle turns is checked.
const UNHEARD_TURNS: u64 = 40;
/// How many distant places start merging for each place that has merged.
const MERGE_FAN_OUT: usize = 2;

impl Node {
    /// Takes a confirmed peer into the table, or keeps it as a stray.
    pub(crate) fn adopt(&mut self, peer: Peer, is_foreign: bool) {
        self.emit(Event::ContactsChanged);
        if !self.table.wants(peer.id()) {
            return self.strays.insert(peer, is_foreign);
        }
        if self.table.place(peer.id()) == Err(0) {
            self.has_new_successor = true;
            if let Some(old) = self.table.successor().map(|old| old.contact) {
                self.send_hints(peer.contact.addr, &[old], 0);
            }
        }
        for displaced in self.table.insert(peer) {
            self.strays.insert(displaced, false);
        }
        self.hurry();
    }

    /// Removes a peer if it is linked at this very address.
    pub(crate) fn drop_link(&mut self, contact: Contact) -> Option<Peer> {
        self.peer(contact.id)
            .filter(|peer| peer.contact == contact)?;
        self.emit(Event::ContactsChanged);
        let Some(peer) = self.table.remove(contact.id) else {
            return self.strays.remove(contact.id);
        };
        let strays: Vec<NodeId> = self.strays.peers().map(Peer::id).collect();
        for id in strays {
            if let Some(stray) = self
                .table
                .wants(id)
                .then(|| self.strays.remove(id))
                .flatten()
            {
                // It may have gone the same way as the link that it replaces.
                self.check(stray.contact);
                self.adopt(stray, false);
            }
        }
        let next_door = [self.table.successor(), self.table.predecessor()];
        for id in next_door
            .map(|peer| peer.map(Peer::id))
            .into_iter()
            .flatten()
        {
            self.ask_for_neighbours(id);
        }
        self.hurry();
        Some(peer)
    }

    fn ask_for_neighbours(&mut self, id: NodeId) {
        if let Some(peer) = self.peer_mut(id) {
            peer.view = 0;
            let contact = peer.contact;
            self.check(contact);
        }
    }

    /// Routes each of us to our place in the other's ring, in case the rings differ.
    pub(crate) fn introduce(&mut self, peer: Contact) {
        if self.now_ms < self.next_introduction_ms {
            return;
        }
        self.next_introduction_ms = self.now_ms + self.config.rounds_ms(1);
        let hints = Hints {
            hops: 0,
            peers: Vec::new(),
            and_sender: true,
        };
        self.send(peer.addr, Message::Hints(hints));
        self.route_hint(peer, 0);
    }

    pub(crate) fn handle_hints(&mut self, from: Contact, hints: &Hints) {
        let peers = hints.peers.iter().take(MAX_HINTS_IN_MESSAGE);
        let peers = peers.filter_map(|peer| peer.heard_from(from.addr));
        for hint in peers.chain(hints.and_sender.then_some(from)) {
            if hint.id == self.id {
                self.check_for_twin(hint.addr);
            } else {
                self.consider(hint);
                if hints.hops == 0 || self.is_on_the_way(from, hint.id) {
                    self.route_hint(hint, hints.hops);
                }
            }
        }
    }

    /// The sender may have meant a node that used to be at this address. A message that came no
    /// nearer to its target could circle, and multiply wherever packets are duplicated.
    fn is_on_the_way(&self, from: Contact, target: NodeId) -> bool {
        self.id.is_between(from.id, target)
    }

    /// Pings a peer that would improve a pointer.
    pub(crate) fn consider(&mut self, hint: Contact) {
        if self.table.wants(hint.id) {
            self.probe(hint.addr, Some(hint.id), Purpose::Candidate);
        }
    }

    fn route_hint(&mut self, hint: Contact, hops: u8) {
        let next_hop = self.table.closest_before(hint.id);
        let is_placed = next_hop.is_some_and(|peer| peer.its_successor == Some(hint.id));
        match next_hop.map(|peer| peer.contact.addr) {
            Some(addr) if hops < MAX_HOPS && !is_placed => self.send_hints(addr, &[hint], hops + 1),
            _ if self.table.get(hint.id).is_some_and(|p| p.contact != hint) => {
                self.note_other_address(hint);
            }
            _ => {}
        }
    }

    pub(crate) fn send_hints(&mut self, to: SocketAddr, peers: &[Contact], hops: u8) {
        let hints = Hints {
            hops,
            peers: peers.iter().map(|&peer| peer.into()).collect(),
            and_sender: false,
        };
        self.send(to, Message::Hints(hints));
    }

    pub(crate) fn consider_neighbours(&mut self, teller: Contact, neighbours: &Neighbours) {
        let is_teller = |peer: Option<&Peer>| peer.is_some_and(|peer| peer.contact == teller);
        let is_successor = is_teller(self.table.successor());
        let is_next_door = is_successor || self.table.predecessors().any(|p| is_teller(Some(p)));
        // A later successor is the only one to name a node that is missing just before it.
        let is_later = self.table.successors().iter().any(|p| is_teller(Some(p)));
        let before_later = neighbours
            .predecessors
            .first()
            .filter(|_| is_later)
            .map(|p| p.id);
        let lists = [&neighbours.predecessors, &neighbours.successors];
        for listed in lists.iter().flat_map(|list| list.iter().take(SUCCESSORS)) {
            let is_wanted = is_next_door
                || before_later == Some(listed.id)
                || self.table.wants_next_door(listed.id);
            let Some(contact) = listed.heard_from(teller.addr) else {
                continue;
            };
            if is_wanted {
                self.consider(contact);
            }
            // Later successors are never pinged in turn, so this is how their moves are noticed.
            let has_moved = |peer: &Peer| peer.contact != contact && peer.other_addr.is_none();
            if self.table.get(contact.id).is_some_and(has_moved) {
                self.note_other_address(contact);
            }
        }
        if is_successor {
            self.mark_unlisted(teller.id, &neighbours.successors);
        }
    }

    fn mark_unlisted(&mut self, successor: NodeId, list: &[WireContact]) {
        let end = list.get(SUCCESSORS - 1).map_or(self.id, |last| last.id);
        let mut unlisted = Vec::new();
        for (index, peer) in self.table.peers_mut().iter_mut().enumerate() {
            peer.is_unlisted = (1..SUCCESSORS).contains(&index)
                && peer.id().is_between(successor, end)
                && list.iter().all(|listed| listed.id != peer.id());
            unlisted.extend(peer.is_unlisted.then_some(peer.contact));
        }
        for contact in unlisted {
            self.check(contact);
        }
    }

    /// The ring's share of a turn. It sends nothing once the ring has settled.
    pub(crate) fn stabilise(&mut self) {
        let has_gap = |peer: &&Peer| peer.its_predecessor.is_some_and(|id| self.table.wants(id));
        if let Some(id) = self.table.successors().iter().find(has_gap).map(Peer::id) {
            self.ask_for_neighbours(id);
        }
        // One that is still here a turn later may be the only link between two rings.
        let later = self.table.successors().iter().skip(1);
        let unlisted = later.filter(|peer| peer.is_unlisted).map(|p| p.contact);
        for contact in self.sample(unlisted.collect(), 1) {
            if !self.probes.is_checking(contact) {
                self.check(contact);
                self.route_hint(contact, 0);
            }
        }
        // Later successors have no turn of their own, and the first may never have known them.
        let patience_rounds = UNHEARD_TURNS * self.idle_rounds();
        let is_overdue = |peer: &&Peer| !self.is_recent(Some(peer.heard_ms), patience_rounds);
        if let Some(peer) = self.table.peers().iter().find(is_overdue) {
            self.check(peer.contact);
        }
        let stale = self.table.stale_finger_targets();
        for target in self.sample(stale, FINGER_SEARCHES_EACH_TURN) {
            self.find(target);
        }
        if std::mem::take(&mut self.has_new_successor) {
            self.spread_merge();
        }
        if let Some(id) = self.strays.next_in_turn().map(|stray| stray.id()) {
            self.ask_for_neighbours(id);
            self.find(id);
        }
    }

    /// A new successor may be from another ring. Routing our fingers through it starts the merge
    /// at distant places too, so that interleaved rings zip together in parallel.
    fn spread_merge(&mut self) {
        let fingers = self.table.fingers().map(|peer| peer.contact).collect();
        let fingers = self.sample(fingers, MERGE_FAN_OUT);
        if let (Some(successor), false) = (self.table.successor(), fingers.is_empty()) {
            self.send_hints(successor.contact.addr, &fingers, 0);
        }
    }

    fn sample<T>(&mut self, mut items: Vec<T>, count: usize) -> Vec<T> {
        while items.len() > count {
            items.swap_remove(self.rng.random_range(0..items.len()));
        }
        items
    }

    fn find(&mut self, target: NodeId) {
        if let Some(next_hop) = self.table.closest_before(target) {
            let find = Find {
                hops: 0,
                target,
                origin: None,
            };
            self.send(next_hop.contact.addr, Message::Find(find));
        }
    }

    pub(crate) fn handle_find(&mut self, from: Contact, find: &Find) {
        if !self.is_on_the_way(from, find.target) {
            return;
        }
        let named = find.origin.map(|origin| origin.heard_from(from.addr));
        let Some(origin) = named.unwrap_or(Some(from.addr)) else {
            return;
        };
        match self.table.closest_before(find.target) {
            Some(next_hop) if find.hops < MAX_HOPS => {
                let find = Find {
                    hops: find.hops + 1,
                    target: find.target,
                    origin: Some(origin.into()),
                };
                self.send(next_hop.contact.addr, Message::Find(find));
            }
            Some(_) => {}
            None => {
                let found = Found {
                    target: find.target,
                    successor: self.table.successor().map(|peer| peer.contact.into()),
                };
                self.send(origin, Message::Found(found));
            }
        }
    }

    pub(crate) fn handle_found(&mut self, from: Contact, found: &Found) {
        let successor = found.successor.and_then(|peer| peer.heard_from(from.addr));
        let stray = self.strays.get_mut(found.target).map(|peer| peer.contact);
        match (stray, successor) {
            (Some(stray), Some(successor)) if stray.id == successor.id => {
                self.strays.remove(stray.id);
                self.emit(Event::ContactsChanged);
            }
            (Some(stray), _) => self.send_hints(from.addr, &[stray], 0),
            (None, Some(successor)) => self.consider(successor),
            (None, None) => {}
        }
    }
}
