//! The file that says which of a folder's keys and registrations came from a backup.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use hex::FromHex;
use ringdns_agent::{FromBackup, Provenance};
use serde::{Deserialize, Serialize};

use crate::sys::files;

pub(super) const FILE: &str = "restored.json";

#[derive(Serialize, Deserialize)]
struct Saved {
    keys: Vec<String>,
    registrations: Option<SavedProvenance>,
}

#[derive(Serialize, Deserialize)]
struct SavedProvenance {
    node: String,
    generation: u64,
    renewed: Vec<String>,
}

pub(super) fn load(folder: &Path) -> Result<FromBackup> {
    let path = folder.join(FILE);
    if !path.exists() {
        return Ok(FromBackup::default());
    }
    let provenance = |saved: SavedProvenance| {
        anyhow::Ok(Provenance {
            node: saved.node.parse()?,
            generation: saved.generation,
            renewed: (saved.renewed.iter().map(FromHex::from_hex)).collect::<Result<_, _>>()?,
        })
    };
    let read = || {
        let saved: Saved = serde_json::from_str(files::read_text(&path)?.trim_end_matches('\0'))?;
        anyhow::Ok(FromBackup {
            keys: (saved.keys.iter().map(FromHex::from_hex)).collect::<Result<_, _>>()?,
            registrations: saved.registrations.map(provenance).transpose()?,
        })
    };
    read().map_err(|error| {
        anyhow!(
            "{} is damaged: {error:#}. Move it away, and check `ringdns key list` and `ringdns \
             registrations` once the node runs.",
            path.display()
        )
    })
}

pub(super) fn save(folder: &Path, state: &FromBackup) -> Result<()> {
    let provenance = |it: &Provenance| SavedProvenance {
        node: it.node.to_string(),
        generation: it.generation,
        renewed: it.renewed.iter().map(hex::encode).collect(),
    };
    let json = serde_json::to_vec_pretty(&Saved {
        keys: state.keys.iter().map(hex::encode).collect(),
        registrations: state.registrations.as_ref().map(provenance),
    })?;
    let path = folder.join(FILE);
    let fill = |new: &Path| Ok(files::create_private(new, &json)?);
    files::install(&path, fill).with_context(|| format!("cannot write {}", path.display()))
}

/// Replaces what the file says of the registrations, if that differs.
pub(super) fn save_provenance(folder: &Path, provenance: &Option<Provenance>) -> Result<()> {
    let mut state = load(folder)?;
    if state.registrations == *provenance {
        return Ok(());
    }
    state.registrations.clone_from(provenance);
    save(folder, &state)
}
