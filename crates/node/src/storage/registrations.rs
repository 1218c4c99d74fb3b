//! The file that keeps a node's registrations across restarts.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use ringdns_agent::Instance;
use ringdns_core::internal::rtype::PTR;
use ringdns_dns::text;

use crate::model::Registration;
use crate::sys::files;

const MAX_FILE_BYTES: usize = 1 << 20;

/// An instance as text, with full names and every default filled in.
pub(crate) fn describe(instance: &Instance) -> Registration {
    let (record, check) = (&instance.record, instance.check.as_ref());
    Registration {
        name: text::format_rdata(PTR, &instance.spelled_name),
        rtype: text::type_name(record.rtype).into_owned(),
        value: text::format_rdata(record.rtype, &record.rdata),
        ttl: Some(record.ttl),
        check: check.map(|check| check.target.clone()),
        interval_ms: check.map(|check| check.interval_ms),
        timeout_ms: check.map(|check| check.timeout_ms),
    }
}

/// Reads the file, if there is one, with `parse` as the reverse of [`describe`].
pub(crate) fn load(
    path: &Path,
    parse: impl Fn(&Registration) -> Result<Instance>,
) -> Result<Vec<Instance>> {
    if !path.exists() {
        return Ok(Vec::new());
    }
    let instances = read(path).and_then(|stored| stored.iter().map(parse).collect());
    instances.map_err(|error| {
        anyhow!(
            "cannot read the registrations in {}: {error:#}. Restore the file, or move it away \
             and run `ringdns register` again.",
            path.display()
        )
    })
}

pub(super) fn read(path: &Path) -> Result<Vec<Registration>> {
    let text = files::read_text(path)?;
    // A power cut can leave zero bytes after a file's real end.
    Ok(serde_json::from_str(text.trim_end_matches('\0'))?)
}

/// The file's content, which leaves out the registrations of the config file.
pub(crate) fn encode<'a>(instances: impl Iterator<Item = &'a Instance>) -> Result<Vec<u8>> {
    let stored = instances.filter(|instance| !instance.is_from_config);
    let json = serde_json::to_vec_pretty(&Vec::from_iter(stored.map(describe)))?;
    ensure!(
        json.len() <= MAX_FILE_BYTES,
        "a node's registrations may take at most 1 MiB"
    );
    Ok(json)
}

pub(super) fn save(path: &Path, instances: &[Instance]) -> Result<()> {
    let json = encode(instances.iter())?;
    let fill = |new: &Path| Ok(files::create_private(new, &json)?);
    files::install(path, fill).with_context(|| format!("cannot write {}", path.display()))
}
