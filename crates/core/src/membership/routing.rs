//! Routing hints and searches round the ring. It keeps no state.
//!
//! Every peer heard of is a hint. It is pinged if it would improve the routing table, and is routed
//! towards the node whose successor it should be.

use std::net::SocketAddr;

use rand::RngExt;

use super::detector::{Prober, Purpose};
use super::table::Table;
use crate::context::Context;
use crate::event::Event;
use crate::record::NodeId;
use crate::wire::{Contact, Find, Found, Hints, MAX_HOPS, Message};

const MAX_HINTS_IN_MESSAGE: usize = 8;

pub(super) fn send_hints(cx: &mut Context, to: SocketAddr, peers: &[Contact], hops: u8) {
    let hints = Hints {
        hops,
        peers: peers.iter().map(|&peer| peer.into()).collect(),
        and_sender: false,
    };
    cx.send(to, Message::Hints(hints));
}

/// The peers that a message names, with addresses that work from here.
pub(super) fn read_hints(from: Contact, hints: &Hints) -> impl Iterator<Item = Contact> {
    let peers = hints.peers.iter().take(MAX_HINTS_IN_MESSAGE);
    let peers = peers.filter_map(move |peer| peer.heard_from(from.addr));
    peers.chain(hints.and_sender.then_some(from))
}

pub(super) fn handle_hint(prober: &mut Prober, from: Contact, hint: Contact, hops: u8) {
    consider(prober, hint);
    if hops == 0 || has_come_nearer(prober.cx, from, hint.id) {
        route_hint(prober, hint, hops);
    }
}

/// Whether a routed message is nearer to its target here than at its sender.
///
/// The sender may have meant a node that used to be at this address. A message that came no nearer
/// could circle, and multiply wherever packets are duplicated.
fn has_come_nearer(cx: &Context, from: Contact, target: NodeId) -> bool {
    cx.id().is_between(from.id, target)
}

/// Pings a peer if it would improve the routing table.
pub(super) fn consider(prober: &mut Prober, hint: Contact) {
    if prober.links.table.wants(hint.id) {
        prober.probe(hint.addr, Some(hint.id), Purpose::Candidate);
    }
}

/// Passes a hint on, unless the next hop has it as its successor already.
pub(super) fn route_hint(prober: &mut Prober, hint: Contact, hops: u8) {
    let table = &prober.links.table;
    let next_hop = table.closest_before(hint.id);
    let is_placed = next_hop.is_some_and(|peer| peer.its_successor == Some(hint.id));
    let has_moved = table.get(hint.id).is_some_and(|peer| peer.contact != hint);
    match next_hop.map(|peer| peer.contact.addr) {
        Some(addr) if hops < MAX_HOPS && !is_placed => {
            send_hints(prober.cx, addr, &[hint], hops + 1);
        }
        _ if has_moved => note_other_address(prober, hint),
        _ => {}
    }
}

/// Handles a second address for a linked peer: it moved, has two interfaces, or was cloned.
///
/// The link moves only once the old address has failed, so a replayed packet cannot move it. The
/// claimant is told of the old address, in case a node with its key is running there.
pub(super) fn note_other_address(prober: &mut Prober, claimant: Contact) {
    let is_reminder_due = prober.cx.rng.random_ratio(1, 4);
    let Some(peer) = prober.links.get_mut(claimant.id) else {
        return;
    };
    let known = peer.contact;
    if peer.other_addr.replace(claimant.addr) != Some(claimant.addr) || is_reminder_due {
        prober.check(known);
        send_hints(prober.cx, claimant.addr, &[known], 0);
    }
}

/// Starts a search for the node that follows a point of the ring.
pub(super) fn find(cx: &mut Context, table: &Table, target: NodeId) {
    if let Some(next_hop) = table.closest_before(target) {
        let find = Find {
            hops: 0,
            target,
            origin: None,
        };
        cx.send(next_hop.contact.addr, Message::Find(find));
    }
}

/// Forwards a search, or answers it if this is the last node before its target.
pub(super) fn handle_find(cx: &mut Context, table: &Table, from: Contact, find: &Find) {
    if !has_come_nearer(cx, from, find.target) {
        return;
    }
    let named = find.origin.map(|origin| origin.heard_from(from.addr));
    let Some(origin) = named.unwrap_or(Some(from.addr)) else {
        return;
    };
    match table.closest_before(find.target) {
        Some(next_hop) if find.hops < MAX_HOPS => {
            let find = Find {
                hops: find.hops + 1,
                target: find.target,
                origin: Some(origin.into()),
            };
            cx.send(next_hop.contact.addr, Message::Find(find));
        }
        Some(_) => {}
        None => {
            let found = Found {
                target: find.target,
                successor: table.successor().map(|peer| peer.contact.into()),
            };
            cx.send(origin, Message::Found(found));
        }
    }
}

/// Takes the result of a search for a finger or a stray. A stray that the ring has is let go; one
/// that it lacks is given as a hint to the node that should precede it.
pub(super) fn handle_found(prober: &mut Prober, from: Contact, found: &Found) {
    let successor = found.successor.and_then(|peer| peer.heard_from(from.addr));
    let strays = &mut prober.links.strays;
    let stray = strays.get_mut(found.target).map(|peer| peer.contact);
    match (stray, successor) {
        (Some(stray), Some(successor)) if stray.id == successor.id => {
            strays.remove(stray.id);
            prober.cx.emit(Event::ContactsChanged);
        }
        (Some(stray), _) => send_hints(prober.cx, from.addr, &[stray], 0),
        (None, Some(successor)) => consider(prober, successor),
        (None, None) => {}
    }
}
