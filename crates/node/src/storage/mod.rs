//! Everything that a node keeps on disk: the data folder, the store, its keys, and backups.

pub(crate) mod admin_marker;
pub mod backup;
mod config_file;
pub(crate) mod control_socket;
pub(crate) mod folder;
mod from_backup;
mod keyring;
pub(crate) mod registrations;
mod restore;
pub(crate) mod secret;
pub(crate) mod serials;
pub(crate) mod store;
mod swap;
