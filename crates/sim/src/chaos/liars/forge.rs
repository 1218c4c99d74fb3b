//! Writes and packets that no honest node would make, encoded here and not by the core.

use std::net::{IpAddr, SocketAddr};

use ed25519_dalek::{Signer, SigningKey};
use minicbor::bytes::{ByteSlice, ByteVec};
use minicbor::{Decoder, Encode};
use ringdns_core::internal::{PartitionId, VersionEntry};
use ringdns_core::{Dot, Name, NodeId, Write};

use crate::records::{A, address};

pub(super) const ADD: u8 = 0;
pub(super) const SET: u8 = 1;
pub(super) const NODE_RECORD: u8 = 4;
const NULL: Option<u8> = None;

/// A write, with every field at the liar's choice.
#[derive(Clone)]
pub(super) struct Forgery {
    pub name: Name,
    /// Whose public key it bears.
    pub author: [u8; 32],
    pub incarnation: u64,
    pub stamp: u64,
    pub writes: u64,
    pub seen: Vec<VersionEntry>,
    /// An address, how it came to be, and the write that is said to have put it there.
    pub value: Option<(u32, u8, Option<Dot>)>,
    /// Records of the protocol's own types.
    pub statements: Vec<(u16, Vec<u8>)>,
}

impl Forgery {
    pub fn new(name: Name, author: [u8; 32]) -> Self {
        Self {
            name,
            author,
            incarnation: 0,
            stamp: 1,
            writes: 1,
            seen: Vec::new(),
            value: None,
            statements: Vec::new(),
        }
    }

    pub fn signed_with(&self, secret: &[u8; 32]) -> Vec<u8> {
        let public_key = SigningKey::from_bytes(&self.author).verifying_key();
        let history = (
            ByteVec::from(public_key.to_bytes().to_vec()),
            self.incarnation,
            self.stamp,
            self.writes,
            &self.seen,
            NULL,
            [0_u8; 0],
        );
        let rrset =
            |(value, origin, birth)| (A, 60, [(ByteVec::from(address(value)), origin, birth)]);
        let stated = |(rtype, rdata): (_, Vec<u8>)| (rtype, 0, [(rdata.into(), SET, None)]);
        let mut rrsets: Vec<_> = self.value.into_iter().map(rrset).collect();
        rrsets.extend(self.statements.iter().cloned().map(stated));
        let body = encode((<&ByteSlice>::from(self.name.as_wire()), history, rrsets));
        let signature =
            SigningKey::from_bytes(secret).sign(&[b"ringdns 1 write\0", &body[..]].concat());
        [body, signature.to_bytes().to_vec()].concat()
    }

    pub fn signed(&self) -> Write {
        Write::from_store(&self.signed_with(&self.author)).expect("a forgery is well formed")
    }
}

/// Claims to have seen all that a node has written, or ever will, up to `stamp`.
pub(super) fn inflated(node: NodeId, incarnation: Option<u64>, stamp: u64) -> VersionEntry {
    VersionEntry {
        node,
        stamp,
        writes: u64::MAX,
        incarnation,
    }
}

/// Says that `victim` is out of reach, and that it claimed a name which was taken.
pub(super) fn slander(
    secret: [u8; 32],
    liar: NodeId,
    victim: NodeId,
    label: PartitionId,
) -> Forgery {
    const GAP: u16 = 65282;
    const LATECOMERS: u16 = 65284;
    let name = Name::from_dotted(&format!("{liar}.gap.ringdns.invalid"));
    let gap = (label, NodeId(victim.0.wrapping_add(1)), [0_u8; 0]);
    Forgery {
        statements: vec![
            (GAP, encode(gap)),
            (LATECOMERS, encode([(victim,); 32].as_slice())),
        ],
        ..Forgery::new(name.expect("an id is a label"), secret)
    }
}

fn encode(item: impl Encode<()>) -> Vec<u8> {
    minicbor::to_vec(item).expect("encoding into memory cannot fail")
}

pub(super) fn ping(from: NodeId, label: PartitionId) -> Vec<u8> {
    encode((from, (0, (0, label, 0, 0, 0, 0))))
}

pub(super) fn nonce_of_ping(payload: &[u8]) -> Option<u64> {
    let mut decoder = Decoder::new(payload);
    decoder.array().and_then(|_| decoder.skip()).ok()?;
    let is_ping = decoder.array().and_then(|_| decoder.u8()).ok()? == 0;
    let nonce = decoder.array().and_then(|_| decoder.u64());
    nonce.ok().filter(|_| is_ping)
}

pub(super) fn ack_with_label(from: NodeId, nonce: u64, label: PartitionId) -> Vec<u8> {
    encode((from, (1, (nonce, 0, (label, NULL)))))
}

/// Says that an older node has the receiver's key, with a made-up signature.
pub(super) fn ack_from_twin(victim: NodeId, nonce: u64) -> Vec<u8> {
    let twin = (1, u64::MAX, ByteVec::from(vec![0; 64]));
    encode((victim, (1, (nonce, 0, NULL, NULL, NULL, twin))))
}

pub(super) fn hint(from: NodeId, id: NodeId, at: SocketAddr) -> Vec<u8> {
    let mut addr = match at.ip() {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    };
    addr.extend(at.port().to_be_bytes());
    encode((from, (2, (0, [(id, ByteVec::from(addr))], false))))
}

/// For one node alone.
pub(super) fn push(from: NodeId, to: NodeId, nonce: u64, write: &[u8]) -> Vec<u8> {
    let cargo = ([<&ByteSlice>::from(write)], NULL);
    encode((from, (5, (nonce, to, to, cargo, 0))))
}

/// Two halves of equal size whose ids have the same XOR, as would fool a fingerprint that adds
/// hashes up. Any 130 writes hold such a pair.
pub(super) fn colliding_halves(writes: &[Write]) -> Option<[Vec<usize>; 2]> {
    // Gaussian elimination. The flag counts writes modulo 2, so that the set found is even.
    let mut basis: Vec<((u128, bool), Vec<bool>)> = Vec::new();
    for (index, write) in writes.iter().enumerate() {
        let mut sum = (u128::from_be_bytes(write.id()), true);
        let mut used: Vec<bool> = (0..writes.len()).map(|other| other == index).collect();
        for (row, row_used) in &basis {
            let reduced = (sum.0 ^ row.0, sum.1 ^ row.1);
            if reduced < sum {
                sum = reduced;
                used.iter_mut().zip(row_used).for_each(|(a, b)| *a ^= b);
            }
        }
        if sum == (0, false) {
            let set: Vec<usize> = (0..writes.len()).filter(|&index| used[index]).collect();
            let (first, second) = set.split_at(set.len() / 2);
            return Some([first.to_vec(), second.to_vec()]);
        }
        basis.push((sum, used));
    }
    None
}
