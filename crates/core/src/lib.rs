//! The ringdns protocol as a pure state machine.
//!
//! [`Node`] is the protocol of one node, and [`Replica`] the records that it holds. The daemon and
//! the simulator both run them; neither touches a socket, a clock or a file.

mod auth;
mod compat;
mod config;
mod context;
mod event;
mod membership;
mod node;
mod path;
mod presence;
mod record;
mod replica;
mod replication;
mod sharding;
mod timer;
mod wire;

pub use auth::{
    AdminKey, AdminKeyError, Administrator, DEFAULT_QUOTA_BYTES, Grant, Policy, Refusal,
};
pub use compat::*;
pub use config::{Config, Pace, Replicas};
pub use event::{Event, Hop, HopOutcome, Lookup};
pub use membership::{Link, Role, Status};
pub use node::Node;
pub use path::Transmit;
pub use record::{
    DEFAULT_TTL, Dot, Identity, Loser, Name, NameError, NameView, NodeId, RRset, Record, Verifier,
    Workers, Write, WriteError, comparable_rdata,
};
pub use replica::{Change, ChangeError, Delta, Draft, Edit, Member, Owned, Repeat, Replica};
pub use sharding::Coverage;
pub use wire::{ClusterKey, Contact, MAX_PAYLOAD_BYTES, OpenError, SEAL_OVERHEAD_BYTES, Traffic};

/// What the other crates of this workspace need beyond the public items.
///
/// This is no public interface: anything here may change or go in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::auth::SignedRevocation;
    pub use crate::presence::{Departure, RecordHash, Roster};
    pub use crate::record::{
        Sequential, TtlChoice, VersionEntry, fitting_values, placeholder_ns, rtype, soa_serial,
    };
    pub use crate::replica::{BIND_RECORDS_PER_TYPE, Conflict, Hidden, Occlusion, Reason};
    pub use crate::replica::{SerialFloors, Token};
    pub use crate::wire::PartitionId;
}
