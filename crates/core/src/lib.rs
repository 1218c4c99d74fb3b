//! The ringdns protocol as a pure state machine.
//!
//! [`Node`] is the protocol of one node, and [`Replica`] the records that it holds. The daemon and
//! the simulator both run them; neither touches a socket, a clock or a file.

mod auth;
mod compat;
mod config;
mod event;
mod gossip;
mod lookup;
mod node;
mod partition;
mod placement;
mod reach;
mod record;
mod repair;
mod replica;
mod ring;
mod seal;
mod trust;
mod wire;

pub use auth::{
    AdminKey, AdminKeyError, Administrator, DEFAULT_QUOTA_BYTES, Grant, Policy, Refusal,
};
pub use compat::*;
pub use config::{Config, Pace, Replicas};
pub use event::{Contact, Event, Link, Role, Status, Traffic, Transmit};
pub use lookup::{Hop, HopOutcome, Lookup};
pub use node::Node;
pub use partition::Label;
pub use placement::Coverage;
pub use record::{
    Dot, Identity, Loser, Name, NameError, NameView, NodeId, RRset, Record, Verifier, Workers,
    Write, WriteError, comparable_rdata,
};
pub use replica::{
    Change, ChangeError, DEFAULT_TTL, Delta, Draft, Edit, Member, Owned, Repeat, Replica,
};
pub use seal::{ClusterKey, MAX_PAYLOAD_BYTES, OpenError, SEAL_OVERHEAD_BYTES};

/// What the other crates of this workspace need beyond the public items.
///
/// This is no public interface: anything here may change or go in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::record::VersionEntry;
    pub use crate::replica::Token;
}
