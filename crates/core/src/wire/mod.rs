//! What nodes send each other: messages in CBOR with numbered fields, in a sealed envelope.
//!
//! Field and message numbers are append-only, and new fields are optional. A node skips fields
//! that it does not know, and ignores messages that it does not know.

mod contact;
mod envelope;
mod fragment;
mod membership;
mod message;
mod nonce;
mod partition_id;
mod replication;
mod sharding;
#[cfg(test)]
mod tests;

pub use contact::*;
pub use envelope::*;
pub(crate) use fragment::*;
pub(crate) use membership::*;
pub use message::*;
pub(crate) use nonce::*;
pub use partition_id::*;
pub(crate) use replication::*;
pub(crate) use sharding::*;
