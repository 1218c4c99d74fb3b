//! The edits that a run has asked for, as the exact model of each name takes them.

use std::collections::BTreeMap;

use ringdns_core::{Identity, Name};

use super::oracle::{Op, Oracle};
use crate::network::{Notice, Request, RequestNumber};
use crate::records;

#[derive(Default)]
pub(in crate::chaos) struct History {
    pub oracles: BTreeMap<Name, Oracle>,
    undrafted: BTreeMap<RequestNumber, Vec<(String, Op)>>,
}

impl History {
    /// Notes a request with edits to distinct names.
    pub fn expect(&mut self, request: RequestNumber, ops: Vec<(String, Op)>) {
        self.undrafted.insert(request, ops);
    }

    pub fn note(&mut self, notice: &Notice) -> Result<(), String> {
        let Notice::Drafted {
            author,
            wall_ms,
            requests,
            ..
        } = notice
        else {
            return Ok(());
        };
        (requests.iter()).try_for_each(|request| self.note_draft(request, author, *wall_ms))
    }

    /// An edit enters its name's history when it is drafted, since a crash may leave it on disk
    /// though it is never acknowledged.
    fn note_draft(
        &mut self,
        request: &Request,
        author: &Identity,
        wall_ms: u64,
    ) -> Result<(), String> {
        let (Some(ops), Ok(written)) = (self.undrafted.remove(&request.number), &request.written)
        else {
            return Ok(());
        };
        let mut writes: BTreeMap<_, _> = written.iter().map(|it| (it.name(), it)).collect();
        for (label, op) in ops {
            let name = records::name(&label);
            let write = writes.remove(&name).cloned();
            let oracle = self.oracles.entry(name);
            let oracle = oracle.or_insert_with(|| Oracle::new(&label));
            oracle.record(op, oracle.known_to(&request.saw), author, wall_ms, write)?;
        }
        Ok(())
    }
}
