//! Judging a DNS answer by what has been promised.

use std::collections::BTreeSet;

use ringdns_core::Name;

use super::promises::{Calms, Promise, Promises, Value};
use crate::HostIndex;
use crate::chaos::messages::{Answer, DHCID, Verdict};
use crate::chaos::workload::names::may_be_hidden;

/// A query, with what its node was bound to when it was asked.
pub struct Question {
    pub host: HostIndex,
    pub name: Name,
    pub rtype: u16,
    /// The calms that the node could be held to know.
    pub calms: Calms,
    /// The values that it had to serve, and those that it must not.
    due: Vec<usize>,
    gone: BTreeSet<u32>,
}

impl Question {
    pub fn new(
        promises: &Promises,
        (host, calms): (HostIndex, Calms),
        name: &Name,
        rtype: u16,
    ) -> Self {
        let binds = |promise: &Promise| promise.binds(host, calms);
        let values = || (promises.at(name).iter().enumerate()).filter(|it| it.1.rtype == rtype);
        let due = values().filter(|(_, value)| value.owed().is_some_and(binds));
        let gone = values().filter(|(_, value)| value.removals.iter().any(binds));
        Self {
            host,
            name: name.clone(),
            rtype,
            calms,
            due: due.map(|(place, _)| place).collect(),
            gone: gone.map(|(_, value)| value.number).collect(),
        }
    }

    /// `live` has the numbers that have ever been registered. A promise counts only if it stood
    /// both when the node was asked and now.
    pub fn judge(
        &self,
        promises: &Promises,
        live: &BTreeSet<u32>,
        answer: &Answer,
    ) -> Result<(), String> {
        if self.rtype == DHCID {
            return Ok(());
        }
        let (host, name, values) = (self.host, &self.name, promises.at(&self.name));
        let binds = |promise: &Promise| promise.binds(host, self.calms);
        for &number in answer.numbers.iter().filter(|it| !live.contains(it)) {
            let mut puts = values.iter().filter(|it| it.number == number).peekable();
            if puts.peek().is_none() {
                return Err(format!(
                    "node {host} serves {number} at {name}: nobody put it"
                ));
            } else if self.gone.contains(&number) && puts.all(|it| it.removals.iter().any(binds)) {
                return Err(format!(
                    "a removed value is back: node {host} serves {number} at {name}"
                ));
            }
        }
        // A stale answer says that it may be a part. It must still have the node's own writes.
        let is_due = |value: &&Value| {
            let is_own = |promise: &Promise| promise.host == Some(host);
            let counts =
                |it: &Promise| is_own(it) || (answer.verdict == Verdict::Sure && binds(it));
            !value.may_lose && value.owed().is_some_and(counts)
        };
        let mut due = self.due.iter().map(|&place| &values[place]).filter(is_due);
        match due.find(|value| !answer.numbers.contains(&value.number)) {
            Some(Value { number, .. }) if !may_be_hidden(name) => Err(format!(
                "{}: node {host} leaves {number} out of {name}, in {answer:?}",
                match answer.numbers.is_empty() {
                    true => "false denial",
                    false => "lost value",
                }
            )),
            _ => Ok(()),
        }
    }
}
