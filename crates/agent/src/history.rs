//! Under which cluster keys and which id a store has been used, and what follows from a change.
//!
//! Records spread to whoever has the node's key, and cannot be called back. So a node that holds
//! records, and is started under a key that it has never had, warns and keeps to itself for a while.

use ringdns_core::{NameView, NodeId, Replica, Write};

use crate::keyring::{KeyId, Keyring};

/// The oldest are forgotten.
const MAX_KEY_IDS: usize = 256;
/// How long a node with another cluster's records keeps to itself: time for an operator to read the
/// warning and stop it, yet not long for a change of keys that is meant.
pub const FOREIGN_HOLD_MS: u64 = 20_000;

/// What a store remembers of the runs that have used it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct History {
    /// The oldest first.
    pub keys: Vec<KeyId>,
    pub node: Option<NodeId>,
    /// The id before that one, if the node has lost its key or had to give it up.
    pub former_node: Option<NodeId>,
    /// Whether the live records under that id have yet to be withdrawn.
    pub is_taking_over: bool,
}

impl History {
    /// The history once a node with this id and these keys has run.
    pub fn after(&self, node: NodeId, keyring: &Keyring) -> Self {
        let mut keys = self.keys.clone();
        keys.extend(keyring.ids().filter(|id| !self.keys.contains(id)));
        keys.drain(..keys.len().saturating_sub(MAX_KEY_IDS));
        let former_node = self.node.filter(|last| *last != node);
        Self {
            keys,
            node: Some(node),
            former_node: former_node.or(self.former_node),
            is_taking_over: self.is_taking_over || former_node.is_some(),
        }
    }

    /// The former id whose live records a node with this id is to withdraw.
    pub(crate) fn to_take_over(&self, node: NodeId) -> Option<NodeId> {
        let pending = self.former_node.filter(|_| self.is_taking_over);
        self.node.filter(|last| *last != node).or(pending)
    }
}

/// What a node holds from before it was started under a cluster key that it had never had.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ForeignRecords {
    pub names: usize,
    pub registrations: usize,
    /// Whether the node still keeps to itself.
    pub is_held: bool,
}

impl ForeignRecords {
    /// `None` if the node has had one of its keys before, if nothing is known of its `earlier`
    /// keys, or if it has nothing to spread. Only otherwise does it read the records.
    pub fn find(
        earlier: &[KeyId],
        keyring: &Keyring,
        replica: &Replica,
        registrations: usize,
    ) -> Option<Self> {
        if earlier.is_empty() || keyring.ids().any(|id| earlier.contains(&id)) {
            return None;
        }
        let is_written = |view: &NameView| {
            let is_genesis = |write: &Write| *write == Write::zone_genesis(&view.name);
            !view.rrsets.is_empty()
                && (view.serial_base.is_none() || !replica.writes_to(&view.name).all(is_genesis))
        };
        let names = replica.without_owned().views().filter(is_written).count();
        (names + registrations > 0).then_some(Self {
            names,
            registrations,
            is_held: true,
        })
    }

    /// What has happened, for the log, `status` and the doctor.
    pub fn cause(&self) -> String {
        let (names, registrations) = (self.names, self.registrations);
        let fate = match self.is_held {
            true => format!(
                "The node talks to no other for its first {} s, and then they spread for good",
                FOREIGN_HOLD_MS / 1000
            ),
            false => "They are now shared with the nodes that have this key".into(),
        };
        format!(
            "this data folder was started under a cluster key that it had never had, with {names} \
             names and {registrations} registrations from another key. {fate}"
        )
    }

    pub fn cure(&self) -> &'static str {
        match self.is_held {
            true => {
                "If they belong to another cluster, stop the node now, and start it with an empty \
                 --data folder or with its old key. If this is meant, wait, or run `ringdns key \
                 add` with the key's file"
            }
            false => {
                "If that was meant, nothing is to be done. If not, find them with `ringdns list` \
                 and `ringdns registrations`, and remove them"
            }
        }
    }
}

/// The history as it is being kept, and the hold on foreign records.
#[derive(Debug, Clone)]
pub(crate) struct Admission {
    history: History,
    foreign: Option<ForeignRecords>,
}

impl Admission {
    pub fn new(history: History, foreign: Option<ForeignRecords>) -> Self {
        if let Some(foreign) = foreign {
            tracing::warn!("{}. {}", foreign.cause(), foreign.cure());
        }
        Self { history, foreign }
    }

    pub fn foreign(&self) -> Option<ForeignRecords> {
        self.foreign
    }

    /// Whether the node is to exchange no packets.
    pub fn is_held(&self) -> bool {
        self.foreign.is_some_and(|it| it.is_held)
    }

    pub fn next_deadline_ms(&self) -> Option<u64> {
        self.is_held().then_some(FOREIGN_HOLD_MS)
    }

    /// Ends the hold. Returns whether there was one.
    pub fn release(&mut self) -> bool {
        let Some(foreign) = self.foreign.as_mut().filter(|it| it.is_held) else {
            return false;
        };
        foreign.is_held = false;
        tracing::warn!("{}", foreign.cause());
        true
    }

    /// The history to store, if it has changed. A node that is stopped during the hold must be held
    /// again at its next start, so until then nothing is noted.
    pub fn note_run(
        &mut self,
        node: NodeId,
        keyring: &Keyring,
        is_taking_over: bool,
    ) -> Option<History> {
        let next = History {
            is_taking_over,
            ..self.history.after(node, keyring)
        };
        (!self.is_held() && next != self.history).then(|| {
            self.history = next;
            self.history.clone()
        })
    }
}
