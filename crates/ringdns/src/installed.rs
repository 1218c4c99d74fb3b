//! The node that a package installed. Commands go to it when the user has no node of their own.

use std::path::{Path, PathBuf};

use anyhow::Result;

const CONFIG: &str = "/etc/ringdns/ringdns.toml";
const DATA: &str = "/var/lib/ringdns";

fn is_default_node() -> bool {
    let has_own_node = ringdns_node::data_folder(None).is_ok_and(|folder| folder.exists());
    !has_own_node && Path::new(DATA).is_dir()
}

/// The folder that was asked for, or else the user's own, or else the package's.
pub fn data_folder(chosen: Option<PathBuf>) -> Result<PathBuf> {
    ringdns_node::data_folder(chosen.or_else(|| is_default_node().then(|| DATA.into())))
}

pub fn config_file() -> Option<PathBuf> {
    (is_default_node() && Path::new(CONFIG).is_file()).then(|| CONFIG.into())
}
