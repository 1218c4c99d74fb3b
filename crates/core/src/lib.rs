//! The ringdns protocol as a pure state machine.

#![allow(dead_code)]

mod id;
mod name;
mod records;
mod seal;

pub use id::{Identity, NodeId};
pub use name::{Name, NameError};
pub use records::{
    Change, ChangeError, DEFAULT_TTL, Delta, Dot, Draft, Edit, Loser, Mark, NameView, RRset,
    Record, Refusal, Repeat, Replica, Write, WriteError, comparable_rdata,
};
pub use seal::{ClusterKey, MAX_PAYLOAD_BYTES, OpenError, SEAL_OVERHEAD_BYTES};
