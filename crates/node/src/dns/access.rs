//! The TSIG keys, and the rules that say who may update or transfer a zone.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use ringdns_core::Name;
use ringdns_dns::exchange::{Action, Rule};
use ringdns_dns::transfer::Credentials;
use ringdns_dns::tsig::{Key, parse_keys};

use crate::config::sections::{RecordType, Source};
use crate::config::{Config, ZoneName};
use crate::sys::files::read_text;

pub(super) fn names(names: &[ZoneName]) -> Vec<Name> {
    names.iter().map(|name| name.0.clone()).collect()
}

/// The TSIG keys, by name.
pub(super) struct Keys(pub BTreeMap<Name, Arc<Key>>);

impl Keys {
    pub fn load(paths: &[PathBuf]) -> Result<Self> {
        let mut keys = BTreeMap::new();
        for path in paths {
            let shown = path.display();
            let in_file = parse_keys(&read_text(path)?)
                .with_context(|| format!("{shown} is not a TSIG key file"))?;
            for key in in_file {
                if let Some(duplicate) = keys.insert(key.name().clone(), Arc::new(key)) {
                    bail!(
                        "{shown} defines the TSIG key {} a second time",
                        duplicate.name()
                    );
                }
            }
            if path.metadata()?.permissions().mode() & 0o007 != 0 {
                tracing::warn!(
                    "other users can open the TSIG key in {shown}: run `chmod o= {shown}`"
                );
            }
        }
        Ok(Self(keys))
    }

    fn get(&self, section: &str, name: Option<&ZoneName>) -> Result<Option<Arc<Key>>> {
        let find = |ZoneName(name): &ZoneName| {
            let key = self.0.get(name).cloned();
            key.with_context(|| {
                format!("[[{section}]] names the key {name}, which no --tsig-key-file defines")
            })
        };
        name.map(find).transpose()
    }

    pub fn credentials(&self, section: &str, name: Option<&ZoneName>) -> Result<Credentials> {
        self.get(section, name).map(Credentials::new)
    }

    pub fn rules(&self, config: &Config) -> Result<Vec<Rule>> {
        let rule = |section,
                    action,
                    key: &Option<ZoneName>,
                    from: &[Source],
                    tops,
                    types: &[RecordType]| {
            if key.is_none() && from.is_empty() {
                bail!("[[{section}]] needs a `key`, a `from`, or both");
            }
            Ok(Rule {
                action,
                key: self
                    .get(section, key.as_ref())?
                    .map(|key| key.name().clone()),
                sources: from.iter().map(|source| source.0).collect(),
                names: names(tops),
                types: types.iter().map(|rtype| rtype.0).collect(),
            })
        };
        let updates = config.allow_update.iter().map(|allow| {
            rule(
                "allow-update",
                Action::Update,
                &allow.key,
                &allow.from,
                &allow.names,
                &allow.types,
            )
        });
        let transfers = config.allow_transfer.iter().map(|allow| {
            rule(
                "allow-transfer",
                Action::Transfer,
                &allow.key,
                &allow.from,
                &allow.zones,
                &[],
            )
        });
        updates.chain(transfers).collect()
    }
}
