//! Messages that look a name or a token up round the ring.

use minicbor::{Decode, Encode};

use super::contact::WireContact;
use super::fragment::Fragment;
use crate::replica::Token;

/// One step of a lookup.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Ask<'a> {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub token: Token,
    /// Without a name, only the way to the token is wanted.
    #[cbor(b(2), with = "minicbor::bytes")]
    pub name: Option<&'a [u8]>,
    /// How many bytes of the evidence have come.
    #[n(3)]
    pub offset: u32,
    /// Asks instead whether the names below `name` have left the token, now that it has become an
    /// apex or has ceased to be one.
    #[n(4)]
    pub is_apex: Option<bool>,
}

/// The reply to an `Ask`.
#[derive(Debug, Default, Encode, Decode)]
pub(crate) struct Answer<'a> {
    #[n(0)]
    pub nonce: u64,
    /// Nodes before the token, nearest to it first.
    #[n(1)]
    pub closer: Vec<WireContact>,
    /// The sender's successors from the token on.
    #[n(2)]
    pub following: Vec<WireContact>,
    #[n(3)]
    pub is_holder: bool,
    /// The sender covers the token, so what its evidence lacks does not exist.
    #[n(4)]
    pub is_complete: bool,
    /// The writes that decide the answer for the name.
    #[b(5)]
    pub evidence: Option<Fragment<'a>>,
    /// In reply to `is_apex`: the sender has yet to learn of that, or to hand those names off.
    #[n(6)]
    pub is_moving: Option<bool>,
}
