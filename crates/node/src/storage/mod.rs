//! Everything that a node keeps on disk: the data folder, the store, its keys, and backups.

pub(crate) mod admin_marker;
pub mod backup;
mod config_file;
pub(crate) mod folder;
mod keyring;
pub(crate) mod registrations;
pub(crate) mod secret;
pub(crate) mod serials;
pub(crate) mod store;
