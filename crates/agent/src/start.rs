//! What a node starts from: its settings, and what its disk holds.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ringdns_core::{Config, Contact, Identity, Name, Node, Replica, Write};

use crate::address::Address;
use crate::commit::Backlog;
use crate::history::History;
use crate::keyring::{KeyId, Keyring};
use crate::registry::Instance;
use crate::restore::FromBackup;

/// What the operator and the host decide.
#[derive(Debug, Clone)]
pub struct Settings {
    pub protocol: Config,
    /// The zones to create if they are missing.
    pub zones: Vec<Name>,
    /// The name of the node record. With `None`, the node publishes none.
    pub node_name: Option<Name>,
    /// What the peer socket is bound to.
    pub peer: SocketAddr,
    /// The addresses for the node record. If there are none, the best of the host's are taken.
    pub advertise: Vec<IpAddr>,
    /// The host's addresses at the start.
    pub addresses: Vec<Address>,
    /// The registrations of the config file.
    pub registrations: Vec<Instance>,
    /// Whether there is a cluster to join, though the names of its seeds may have yet to resolve.
    pub has_seeds: bool,
    /// Whether stored writes that others replace are left on disk. After a node has lost its
    /// administrator's key, they are what a revocation would bring back.
    pub keeps_superseded: bool,
}

/// What the node's disk holds.
#[derive(Debug, Clone)]
pub struct Stored {
    /// The stored signing key, with an incarnation that is new for this start.
    pub identity: Identity,
    pub keyring: Arc<Keyring>,
    /// What `writes` are loaded into. It carries the administrator's key, if there is one.
    pub replica: Replica,
    pub writes: Vec<Write>,
    pub contacts: Vec<Contact>,
    pub coverage: Option<Vec<u8>>,
    pub address_book: Vec<Contact>,
    pub registrations: Vec<Instance>,
    pub past: Past,
}

/// What a data folder knows of its earlier runs.
#[derive(Debug, Clone, Default)]
pub struct Past {
    pub history: History,
    /// The cluster keys that its key files show it to have had. Release 0.1.0 kept no history.
    pub filed_keys: Vec<KeyId>,
    pub from_backup: FromBackup,
}

impl Past {
    /// Every cluster key that the folder is known to have had.
    pub fn keys(&self) -> Vec<KeyId> {
        [&self.history.keys[..], &self.filed_keys].concat()
    }
}

/// Starts the core, with the configured zones. Also returns what the first commit is to store.
/// It takes the records out of `stored`.
pub(crate) fn start_core(
    settings: &Settings,
    stored: &mut Stored,
    seed: [u8; 32],
) -> (Node, Backlog) {
    let (mut replica, mut backlog) = (std::mem::take(&mut stored.replica), Backlog::default());
    let mut superseded = ringdns_core::Delta::default();
    superseded.dropped = replica.load(std::mem::take(&mut stored.writes));
    if !settings.keeps_superseded {
        backlog.note(&superseded);
    }
    warn_of_quarantine(&replica);
    backlog.note(&replica.merge(settings.zones.iter().map(Write::zone_genesis)));

    let config = settings.protocol.clone();
    let mut core = Node::new(0, config, &stored.identity, seed, replica, &stored.contacts);
    if let Some(coverage) = &stored.coverage {
        core.restore_knowledge(coverage);
    }
    core.restore_address_book(&stored.address_book);
    if settings.has_seeds {
        core.expect_seeds();
    }
    (core, backlog)
}

fn warn_of_quarantine(replica: &Replica) {
    if replica.policy().is_some()
        && let count @ 1.. = replica.ungranted().values().sum::<usize>()
    {
        tracing::warn!(
            "{count} stored writes have no grant; they stay on disk, and are served once it comes. \
             `ringdns grants` lists their writers"
        );
    }
}
