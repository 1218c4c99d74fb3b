//! DNS queries, answered from a node's published view and its lookups.
//!
//! Unlike the daemon, a node here caches no lookup, and waits for each however long it takes.

use std::collections::BTreeSet;
use std::sync::Arc;

use ringdns_agent::{Finding, Gathering};
use ringdns_core::{Lookup, Name};
use ringdns_dns::Transport;

use super::{Branch, HostIndex, Network, Notice, RequestNumber};

/// A query that waits for lookups.
#[derive(Debug, Clone)]
pub(super) struct Query {
    number: RequestNumber,
    message: Vec<u8>,
    gathering: Gathering,
    awaited: BTreeSet<Name>,
    findings: Vec<(Name, Finding)>,
}

impl Network {
    /// Asks a running node. The reply comes in a `Notice::Answered`, unless the node crashes first.
    pub(crate) fn query(&mut self, host: HostIndex, message: Vec<u8>) -> RequestNumber {
        let number = self.next_number();
        let query = Query {
            number,
            message,
            gathering: Gathering::new(Arc::clone(&self.view(host).snapshot)),
            awaited: BTreeSet::new(),
            findings: Vec::new(),
        };
        self.continue_query(host, query);
        self.drain(host, None);
        number
    }

    /// Gives the end of a lookup to the queries that wait for it.
    pub(super) fn note_lookup(&mut self, host: HostIndex, lookup: &Lookup) {
        let is_waiting = |query: &mut Query| query.awaited.remove(&lookup.name);
        let waiting = Vec::from_iter(self.process(host).queries.extract_if(.., is_waiting));
        for mut query in waiting {
            let replica = self.view(host).replica.clone();
            let finding = match lookup.is_complete {
                true => Finding::known(lookup, 0),
                false => Finding::doubtful([lookup], replica.evidence(&lookup.name)),
            };
            query.findings.push((lookup.name.clone(), finding));
            if query.awaited.is_empty() {
                (query.gathering).add(std::mem::take(&mut query.findings), replica);
                self.continue_query(host, query);
            } else {
                self.process(host).queries.push(query);
            }
        }
    }

    /// Replies, or starts the next lookups. The caller must drain the node.
    fn continue_query(&mut self, host: HostIndex, mut query: Query) {
        let lacking = query.gathering.lacking(&query.message);
        if lacking.is_empty() {
            let reply = (query.gathering.snapshot).respond(&query.message, Transport::Tcp, 0);
            let reply = reply.expect("the simulator's queries are well formed");
            return self.probe.notice(|| Notice::Answered(query.number, reply));
        }
        self.probe.reach(Branch::QueryLookedUp);
        query.awaited = lacking.into_iter().map(|lacking| lacking.name).collect();
        let now_ms = self.now_ms;
        let process = self.process(host);
        for name in query.awaited.iter().cloned() {
            let own_ms = process.clock_ms(now_ms);
            (process.agent).with_core(own_ms, |node, now_ms| node.lookup(now_ms, name));
        }
        process.queries.push(query);
    }
}
