//! Passive stabilisation: one rule for joining, mending and merging rings.
//!
//! A peer that answers a ping enters the table if it improves it, and whatever it displaces or
//! reveals becomes a hint. Nothing waits and nothing is locked.

use rand::RngExt;
use tracing::{debug, trace};

use super::detector::Prober;
use super::peer::Peer;
use super::routing::{consider, find, note_other_address, route_hint, send_hints};
use super::table::SUCCESSORS;
use crate::context::Context;
use crate::event::Event;
use crate::record::NodeId;
use crate::wire::{Contact, Hints, Message, Neighbours, WireContact};

const FINGER_SEARCHES_EACH_TICK: usize = 3;
/// A link that has not been heard from for this many idle gossip intervals is checked.
const UNHEARD_INTERVALS: u64 = 40;
/// At how many distant points a merge starts for each point at which it has happened.
const MERGE_FAN_OUT: usize = 2;

/// Decides which peers are linked, and keeps the table converging on the true ring.
#[derive(Debug, Clone, Default)]
pub(super) struct Stabiliser {
    /// Since the last gossip tick.
    has_new_successor: bool,
    next_introduction_ms: u64,
}

impl Stabiliser {
    /// Takes a confirmed peer into the table, or keeps it as a stray.
    pub fn add_link(&mut self, prober: &mut Prober, peer: Peer, is_foreign: bool) {
        let (cx, links) = (&mut *prober.cx, &mut *prober.links);
        debug_assert!(links.get(peer.id()).is_none(), "a peer is linked once");
        cx.emit(Event::ContactsChanged);
        if !links.table.wants(peer.id()) {
            trace!(peer = ?peer.contact, is_foreign, "keeping a stray");
            return links.strays.insert(peer, is_foreign);
        }
        if links.table.position(peer.id()) == Err(0) {
            debug!(peer = ?peer.contact, "new successor");
            self.has_new_successor = true;
            if let Some(old) = links.table.successor() {
                send_hints(cx, peer.contact.addr, &[old.contact], 0);
            }
        }
        for displaced in links.table.insert(peer) {
            links.strays.insert(displaced, false);
        }
        cx.request_trickle_reset();
    }

    /// Removes a peer if it is linked at this very address, and starts to fill the hole.
    pub fn drop_link(&mut self, prober: &mut Prober, contact: Contact) -> Option<Peer> {
        let links = &mut *prober.links;
        links.get(contact.id).filter(|it| it.contact == contact)?;
        prober.cx.emit(Event::ContactsChanged);
        let Some(peer) = links.table.remove(contact.id) else {
            return links.strays.remove(contact.id);
        };
        for id in links.strays.peers().map(Peer::id).collect::<Vec<_>>() {
            if prober.links.table.wants(id)
                && let Some(stray) = prober.links.strays.remove(id)
            {
                // It may have gone the same way as the link that it replaces.
                prober.check(stray.contact);
                self.add_link(prober, stray, false);
            }
        }
        let table = &prober.links.table;
        let neighbours = [table.successor(), table.predecessor()].map(|peer| peer.map(Peer::id));
        for id in neighbours.into_iter().flatten() {
            ask_for_neighbours(prober, id);
        }
        prober.cx.request_trickle_reset();
        Some(peer)
    }

    /// Routes this node into a peer's ring and the peer into ours, in case the rings differ. It
    /// does so at most once a round.
    pub fn introduce(&mut self, prober: &mut Prober, peer: Contact) {
        if prober.cx.now_ms() < self.next_introduction_ms {
            return;
        }
        self.next_introduction_ms = prober.cx.after_rounds(1);
        let hints = Hints {
            hops: 0,
            peers: Vec::new(),
            and_sender: true,
        };
        prober.cx.send(peer.addr, Message::Hints(hints));
        route_hint(prober, peer, 0);
    }

    /// The work of a gossip tick. In a settled ring, it only checks long-quiet links.
    pub fn tick(&mut self, prober: &mut Prober) {
        check_successors(prober);
        check_unheard(prober);
        let stale = prober.links.table.stale_finger_targets();
        for target in sample(prober.cx, stale, FINGER_SEARCHES_EACH_TICK) {
            find(prober.cx, &prober.links.table, target);
        }
        if std::mem::take(&mut self.has_new_successor) {
            spread_merge(prober);
        }
        if let Some(stray) = prober.links.strays.rotate() {
            ask_for_neighbours(prober, stray);
            find(prober.cx, &prober.links.table, stray);
        }
    }
}

/// Pings the nodes in a peer's list of neighbours that this node should link to.
pub(super) fn consider_neighbours(prober: &mut Prober, teller: Contact, told: &Neighbours) {
    let table = &prober.links.table;
    let is_teller = |peer: &Peer| peer.contact == teller;
    let is_successor = table.successor().is_some_and(is_teller);
    let is_neighbour = is_successor || table.predecessors().any(is_teller);
    // A later successor is the only one to name a node that is missing just before it.
    let is_later = table.successors().iter().any(is_teller);
    let before_later = told.predecessors.first().filter(|_| is_later);
    let lists = [&told.predecessors, &told.successors];
    for listed in lists.iter().flat_map(|list| list.iter().take(SUCCESSORS)) {
        let Some(contact) = listed.heard_from(teller.addr) else {
            continue;
        };
        if is_neighbour
            || before_later.is_some_and(|before| before.id == contact.id)
            || prober.links.table.wants_as_neighbour(contact.id)
        {
            consider(prober, contact);
        }
        // Gossip never goes to later successors, so this is how their moves are noticed.
        let has_moved = |peer: &Peer| peer.contact != contact && peer.other_addr.is_none();
        if prober.links.table.get(contact.id).is_some_and(has_moved) {
            note_other_address(prober, contact);
        }
    }
    if is_successor {
        check_unlisted(prober, teller.id, &told.successors);
    }
}

/// Marks and checks our later successors that are missing from the first one's list.
fn check_unlisted(prober: &mut Prober, successor: NodeId, list: &[WireContact]) {
    let last = list.get(SUCCESSORS - 1);
    let end = last.map_or(prober.cx.id(), |last| last.id);
    let mut unlisted = Vec::new();
    for (index, peer) in prober.links.table.peers_mut().iter_mut().enumerate() {
        peer.is_unlisted = (1..SUCCESSORS).contains(&index)
            && peer.id().is_between(successor, end)
            && list.iter().all(|listed| listed.id != peer.id());
        unlisted.extend(peer.is_unlisted.then_some(peer.contact));
    }
    for contact in unlisted {
        prober.check(contact);
    }
}

fn ask_for_neighbours(prober: &mut Prober, id: NodeId) {
    if let Some(peer) = prober.links.get_mut(id) {
        peer.neighbours_hash = 0;
        let contact = peer.contact;
        prober.check(contact);
    }
}

/// Follows up one successor that knows a node that we lack, and one that the first does not list.
fn check_successors(prober: &mut Prober) {
    let table = &prober.links.table;
    let has_gap = |peer: &&Peer| peer.its_predecessor.is_some_and(|id| table.wants(id));
    if let Some(id) = table.successors().iter().find(has_gap).map(Peer::id) {
        ask_for_neighbours(prober, id);
    }
    // An unlisted successor that still answers may be the only link between two rings.
    let later = prober.links.table.successors().iter().skip(1);
    let unlisted = later.filter(|peer| peer.is_unlisted).map(|it| it.contact);
    for contact in sample(prober.cx, unlisted.collect(), 1) {
        if !prober.is_checking(contact) {
            prober.check(contact);
            route_hint(prober, contact, 0);
        }
    }
}

/// Checks one link that has long been quiet. Gossip never goes to later successors, and the first
/// may never have known them.
fn check_unheard(prober: &mut Prober) {
    let (cx, table) = (&*prober.cx, &prober.links.table);
    let patience_rounds = UNHEARD_INTERVALS * table.idle_rounds(&cx.config);
    let is_overdue = |peer: &&Peer| !cx.is_recent(peer.heard_ms, patience_rounds);
    if let Some(peer) = table.peers().iter().find(is_overdue) {
        prober.check(peer.contact);
    }
}

/// Routes some fingers through a new successor, which may be from another ring. That starts the
/// merge at distant points too, so that interleaved rings zip together in parallel.
fn spread_merge(prober: &mut Prober) {
    let (cx, table) = (&mut *prober.cx, &prober.links.table);
    let fingers = table.fingers().map(|peer| peer.contact).collect();
    let fingers = sample(cx, fingers, MERGE_FAN_OUT);
    if let (Some(successor), false) = (table.successor(), fingers.is_empty()) {
        send_hints(cx, successor.contact.addr, &fingers, 0);
    }
}

/// Up to `count` of the items, at random.
fn sample<T>(cx: &mut Context, mut items: Vec<T>, count: usize) -> Vec<T> {
    while items.len() > count {
        items.swap_remove(cx.rng.random_range(0..items.len()));
    }
    items
}
