//! One registration, and the file that keeps them across restarts.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use ringdns_core::{Name, Record, comparable_rdata};
use ringdns_dns::text;

use super::check::{Check, Health, Monitor};
use super::{PTR, Registration};
use crate::model::SOA;
use crate::sys::files;

/// Caches forget a failed instance soon, and still absorb a burst of queries.
const DEFAULT_TTL: u32 = 5;
const MAX_TTL: u32 = i32::MAX as u32;
const DEFAULT_MS: u64 = 1000;
const ALLOWED_MS: RangeInclusive<u64> = 100..=3_600_000;
const MAX_FILE_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct Instance {
    /// With full names and every default filled in.
    pub(crate) registration: Registration,
    pub(crate) record: Record,
    pub(crate) is_from_config: bool,
    /// The owner name in the letter case that was given, which service browsers show.
    pub(super) spelled_name: Vec<u8>,
    pub(super) check: Option<Check>,
    pub(super) monitor: Option<Arc<Monitor>>,
}

impl Instance {
    /// Names are read against `zones`, as on the command line.
    pub(crate) fn parse(given: &Registration, zones: &[Name]) -> Result<Self> {
        let name = text::parse_typed_name(&given.name, zones)?;
        let rtype = text::parse_type(&given.rtype)?;
        ensure!(rtype != SOA, "an SOA cannot be a live record; use `set`");
        let rdata = text::parse_typed_rdata(rtype, &given.value, zones)?;
        let ttl = given.ttl.unwrap_or(DEFAULT_TTL);
        ensure!(ttl <= MAX_TTL, "a TTL may be at most {MAX_TTL}, not {ttl}");
        let spelled_name = text::parse_typed_rdata(PTR, &given.name, zones).ok();
        let spelled_name = spelled_name.filter(|it| it.eq_ignore_ascii_case(name.as_wire()));
        let spelled_name = spelled_name.unwrap_or_else(|| name.as_wire().to_vec());

        let milliseconds = |what: &str, given_ms: Option<u64>| {
            let ms = given_ms.unwrap_or(DEFAULT_MS);
            ensure!(
                given.check.is_some() || given_ms.is_none(),
                "{what} needs a check"
            );
            ensure!(
                ALLOWED_MS.contains(&ms),
                "{what} must be from 100 to 3600000 ms, not {ms}"
            );
            Ok(ms)
        };
        let interval_ms = milliseconds("an interval", given.interval_ms)?;
        let timeout_ms = milliseconds("a timeout", given.timeout_ms)?;
        let [interval, timeout] = [interval_ms, timeout_ms].map(Duration::from_millis);
        let check = (given.check.as_deref()).map(|target| Check::parse(target, interval, timeout));
        let check = check.transpose().map_err(anyhow::Error::msg)?;
        Ok(Self {
            registration: Registration {
                name: text::format_rdata(PTR, &spelled_name),
                rtype: text::type_name(rtype).into_owned(),
                value: text::format_rdata(rtype, &rdata),
                ttl: Some(ttl),
                check: given.check.clone(),
                interval_ms: check.is_some().then_some(interval_ms),
                timeout_ms: check.is_some().then_some(timeout_ms),
            },
            record: Record {
                name,
                rtype,
                ttl,
                rdata,
            },
            is_from_config: false,
            spelled_name,
            check,
            monitor: None,
        })
    }

    /// Whether it is at the name, and of the type and with the data if those are given.
    pub(crate) fn matches(&self, name: &Name, rtype: Option<u16>, rdata: Option<&[u8]>) -> bool {
        let ours = &self.record;
        let comparable = |rdata| comparable_rdata(ours.rtype, rdata);
        ours.name == *name
            && rtype.is_none_or(|rtype| rtype == ours.rtype)
            && rdata.is_none_or(|rdata| comparable(rdata) == comparable(&ours.rdata))
    }

    pub(super) fn is_of(&self, record: &Record) -> bool {
        self.matches(&record.name, Some(record.rtype), Some(&record.rdata))
    }

    /// One with no check is healthy.
    pub(crate) fn health(&self) -> Health {
        let monitor = self.monitor.as_ref();
        monitor.map_or(Some(Ok(())), |monitor| monitor.health.borrow().clone())
    }
}

pub(super) fn load(path: &Path) -> Result<Vec<Instance>> {
    if !path.exists() {
        return Ok(Vec::new());
    }
    let read = || -> Result<Vec<Instance>> {
        let text = files::read_text(path)?;
        // A power cut can leave zero bytes after a file's real end.
        let stored: Vec<Registration> = serde_json::from_str(text.trim_end_matches('\0'))?;
        let parse = |stored| Instance::parse(stored, &[Name::root()]);
        stored.iter().map(parse).collect()
    };
    read().map_err(|error| {
        anyhow!(
            "cannot read the registrations in {}: {error:#}. Restore the file, or move it away \
             and run `ringdns register` again.",
            path.display()
        )
    })
}

pub(super) fn encode(instances: &[Instance]) -> Result<Vec<u8>> {
    let stored = instances.iter().filter(|it| !it.is_from_config);
    let json = serde_json::to_vec_pretty(&Vec::from_iter(stored.map(|it| &it.registration)))?;
    ensure!(
        json.len() <= MAX_FILE_BYTES,
        "a node's registrations may take at most 1 MiB"
    );
    Ok(json)
}

pub(super) fn save(path: &Path, json: &[u8]) -> Result<()> {
    let fill = |new: &Path| Ok(files::create_private(new, json)?);
    files::install(path, fill).with_context(|| format!("cannot write {}", path.display()))
}
