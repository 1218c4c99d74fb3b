//! Eager push: a new write goes down the finger tree at once.
//!
//! A node that must reach an arc hands each of its peers in that arc the stretch up to the next
//! one. Every node is reached once. What this misses, repair finds.

use std::collections::VecDeque;
use std::sync::Arc;

use rand::Rng;

use super::assembly::{Assemblies, MAX_PUSHED_WRITE_BYTES};
use crate::ring::{Peer, SUCCESSORS};
use crate::wire::{
    CARGO_BYTES, CARGO_ITEM_OVERHEAD_BYTES, Cargo, Message, Piece, Push, PushAck, encode,
};
use crate::{Contact, Node, NodeId, Write};

/// A burst beyond this many datagrams is a bulk transfer, and left to repair's congestion control.
const MAX_BURST_DATAGRAMS: usize = 20;
const MAX_UNACKED_TO_ONE_PEER: usize = 40;
const MAX_UNACKED: usize = 1024;
const ATTEMPTS: u8 = 4;
/// A silent node may only be slow. Without a limit, detours would multiply an overload.
const MAX_DETOURS: u8 = 2;
/// How many pushes are remembered, so that a resent one is not passed on twice.
const REMEMBERED_NONCES: usize = 256;

/// An encoded `Cargo` on its way down the tree.
#[derive(Debug, Clone)]
struct Parcel {
    nonce: u64,
    detours: u8,
    cargo: Arc<[u8]>,
}

#[derive(Debug, Clone)]
struct Unacked {
    to: Contact,
    after: NodeId,
    before: NodeId,
    parcel: Parcel,
    sent: u8,
    deadline_ms: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Pushes {
    unacked: Vec<Unacked>,
    seen: VecDeque<(u64, NodeId)>,
    assemblies: Assemblies,
}

impl Pushes {
    pub fn next_deadline_ms(&self) -> Option<u64> {
        self.unacked.iter().map(|push| push.deadline_ms).min()
    }
}

impl Node {
    pub(crate) fn push_own(&mut self, writes: &[Write]) {
        let (cargoes, is_complete) = pack(writes);
        for cargo in &cargoes {
            let parcel = Parcel::new(self.rng.next_u64(), 0, cargo);
            self.push_to_arc(self.id, self.id, &parcel, None);
        }
        if !is_complete {
            self.hurry();
        }
    }

    /// Pushes to one node only. Says whether all the writes found room.
    pub(crate) fn push_directly(&mut self, to: Contact, writes: &[Write]) -> bool {
        let (cargoes, is_complete) = pack(writes);
        for cargo in &cargoes {
            let parcel = Parcel::new(self.rng.next_u64(), 0, cargo);
            self.start_push(to, to.id, to.id, &parcel);
        }
        is_complete
    }

    /// Reaches every node strictly between two ids, without the help of `avoid`.
    fn push_to_arc(
        &mut self,
        after: NodeId,
        before: NodeId,
        parcel: &Parcel,
        avoid: Option<NodeId>,
    ) {
        let usable = |peer: &&Peer| Some(peer.id()) != avoid;
        let peers = self.table.peers().iter().filter(usable);
        let inside = peers.filter(|peer| peer.id().is_between(after, before));
        let inside: Vec<Contact> = inside.map(|peer| peer.contact).collect();
        let ends = inside.iter().map(|contact| contact.id).chain([before]);
        let mut ends = ends.collect::<Vec<_>>().into_iter();

        // The stretch before our first peer in the arc is known to be empty only if it lies among
        // our successors. Otherwise a nearer node knows it better.
        let first_end = ends.next().unwrap_or(before);
        let (Ok(place) | Err(place)) = self.table.place(after);
        let nearer = self.table.peers()[..place].iter().rfind(usable);
        if let (Some(nearer), true) = (nearer, place + 1 >= SUCCESSORS) {
            self.start_push(nearer.contact, after, first_end, parcel);
        }
        for (contact, end) in inside.into_iter().zip(ends) {
            self.start_push(contact, contact.id, end, parcel);
        }
    }

    fn start_push(&mut self, to: Contact, after: NodeId, before: NodeId, parcel: &Parcel) {
        let unacked = &self.pushes.unacked;
        let to_this_peer = unacked.iter().filter(|push| push.to == to).count();
        if unacked.len() >= MAX_UNACKED || to_this_peer >= MAX_UNACKED_TO_ONE_PEER {
            return self.hurry();
        }
        let push = Unacked {
            to,
            after,
            before,
            parcel: parcel.clone(),
            sent: 0,
            deadline_ms: 0,
        };
        self.send_push(push);
    }

    fn send_push(&mut self, mut push: Unacked) {
        let message = Push {
            nonce: push.parcel.nonce,
            detours: push.parcel.detours,
            after: push.after,
            before: push.before,
            cargo: minicbor::decode(&push.parcel.cargo).expect("a parcel is an encoded cargo"),
        };
        self.send(push.to.addr, Message::Push(message));
        let rtt_ms = self.peer(push.to.id).map_or(0, |peer| peer.rtt_ms);
        push.deadline_ms = self.now_ms + (self.config.resend_ms(rtt_ms) << (push.sent / 2));
        push.sent += 1;
        self.pushes.unacked.push(push);
    }

    pub(crate) fn expire_pushes(&mut self) {
        let now_ms = self.now_ms;
        let is_due = |push: &mut Unacked| push.deadline_ms <= now_ms;
        for mut push in self
            .pushes
            .unacked
            .extract_if(.., is_due)
            .collect::<Vec<_>>()
        {
            let is_linked = self.table.get(push.to.id).is_some();
            let is_direct = push.after == push.before;
            if push.sent < ATTEMPTS && (is_linked || is_direct) {
                if push.sent == 2 && is_linked {
                    self.check(push.to);
                }
                self.send_push(push);
            } else if is_direct {
                self.courier.note_unreachable(push.to);
            } else if push.parcel.detours < MAX_DETOURS {
                push.parcel.detours += 1;
                self.push_to_arc(push.after, push.before, &push.parcel, Some(push.to.id));
            }
        }
    }

    pub(crate) fn handle_push(&mut self, from: Contact, push: &Push<'_>) {
        let (nonce, after) = (push.nonce, push.after);
        self.send(from.addr, Message::PushAck(PushAck { nonce, after }));
        if self.pushes.seen.contains(&(nonce, after)) {
            return;
        }
        if self.pushes.seen.len() >= REMEMBERED_NONCES {
            self.pushes.seen.pop_front();
        }
        self.pushes.seen.push_back((nonce, after));

        let assemblies = &mut self.pushes.assemblies;
        let assembled = push.cargo.piece.and_then(|piece| assemblies.add(piece));
        let whole = push.cargo.writes.iter().map(|bytes| &***bytes);
        let (mut writes, is_genuine) = self.verify_unknown(whole.chain(assembled.as_deref()));
        writes.retain(|write| self.is_ours_to_hold(write));
        self.merge_learned(writes);
        let parcel = Parcel::new(nonce, push.detours, &push.cargo);
        // An arc that holds this node would come back to it for ever.
        let is_ahead = push.after != push.before && !self.id.is_between(push.after, push.before);
        if is_genuine && is_ahead && parcel.cargo.len() <= CARGO_BYTES + 8 {
            self.push_to_arc(push.after, push.before, &parcel, None);
        }
    }

    pub(crate) fn handle_push_ack(&mut self, ack: &PushAck) {
        let is_it = |push: &Unacked| (push.parcel.nonce, push.after) == (ack.nonce, ack.after);
        self.pushes.unacked.retain(|push| !is_it(push));
        if self.pushes.unacked.is_empty() {
            self.pushes.unacked.shrink_to(4);
        }
    }
}

impl Parcel {
    fn new(nonce: u64, detours: u8, cargo: &Cargo<'_>) -> Self {
        Self {
            nonce,
            detours,
            cargo: encode(cargo).into(),
        }
    }
}

/// Fills datagrams with the newest writes first. Says whether all of them found room.
fn pack(writes: &[Write]) -> (Vec<Cargo<'_>>, bool) {
    let mut cargoes: Vec<Cargo> = Vec::new();
    let (mut room_bytes, mut is_complete) = (0, true);
    for write in writes.iter().rev() {
        let bytes = write.as_bytes();
        let size = bytes.len() + CARGO_ITEM_OVERHEAD_BYTES;
        if let (Some(last), true) = (cargoes.last_mut(), size <= room_bytes) {
            last.writes.push(bytes.into());
            room_bytes -= size;
        } else if cargoes.len() >= MAX_BURST_DATAGRAMS {
            return (cargoes, false);
        } else if size <= CARGO_BYTES {
            cargoes.push(Cargo {
                writes: vec![bytes.into()],
                piece: None,
            });
            room_bytes = CARGO_BYTES - size;
        } else if bytes.len() <= MAX_PUSHED_WRITE_BYTES {
            let (id, mut offset) = (u128::from_be_bytes(write.id()), 0);
            while offset < bytes.len() {
                let piece = Piece::cut(id, bytes, offset);
                offset += piece.bytes.len();
                cargoes.push(Cargo {
                    writes: Vec::new(),
                    piece: Some(piece),
                });
            }
            room_bytes = 0;
        } else {
            is_complete = false;
        }
    }
    (cargoes, is_complete)
}
