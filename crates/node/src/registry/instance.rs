//! Reading a registration as an operator gives it.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Result, ensure};
use ringdns_agent::Instance;
use ringdns_core::internal::rtype::{PTR, SOA};
use ringdns_core::{Name, Record};
use ringdns_dns::text;

use super::check::Check;
use crate::model::Registration;

/// Short enough that caches soon forget a failed instance, and long enough to absorb a burst.
const DEFAULT_TTL: u32 = 5;
const MAX_TTL: u32 = i32::MAX as u32;
const DEFAULT_MS: u64 = 1000;
const ALLOWED_MS: RangeInclusive<u64> = 100..=3_600_000;

/// Names are read against `zones`, as on the command line.
pub(crate) fn parse(given: &Registration, zones: &[Name]) -> Result<Instance> {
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
    let check = given.check.clone().map(|target| ringdns_agent::Check {
        target,
        interval_ms,
        timeout_ms,
    });
    check.as_ref().map(parse_check).transpose()?;
    Ok(Instance {
        record: Record {
            name,
            rtype,
            ttl,
            rdata,
        },
        spelled_name,
        check,
        health: None,
        is_from_config: false,
    })
}

pub(super) fn parse_check(check: &ringdns_agent::Check) -> Result<Check> {
    let [interval, timeout] = [check.interval_ms, check.timeout_ms].map(Duration::from_millis);
    Check::parse(&check.target, interval, timeout).map_err(anyhow::Error::msg)
}
