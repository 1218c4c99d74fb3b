//! `ringdns restore`, with the decision that the command makes.

use std::sync::Arc;

use ringdns_agent::{FolderState, Instance, OwnFiles};
use ringdns_core::{Identity, Replica};

use super::disk::Files;
use super::{DataFolder, HostIndex, Network};

fn state_of(DataFolder(disk, files): &DataFolder) -> FolderState<Arc<Vec<Instance>>> {
    let mut replica = Replica::new();
    replica.load(disk.writes.iter().cloned().collect());
    FolderState {
        files: OwnFiles {
            cluster_key: None,
            keyring: files.keyring.as_deref().cloned(),
            registrations: Some(Arc::clone(&files.registrations)),
            from_backup: files.from_backup.clone(),
        },
        node: Some(Identity::new(&disk.secret, 0).id()),
        store: Some((files.history.clone(), replica)),
    }
}

impl Network {
    /// Stops a host's node, and restores a backup over its data folder. Wipe the host first, for a
    /// disk that has died.
    pub(crate) fn restore_backup(&mut self, host: HostIndex, backup: DataFolder) {
        self.crash(host);
        let replaced = state_of(&self.hosts[host].copy_folder());
        let own = ringdns_agent::restore(state_of(&backup), replaced).files;
        let DataFolder(disk, Files { history, .. }) = backup;
        let files = Files {
            keyring: own.keyring.map(Arc::new),
            registrations: own.registrations.unwrap_or_default(),
            from_backup: own.from_backup,
            history,
            serials: self.hosts[host].files.serials.clone(),
        };
        self.hosts[host].restore_folder(DataFolder(disk, files));
    }
}
