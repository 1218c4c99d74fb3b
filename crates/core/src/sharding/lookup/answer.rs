//! The side of a lookup that answers. It keeps no state.

use crate::context::Context;
use crate::membership::{Peer, SUCCESSORS, Table};
use crate::record::{Name, Write, hash_prefix};
use crate::replica::{Replica, Token, point_of};
use crate::sharding::coverage::Coverage;
use crate::wire::{Answer, Ask, Contact, Fragment, Message, WireContact};

/// How many next hops are named: the best, and others for when it is dead.
const CLOSER_PEERS: usize = 3;
/// The size of a fragment of evidence that leaves room in the datagram for a referral.
const FRAGMENT_BESIDE_REFERRAL_BYTES: usize = 560;
pub(super) const MAX_EVIDENCE_BYTES: usize = 4 << 20;

/// What one node's table says of the way to a token.
pub(super) struct Referral {
    /// Nodes before the token, nearest to it first. None if the teller is the last before it.
    pub closer: Vec<Contact>,
    /// The nodes from the token on, if it lies among the teller's successors.
    pub following: Vec<Contact>,
}

impl Referral {
    pub fn from_table(cx: &Context, table: &Table, token: Token) -> Self {
        let (point, peers) = (point_of(token), table.peers());
        let index = match point == cx.id() {
            true => peers.len(),
            false => table.position(point).unwrap_or_else(|index| index),
        };
        let contact = |peer: &Peer| peer.contact;
        let closer = peers[..index].iter().rev().take(CLOSER_PEERS);
        let following = table.successors().iter().skip(index);
        Self {
            closer: closer.map(contact).collect(),
            following: following.map(contact).collect(),
        }
    }

    pub fn from_answer(teller: Contact, answer: &Answer<'_>) -> Self {
        let contacts = |listed: &[WireContact]| {
            let listed = listed.iter().take(SUCCESSORS);
            listed.filter_map(|it| it.heard_from(teller.addr)).collect()
        };
        Self {
            closer: contacts(&answer.closer),
            following: contacts(&answer.following),
        }
    }
}

/// Replies with this node's evidence for the name, and with a referral unless that is complete.
pub(crate) fn answer(
    cx: &mut Context,
    table: &Table,
    replica: &Replica,
    coverage: &Coverage,
    from: Contact,
    ask: &Ask<'_>,
) {
    let name = ask.name.and_then(|wire| Name::from_wire(wire).ok());
    let evidence = name.as_ref().map(|name| replica.evidence(name));
    let packed = pack(&evidence.unwrap_or_default());
    // If our zones differ from the asker's, so do our tokens, and we are no holder to it.
    let is_ours =
        |name: Name| replica.token(&name) == ask.token && coverage.answers(name.as_wire());
    let is_complete = packed.is_some() && name.is_some_and(is_ours);
    let packed = packed.unwrap_or_default();

    let version = u128::from_be_bytes(hash_prefix(blake3::hash(&packed).as_bytes()));
    let mut fragment = Fragment::cut(version, &packed, ask.offset as usize);
    let mut answer = Answer {
        nonce: ask.nonce,
        is_holder: coverage.holds(ask.token),
        is_complete,
        ..Answer::default()
    };
    if !is_complete && ask.offset == 0 {
        let Referral { closer, following } = Referral::from_table(cx, table, ask.token);
        answer.closer = closer.into_iter().map(WireContact::from).collect();
        answer.following = following.into_iter().map(WireContact::from).collect();
        let room_bytes = fragment.bytes.len().min(FRAGMENT_BESIDE_REFERRAL_BYTES);
        fragment.bytes = &fragment.bytes[..room_bytes];
    }
    answer.evidence = (!packed.is_empty()).then_some(fragment);
    cx.send(from.addr, Message::Answer(answer));
}

/// Joins writes, each after its length in four bytes. `None` if that is too much to send.
fn pack(writes: &[Write]) -> Option<Vec<u8>> {
    let mut packed = Vec::new();
    for bytes in writes.iter().map(Write::as_bytes) {
        packed.extend((bytes.len() as u32).to_be_bytes());
        packed.extend(bytes);
        if packed.len() > MAX_EVIDENCE_BYTES {
            return None;
        }
    }
    Some(packed)
}

pub(super) fn unpack(mut packed: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = packed.split_first_chunk()?;
        let (write, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        packed = rest;
        Some(write)
    })
}
