//! What the agent asks of its driver.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;

use ringdns_core::{Event, Traffic};

use crate::commit::WriteError;
use crate::discovery::Channel;
use crate::keyring::{KeyError, KeyId, Keyring, SecretKey};
use crate::registry::{Check, Instance, Provenance, RegistryError};
use crate::source::CommitJob;
use crate::survey::Survey;
use crate::view::Publication;

/// `R` is the driver's kind of write request.
#[derive(Debug, Clone)]
pub enum Output<R> {
    /// Seal and send a packet. It may be lost.
    Send(Datagram),
    /// Send a multicast DNS message on a channel. It may be lost.
    Multicast(Box<Channel>, Vec<u8>),
    /// Draft the job, store its changes, and call `Agent::handle_commit`. One is out at a time.
    Commit(Box<CommitJob<R>>),
    /// Replace a file, atomically and durably, and call `Agent::handle_saved`.
    Save(File),
    /// Build the next view, write its new serial marks, and put it in place. Then call
    /// `Agent::handle_serials` and `Agent::handle_published`.
    Publish(Box<Publication>),
    /// From now on, open packets with these keys.
    UseKeys(Arc<Keyring>),
    /// From now on run exactly these checks, and report to `Agent::handle_health`.
    RunChecks(BTreeSet<Check>),
    /// A request has ended. With `Ok`, what it wrote is on disk and in the published view.
    Acknowledge(R, Result<(), WriteError>),
    /// A command has ended.
    Reply(Ticket, Reply),
    /// What the core reported. The agent has acted on it; it is here for logs and counters.
    Event(Event),
    /// The node's zones and its own records are published, or have been refused.
    Ready,
    /// After `Agent::leave`: other nodes have confirmed all that this one held.
    Left,
    /// After `Agent::stop`: the last commit has ended, and nothing more will come.
    Stopped,
}

/// A packet for a peer.
#[derive(Debug, Clone)]
pub struct Datagram {
    pub to: SocketAddr,
    pub payload: Vec<u8>,
    /// The cluster key to seal it with.
    pub key: KeyId,
    /// `None` for a packet about keys, which is no message of the core.
    pub kind: Option<Traffic>,
}

/// A small file of the data folder, with its new content.
#[derive(Debug, Clone)]
pub enum File {
    NodeKey(SecretKey),
    Keyring(Arc<Keyring>),
    /// Those from the config file are not to be saved.
    Registrations(Arc<Vec<Instance>>, Option<Provenance>),
}

/// Pairs a command with its reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub(crate) u64);

#[derive(Debug, Clone)]
pub enum Reply {
    Surveyed(Result<Survey, WriteError>),
    /// The instance that was added, or those that were removed.
    Registry(Result<Vec<Instance>, RegistryError>),
    Keys(Result<(), KeyError>),
}
