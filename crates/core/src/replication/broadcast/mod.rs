//! Broadcast: a new write goes down the finger tree at once.
//!
//! A node that must reach an arc of the ring hands each of its peers in that arc the part up to the
//! next peer. Every node is reached once. What this misses, anti-entropy finds.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

use rand::Rng;
use tracing::debug;

use super::verify::Verified;
use crate::context::Context;
use crate::membership::{Membership, Peer, SUCCESSORS, Table};
use crate::path::resend_ms;
use crate::record::{NodeId, Write, encode};
use crate::replica::Replica;
use crate::wire::{
    Assembler, Assembly, Contact, Fragment, Message, Payload, Push, PushAck, WRITE_OVERHEAD_BYTES,
    WRITES_BYTES,
};

/// A burst beyond this many datagrams is a bulk transfer. It is left to anti-entropy, which has
/// congestion control.
const MAX_BURST_DATAGRAMS: usize = 20;
/// A larger write is left to anti-entropy too.
pub(crate) const MAX_PUSHED_WRITE_BYTES: usize = 16 << 10;
/// The most that CBOR makes of a payload that a correct node packed.
const MAX_BATCH_BYTES: usize = WRITES_BYTES + 8;
const MAX_UNACKED_TO_ONE_PEER: usize = 40;
const MAX_UNACKED: usize = 1024;
const ATTEMPTS: u8 = 4;
/// After this many unacknowledged attempts, the failure detector checks the peer.
const SUSPICIOUS_ATTEMPTS: u8 = 2;
/// A silent node may only be slow. Without a limit, detours would multiply an overload.
const MAX_DETOURS: u8 = 2;
/// How many pushes are remembered, so that a resent one is not passed on twice.
const REMEMBERED_PUSHES: usize = 256;
/// How many large writes are put together at once.
const MAX_ASSEMBLERS: usize = 16;
const MAX_EARLY_FRAGMENTS: usize = 32;

/// One datagram's worth of writes on its way down the tree.
#[derive(Debug, Clone)]
struct Batch {
    nonce: u64,
    detours: u8,
    /// An encoded `Payload`.
    payload: Arc<[u8]>,
}

impl Batch {
    fn new(nonce: u64, detours: u8, payload: &Payload<'_>) -> Self {
        Self {
            nonce,
            detours,
            payload: encode(payload).into(),
        }
    }
}

/// A batch, and the arc that it has to reach: the nodes strictly between two ids.
#[derive(Debug, Clone)]
pub(crate) struct Relay {
    batch: Batch,
    after: NodeId,
    before: NodeId,
}

impl Relay {
    fn of(batch: &Batch, after: NodeId, before: NodeId) -> Self {
        let batch = batch.clone();
        Self {
            batch,
            after,
            before,
        }
    }
}

/// A push that its receiver has yet to acknowledge.
#[derive(Debug, Clone)]
pub(crate) struct Unacked {
    to: Contact,
    relay: Relay,
    sent: u8,
    deadline_ms: u64,
}

impl Unacked {
    /// The link that should be checked, if it has ignored this push for long enough.
    pub fn suspect(&self, table: &Table) -> Option<Contact> {
        (self.sent == SUSPICIOUS_ATTEMPTS && table.get(self.to.id).is_some()).then_some(self.to)
    }
}

/// What a push brought.
#[derive(Debug)]
pub(crate) struct Received {
    /// The verified writes that the replica does not hold.
    pub writes: Vec<Write>,
    /// For `Broadcast::relay`, if other nodes are to get it from this one.
    pub relay: Option<Relay>,
}

/// A node that never acknowledged a push meant for it alone.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Unreachable(pub Contact);

/// The pushes that this node has sent and received lately.
#[derive(Debug, Clone, Default)]
pub(crate) struct Broadcast {
    unacked: Vec<Unacked>,
    seen: VecDeque<(u64, NodeId)>,
    /// The one used last comes last.
    assemblers: VecDeque<Assembler>,
}

impl Broadcast {
    pub fn deadline_ms(&self) -> Option<u64> {
        self.unacked.iter().map(|push| push.deadline_ms).min()
    }

    /// Sends writes to every node of the ring.
    pub fn send_to_all(&mut self, cx: &mut Context, ring: &Membership, writes: &[Write]) {
        let (payloads, is_complete) = pack(writes);
        for payload in &payloads {
            let batch = Batch::new(cx.rng.next_u64(), 0, payload);
            self.relay(cx, ring, &Relay::of(&batch, cx.id(), cx.id()));
        }
        if !is_complete {
            debug!(writes = writes.len(), "too much to push");
            cx.request_trickle_reset();
        }
    }

    /// Sends writes to one node only, as many as fit a burst.
    pub fn send_to(&mut self, cx: &mut Context, ring: &Membership, to: Contact, writes: &[Write]) {
        for payload in &pack(writes).0 {
            let batch = Batch::new(cx.rng.next_u64(), 0, payload);
            self.start(cx, ring, to, Relay::of(&batch, to.id, to.id));
        }
    }

    /// Whether a node has yet to acknowledge a push that is meant for it alone.
    pub fn awaits(&self, node: Contact) -> bool {
        let is_direct = |push: &Unacked| push.relay.after == push.relay.before;
        self.unacked.iter().any(|it| it.to == node && is_direct(it))
    }

    /// Passes a batch on to every node of its arc.
    pub fn relay(&mut self, cx: &mut Context, ring: &Membership, relay: &Relay) {
        self.fan_out(cx, ring, relay, None);
    }

    /// Divides an arc among this node's peers, leaving out `avoid`.
    fn fan_out(&mut self, cx: &mut Context, ring: &Membership, arc: &Relay, avoid: Option<NodeId>) {
        let (table, after, before) = (ring.table(), arc.after, arc.before);
        let is_usable = |peer: &&Peer| Some(peer.id()) != avoid;
        let peers = table.peers().iter().filter(is_usable);
        let inside: Vec<&Peer> = peers.filter(|p| p.id().is_between(after, before)).collect();
        let mut ends = inside.iter().map(|peer| peer.id()).chain([before]);

        // The part before our first peer in the arc is known to be empty only if it lies among our
        // successors. Otherwise a nearer node knows it better.
        let first_end = ends.next().unwrap_or(before);
        let (Ok(position) | Err(position)) = table.position(after);
        let nearer = table.peers()[..position].iter().rfind(is_usable);
        if let (Some(nearer), true) = (nearer, position + 1 >= SUCCESSORS) {
            let part = Relay::of(&arc.batch, after, first_end);
            self.start(cx, ring, nearer.contact, part);
        }
        for (peer, end) in inside.iter().zip(ends) {
            let part = Relay::of(&arc.batch, peer.id(), end);
            self.start(cx, ring, peer.contact, part);
        }
    }

    fn start(&mut self, cx: &mut Context, ring: &Membership, to: Contact, relay: Relay) {
        let to_this_peer = self.unacked.iter().filter(|push| push.to == to).count();
        if self.unacked.len() >= MAX_UNACKED || to_this_peer >= MAX_UNACKED_TO_ONE_PEER {
            debug!(peer = ?to, "too many unacknowledged pushes");
            return cx.request_trickle_reset();
        }
        let push = Unacked {
            to,
            relay,
            sent: 0,
            deadline_ms: 0,
        };
        self.send(cx, ring, push);
    }

    fn send(&mut self, cx: &mut Context, ring: &Membership, mut push: Unacked) {
        debug_assert!(push.sent < ATTEMPTS);
        let batch = &push.relay.batch;
        let message = Push {
            nonce: batch.nonce,
            detours: batch.detours,
            after: push.relay.after,
            before: push.relay.before,
            payload: minicbor::decode(&batch.payload).expect("this node encoded it"),
        };
        cx.send(push.to.addr, Message::Push(message));
        let wait_ms = resend_ms(&cx.config, ring.rtt_ms(push.to.id));
        push.deadline_ms = cx.now_ms() + (wait_ms << (push.sent / 2));
        push.sent += 1;
        self.unacked.push(push);
    }

    /// Takes out the pushes whose wait is over. Pass each to `retry`.
    pub fn take_overdue(&mut self, now_ms: u64) -> Vec<Unacked> {
        let is_due = |push: &mut Unacked| push.deadline_ms <= now_ms;
        self.unacked.extract_if(.., is_due).collect()
    }

    /// Resends an overdue push, or once its receiver seems gone, reaches its arc through others.
    pub fn retry(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        mut push: Unacked,
    ) -> Option<Unreachable> {
        let is_direct = push.relay.after == push.relay.before;
        if push.sent < ATTEMPTS && (is_direct || ring.table().get(push.to.id).is_some()) {
            self.send(cx, ring, push);
        } else if is_direct {
            return Some(Unreachable(push.to));
        } else if push.relay.batch.detours < MAX_DETOURS {
            debug!(peer = ?push.to, "pushing round a silent peer");
            push.relay.batch.detours += 1;
            self.fan_out(cx, ring, &push.relay, Some(push.to.id));
        }
        None
    }

    /// Acknowledges a push, and verifies its writes. `None` if it has come before.
    pub fn receive(
        &mut self,
        cx: &mut Context,
        replica: &Replica,
        from: Contact,
        push: &Push<'_>,
    ) -> Option<Received> {
        let (nonce, after, before) = (push.nonce, push.after, push.before);
        cx.send(from.addr, Message::PushAck(PushAck { nonce, after }));
        if self.seen.contains(&(nonce, after)) {
            return None;
        }
        if self.seen.len() >= REMEMBERED_PUSHES {
            self.seen.pop_front();
        }
        self.seen.push_back((nonce, after));

        let payload = &push.payload;
        let assembled = payload.fragment.and_then(|it| self.assemble(it));
        let verified = Verified::of_payload(&cx.config, replica, payload, assembled.as_deref());
        let batch = Batch::new(nonce, push.detours, payload);
        // An arc that holds this node would come back to it for ever.
        let is_ahead = after != before && !cx.id().is_between(after, before);
        let may_relay = verified.is_genuine && is_ahead && batch.payload.len() <= MAX_BATCH_BYTES;
        Some(Received {
            writes: verified.writes,
            relay: may_relay.then(|| Relay::of(&batch, after, before)),
        })
    }

    /// Returns a large write's bytes once all its fragments have come.
    fn assemble(&mut self, fragment: Fragment<'_>) -> Option<Vec<u8>> {
        let index = self.assemblers.iter().position(|it| it.of() == fragment.of);
        let mut assembler = index
            .and_then(|index| self.assemblers.remove(index))
            .unwrap_or_else(|| Assembler::new(MAX_PUSHED_WRITE_BYTES, MAX_EARLY_FRAGMENTS));
        if let Assembly::Complete(bytes) = assembler.add(fragment) {
            return Some(bytes);
        }
        if !assembler.is_empty() {
            if self.assemblers.len() >= MAX_ASSEMBLERS {
                self.assemblers.pop_front();
            }
            self.assemblers.push_back(assembler);
        }
        None
    }

    pub fn handle_ack(&mut self, ack: &PushAck) {
        let is_acked = |it: &Relay| (it.batch.nonce, it.after) == (ack.nonce, ack.after);
        self.unacked.retain(|push| !is_acked(&push.relay));
        if self.unacked.is_empty() {
            self.unacked.shrink_to(4);
        }
    }
}

/// Fills datagrams with the newest writes first. Also returns whether all of them found room.
fn pack(writes: &[Write]) -> (Vec<Payload<'_>>, bool) {
    let mut payloads: Vec<Payload> = Vec::new();
    let (mut room_bytes, mut is_complete) = (0, true);
    for write in writes.iter().rev() {
        let bytes = write.as_bytes();
        let size = bytes.len() + WRITE_OVERHEAD_BYTES;
        if let (Some(last), true) = (payloads.last_mut(), size <= room_bytes) {
            last.writes.push(bytes.into());
            room_bytes -= size;
        } else if payloads.len() >= MAX_BURST_DATAGRAMS {
            return (payloads, false);
        } else if size <= WRITES_BYTES {
            payloads.push(Payload {
                writes: vec![bytes.into()],
                fragment: None,
            });
            room_bytes = WRITES_BYTES - size;
        } else if bytes.len() <= MAX_PUSHED_WRITE_BYTES {
            let (id, mut offset) = (u128::from_be_bytes(write.id()), 0);
            while offset < bytes.len() {
                let fragment = Fragment::cut(id, bytes, offset);
                offset += fragment.bytes.len();
                payloads.push(Payload {
                    writes: Vec::new(),
                    fragment: Some(fragment),
                });
            }
            room_bytes = 0;
        } else {
            is_complete = false;
        }
    }
    (payloads, is_complete)
}
