//! The ringdns protocol as a pure state machine.
//!
//! [`Node`] is the protocol of one node, and [`Replica`] the records that it holds. The daemon and
//! the simulator both run them; neither touches a socket, a clock or a file.

mod config;
mod event;
mod gossip;
mod id;
mod lookup;
mod name;
mod node;
mod partition;
mod placement;
mod reach;
mod records;
mod repair;
mod ring;
mod seal;
mod trust;
mod wire;

pub use config::{Config, Pace, Replicas, Verifier};
pub use event::{Contact, Event, Link, Role, Status, Traffic, Transmit};
pub use id::{Identity, NodeId};
pub use lookup::{Hop, HopOutcome, Lookup};
pub use name::{Name, NameError};
pub use node::Node;
pub use partition::Label;
pub use placement::Coverage;
pub use records::{
    Change, ChangeError, DEFAULT_TTL, Delta, Dot, Draft, Edit, Loser, Mark, Member, NameView,
    Owned, Place, RRset, Record, Refusal, Repeat, Replica, Workers, Write, WriteError,
    comparable_rdata,
};
pub use seal::{ClusterKey, MAX_PAYLOAD_BYTES, OpenError, SEAL_OVERHEAD_BYTES};
pub use trust::{AdminKey, AdminKeyError, Administrator, DEFAULT_QUOTA_BYTES, Grant, Policy};
