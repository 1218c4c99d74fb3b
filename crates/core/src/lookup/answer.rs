//! The stateless side of a lookup.

use crate::replica::{Token, point_of};
use crate::ring::{Peer, SUCCESSORS};
use crate::wire::{Answer, Ask, Message, Piece, WireContact};
use crate::{Contact, Name, Node, Write};

/// Alternatives to the best next hop, for when it is dead.
const CLOSER_PEERS: usize = 3;
/// Leaves room in the datagram for the referral.
const PIECE_BESIDE_REFERRAL_BYTES: usize = 560;
pub(super) const MAX_EVIDENCE_BYTES: usize = 4 << 20;

/// What one node's table says of the way to a place.
pub(super) struct Referral {
    /// Nodes before the place, nearest to it first. None if the teller is the last before it.
    pub closer: Vec<Contact>,
    /// The nodes from the place on, if it lies among the teller's successors.
    pub following: Vec<Contact>,
}

impl Node {
    pub(super) fn referral(&self, place: Token) -> Referral {
        let point = point_of(place);
        let peers = self.table.peers();
        let index = match point == self.id {
            true => peers.len(),
            false => self.table.place(point).unwrap_or_else(|index| index),
        };
        let contacts = |peers: &[Peer]| peers.iter().map(|peer| peer.contact).collect::<Vec<_>>();
        let mut closer = contacts(&peers[index.saturating_sub(CLOSER_PEERS)..index]);
        closer.reverse();
        let following = peers.get(index..peers.len().min(SUCCESSORS));
        Referral {
            closer,
            following: contacts(following.unwrap_or_default()),
        }
    }

    pub(crate) fn handle_ask(&mut self, from: Contact, ask: &Ask<'_>) {
        // If our zones differ from the asker's, so do our places, and we are no holder to it.
        let name = ask.name.and_then(|wire| Name::from_wire(wire).ok());
        let name = name.filter(|name| self.replica.token(name) == ask.place);
        let evidence = name.as_ref().map(|name| self.replica.evidence(name));
        let packed = pack(&evidence.unwrap_or_default());
        let is_complete =
            name.is_some() && packed.is_some() && self.answerable().contains(ask.place);
        let packed = packed.unwrap_or_default();

        let version =
            u128::from_be_bytes(crate::record::hash_prefix(blake3::hash(&packed).as_bytes()));
        let mut piece = Piece::cut(version, &packed, ask.offset as usize);
        let mut answer = Answer {
            nonce: ask.nonce,
            closer: Vec::new(),
            following: Vec::new(),
            is_holder: self.placement.arc.contains(ask.place),
            is_complete,
            evidence: None,
        };
        if !is_complete && ask.offset == 0 {
            let Referral { closer, following } = self.referral(ask.place);
            answer.closer = closer.into_iter().map(WireContact::from).collect();
            answer.following = following.into_iter().map(WireContact::from).collect();
            piece.bytes = &piece.bytes[..piece.bytes.len().min(PIECE_BESIDE_REFERRAL_BYTES)];
        }
        answer.evidence = (!packed.is_empty()).then_some(piece);
        self.send(from.addr, Message::Answer(answer));
    }
}

/// Each write after its length in four bytes. `None` if that is too much to send.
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
