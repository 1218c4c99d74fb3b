//! What a restore puts beside the backup's records: which keys and which registrations.
//!
//! Old records do no harm, since later writes replace them. Keys and registrations are the node's
//! alone, so whatever is known of their later state must be kept.

use std::collections::BTreeSet;

use ringdns_core::internal::Roster;
use ringdns_core::{NodeId, Replica};

use crate::history::History;
use crate::keyring::{KeyId, Keyring, SecretKey};
use crate::registry::Provenance;

/// What a data folder knows of the backup that it was restored from.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct FromBackup {
    /// The cluster keys of the backup. Any of them may have been retired since.
    pub keys: Vec<KeyId>,
    pub registrations: Option<Provenance>,
}

/// The small files that a restore decides on. One that is missing or damaged is `None`. `L` is the
/// driver's form of a list of registrations.
#[derive(Debug, Clone)]
pub struct OwnFiles<L> {
    pub cluster_key: Option<SecretKey>,
    pub keyring: Option<Keyring>,
    pub registrations: Option<L>,
    pub from_backup: FromBackup,
}

/// A backup, or the data folder that it is to replace.
#[derive(Debug, Clone)]
pub struct FolderState<L> {
    pub files: OwnFiles<L>,
    /// The id that its `node.key` gives.
    pub node: Option<NodeId>,
    /// `None` if the store is missing or damaged.
    pub store: Option<(History, Replica)>,
}

/// What a restore is to write, and where that came from.
#[derive(Debug, Clone)]
pub struct Restoration<L> {
    pub files: OwnFiles<L>,
    /// Whether the folder is the backed-up node's own, from a time that is not known to be earlier.
    pub is_later_life: bool,
    pub keeps_keys: bool,
    pub keeps_registrations: bool,
}

impl<L> FolderState<L> {
    fn history(&self) -> Option<&History> {
        self.store.as_ref().map(|(history, _)| history)
    }

    fn ids(&self) -> impl Iterator<Item = NodeId> {
        let stored = self.history().map(|it| [it.node, it.former_node]);
        (self.node.into_iter()).chain(stored.into_iter().flatten().flatten())
    }

    fn generation(&self, node: NodeId) -> Option<u64> {
        let (_, replica) = self.store.as_ref()?;
        Some(Roster::latest_generation(node, replica))
    }

    /// Every cluster key that it has had.
    fn known_keys(&self) -> BTreeSet<KeyId> {
        let own = self.files.cluster_key.as_ref().map(SecretKey::id);
        let in_ring = self.files.keyring.iter().flat_map(Keyring::known);
        let stored = self.history().into_iter().flat_map(|it| it.keys.clone());
        own.into_iter().chain(in_ring).chain(stored).collect()
    }

    fn retired_keys(&self) -> BTreeSet<KeyId> {
        let rings = self.files.keyring.iter();
        rings.flat_map(Keyring::retired).copied().collect()
    }

    fn has_keys(&self) -> bool {
        self.files.cluster_key.is_some() || self.files.keyring.is_some()
    }

    /// Whether it has been through every change of keys that `other` has, and through more.
    fn has_later_keys_than(&self, other: &Self) -> bool {
        let ours = (self.known_keys(), self.retired_keys());
        let theirs = (other.known_keys(), other.retired_keys());
        ours != theirs && ours.0.is_superset(&theirs.0) && ours.1.is_superset(&theirs.1)
    }
}

/// Decides a restore of `backup` over `folder`, which may be empty.
///
/// The folder's keys stay if it is of the same node or cluster, and its registrations if it is of
/// the same node, unless the backup's are provably later. A folder that has only had a first start
/// has keys of its own making, and those go.
pub fn restore<L>(backup: FolderState<L>, folder: FolderState<L>) -> Restoration<L> {
    let node = backup.ids().next();
    let is_same_node = folder.ids().any(|id| Some(id) == node);
    let generation = node.and_then(|node| backup.generation(node));
    let is_earlier = node
        .and_then(|node| folder.generation(node))
        .zip(generation);
    let is_later_life = is_same_node && is_earlier.is_none_or(|(ours, theirs)| ours >= theirs);
    let keeps_registrations = is_later_life && folder.files.registrations.is_some();

    let backups_keys = backup.known_keys();
    let is_related = is_same_node || !folder.known_keys().is_disjoint(&backups_keys);
    let keeps_keys = is_related && folder.has_keys() && !backup.has_later_keys_than(&folder);

    let (backup, folder) = (backup.files, folder.files);
    let (cluster_key, keyring, keys) = match keeps_keys {
        true => {
            // A node that had its key in its folder still needs one there.
            let newest = || folder.keyring.as_ref()?.secrets().next().cloned();
            let own = (folder.cluster_key.clone()).or_else(|| backup.cluster_key.and(newest()));
            (own, folder.keyring, folder.from_backup.keys)
        }
        false => (
            backup.cluster_key,
            backup.keyring,
            Vec::from_iter(backups_keys),
        ),
    };
    let (registrations, provenance) = match keeps_registrations {
        true => (folder.registrations, folder.from_backup.registrations),
        false => {
            let of_backup = node
                .zip(generation)
                .filter(|_| backup.registrations.is_some());
            let provenance = of_backup.map(|(node, generation)| Provenance {
                node,
                generation,
                renewed: BTreeSet::new(),
            });
            (backup.registrations, provenance)
        }
    };
    let from_backup = FromBackup {
        keys,
        registrations: provenance,
    };
    Restoration {
        files: OwnFiles {
            cluster_key,
            keyring,
            registrations,
            from_backup,
        },
        is_later_life,
        keeps_keys,
        keeps_registrations,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keyring::KeyChange;

    fn key(byte: u8) -> SecretKey {
        SecretKey([byte; 32])
    }

    /// A node's folder after it has rotated through some keys.
    fn folder(node: u128, keys: &[u8], registrations: &'static str) -> FolderState<&'static str> {
        let rotate = |ring: Keyring, byte: &u8| {
            let added = ring.changed(KeyChange::Add(key(*byte))).unwrap();
            added.changed(KeyChange::RetireOld).unwrap()
        };
        let ring = keys[1..].iter().fold(Keyring::new(key(keys[0])), rotate);
        FolderState {
            files: OwnFiles {
                cluster_key: keys.last().map(|byte| key(*byte)),
                keyring: (keys.len() > 1).then_some(ring),
                registrations: Some(registrations),
                from_backup: FromBackup::default(),
            },
            node: Some(NodeId(node)),
            store: Some(Default::default()),
        }
    }

    #[test]
    fn the_later_keys_win_but_not_those_of_a_stranger() {
        for (node, keys, expected_key, expected_list) in [
            (1, &[1, 2, 3][..], 3, "folder"),
            (1, &[1], 2, "folder"),
            (1, &[9], 9, "folder"),
            (2, &[2, 3], 3, "backup"),
            (2, &[9], 2, "backup"),
        ] {
            let files = restore(folder(1, &[1, 2], "backup"), folder(node, keys, "folder")).files;
            assert_eq!(files.cluster_key, Some(key(expected_key)), "{keys:?}");
            assert_eq!(files.registrations, Some(expected_list), "{keys:?}");
            let is_in_doubt = files.from_backup.registrations.is_some();
            assert_eq!(is_in_doubt, expected_list == "backup");
            assert_eq!(files.from_backup.keys.is_empty(), expected_key != 2);
        }
    }

    #[test]
    fn a_folder_whose_store_is_damaged_still_has_its_retired_keys() {
        let mut damaged = folder(1, &[1, 2], "folder");
        (damaged.store, damaged.files.cluster_key) = (None, None);
        let files = restore(folder(1, &[1], "backup"), damaged).files;
        assert_eq!(files.keyring.unwrap().retired(), [key(1).id()]);
        assert_eq!(files.cluster_key, Some(key(2)));
        assert_eq!(files.registrations, Some("folder"));
    }
}
