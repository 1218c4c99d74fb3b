//! One registration: a record that a node serves while its check passes.

use std::collections::BTreeSet;

use ringdns_core::{Name, Record, comparable_rdata};

const MAX_REGISTRATIONS: usize = 1024;
/// Each check may hold two connections open, and a process often has only 1,024 descriptors.
const MAX_CHECKS: usize = 128;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Instance {
    pub record: Record,
    /// The owner name in wire form and in the letter case that was given, which browsers show.
    pub spelled_name: Vec<u8>,
    /// Instances with equal checks share one run of it, and so come and go together.
    pub check: Option<Check>,
    pub health: Health,
    pub is_from_config: bool,
}

/// A health check, which the driver runs.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Check {
    pub target: String,
    pub interval_ms: u64,
    pub timeout_ms: u64,
}

/// The last result of a check, with the cause of a failure. `None` until there is one.
pub type Health = Option<Result<(), String>>;

/// Picks the instances at a name, and of a type and with some data if those are given.
#[derive(Debug, Clone)]
pub struct Selector {
    pub name: Name,
    pub rtype: Option<u16>,
    pub rdata: Option<Vec<u8>>,
}

impl Instance {
    pub(super) fn matches(&self, name: &Name, rtype: Option<u16>, rdata: Option<&[u8]>) -> bool {
        let ours = &self.record;
        let comparable = |rdata| comparable_rdata(ours.rtype, rdata);
        ours.name == *name
            && rtype.is_none_or(|rtype| rtype == ours.rtype)
            && rdata.is_none_or(|rdata| comparable(rdata) == comparable(&ours.rdata))
    }

    /// Whether this is a registration of that record, whatever the TTL.
    pub fn is_of(&self, record: &Record) -> bool {
        self.matches(&record.name, Some(record.rtype), Some(&record.rdata))
    }

    /// `None` until its first check has ended. An instance with no check is healthy.
    pub(super) fn is_healthy(&self) -> Option<bool> {
        match self.check {
            None => Some(true),
            Some(_) => self.health.as_ref().map(Result::is_ok),
        }
    }
}

pub(super) fn checks_of(instances: &[Instance]) -> BTreeSet<Check> {
    instances.iter().filter_map(|it| it.check.clone()).collect()
}

/// Refuses a list of registrations that is beyond the limits.
pub fn check_limits(instances: &[Instance]) -> Result<(), String> {
    if instances.len() > MAX_REGISTRATIONS {
        return Err(format!(
            "a node may have at most {MAX_REGISTRATIONS} registrations"
        ));
    }
    if checks_of(instances).len() > MAX_CHECKS {
        return Err(format!(
            "a node may run at most {MAX_CHECKS} different checks"
        ));
    }
    Ok(())
}
