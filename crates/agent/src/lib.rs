//! One whole ringdns node as a state machine with no I/O.
//!
//! [`Agent`] wraps the core's `Node` with everything else that a node does: the commit path, the
//! lookup before a write, its own records, the cluster keys and discovery. The daemon drives it
//! with sockets and SQLite, and the simulator with a virtual network and disk.
//!
//! This crate is no public interface. It serves the other ringdns crates, and any release may
//! change it.
#![doc(hidden)]

mod address;
mod agent;
mod changed_names;
mod commit;
mod discovery;
mod findings;
mod history;
mod identity;
mod keyring;
mod output;
mod pacing;
mod publisher;
mod registry;
pub mod requests;
mod restore;
mod serial;
mod source;
mod start;
mod survey;
mod view;

pub use address::{Address, MAX_PUBLISHED_ADDRESSES, is_link_local};
pub use agent::Agent;
pub use commit::{Backlog, MAX_WAITING_REQUESTS, Request, Transaction, WriteError};
pub use discovery::{Channel, DiscoveryStatus, channels};
pub use findings::{Finding, Gathering, views_of};
pub use history::{FOREIGN_HOLD_MS, ForeignRecords, History};
pub use identity::DuplicateIdentity;
pub use keyring::{KeyChange, KeyError, KeyId, Keyring, MAX_KEYS, PeersBehind, SecretKey};
pub use output::{Datagram, File, Output, Reply, Ticket};
pub use registry::{
    Check, Health, Instance, Provenance, RegistryError, RegistryStatus, Selector, check_limits,
    node_record_name,
};
pub use restore::{FolderState, FromBackup, OwnFiles, Restoration, restore};
pub use serial::{MAX_SERIAL_MARKS, RETRANSFER_ADVICE, Serials};
pub use source::{Commit, CommitJob};
pub use start::{Past, Settings, Stored};
pub use survey::{MAX_ORDERED_NAMES, Survey, TOO_FAR};
pub use view::{Publication, Status, View};
