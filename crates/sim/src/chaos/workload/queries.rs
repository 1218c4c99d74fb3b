//! Asking the nodes, as DNS clients do, and having each answer judged.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};
use ringdns_core::{Name, Replicas};

use super::names;
use crate::HostIndex;
use crate::chaos::calm::CONVERGE_ROUNDS;
use crate::chaos::checks::answers::Question;
use crate::chaos::checks::promises::Calms;
use crate::chaos::checks::zones;
use crate::chaos::cluster::Cluster;
use crate::chaos::messages::{self, Answer, Verdict};
use crate::network::{Branch, Notice, RequestNumber};

/// How many names a node is asked for, of those that it needs no lookup for, after each change.
const NAMES_A_LOOK: usize = 5;
/// How many names of a bulk command are asked for.
const BULK_NAMES: usize = 3;

#[derive(Default)]
pub struct Queries {
    open: BTreeMap<RequestNumber, Question>,
    /// The replies that somebody waits for, once they have come.
    awaited: BTreeMap<RequestNumber, Option<Answer>>,
    /// The hosts that have published a view since they were last asked.
    changed: BTreeSet<HostIndex>,
}

impl Queries {
    pub fn doubt_calms(&mut self, known: Calms) {
        for question in self.open.values_mut() {
            question.calms = question.calms.min(known);
        }
    }
}

impl Cluster {
    /// The names and types at which something has been put, with only a few of the bulk ones.
    pub(in crate::chaos) fn rrsets_in_use(&mut self) -> Vec<(Name, u16)> {
        let is_bulk = names::is_one_of_many;
        let names = || self.promises.names.iter();
        let bulk = names()
            .filter(|it| is_bulk(it.0))
            .sample(&mut self.rng, BULK_NAMES);
        let mut rrsets = Vec::new();
        for (name, values) in names().filter(|it| !is_bulk(it.0)).chain(bulk) {
            let types = BTreeSet::from_iter(values.iter().map(|value| value.rtype));
            rrsets.extend(types.into_iter().map(|rtype| (name.clone(), rtype)));
        }
        rrsets
    }

    fn ask(&mut self, host: HostIndex, name: &Name, rtype: u16) -> RequestNumber {
        let calms = self.calms_known_to(host);
        let question = Question::new(&self.promises, (host, calms), name, rtype);
        let number = self.network.query(host, messages::query(name, rtype));
        self.queries.open.insert(number, question);
        number
    }

    /// Asks some running node for some name.
    pub(in crate::chaos) fn ask_anybody(&mut self) -> Result<(), String> {
        self.audit()?;
        let (host, rrsets) = (self.any_honest(), self.rrsets_in_use());
        let chosen = rrsets.sample(&mut self.rng, 2).cloned();
        for (name, rtype) in Vec::from_iter(chosen.filter(|_| self.network.is_running(host))) {
            self.ask(host, &name, rtype);
        }
        self.audit()
    }

    /// Checks the serials of the nodes whose views have changed, and some of their own answers.
    pub(in crate::chaos) fn ask_changed_nodes(&mut self) -> Result<(), String> {
        let mut hosts = Vec::from_iter(std::mem::take(&mut self.queries.changed));
        hosts.retain(|&host| self.network.is_running(host) && !self.liars.is_lawless(host));
        let Some(&exporter) = hosts.choose(&mut self.rng) else {
            return Ok(());
        };
        let rrsets = self.rrsets_in_use();
        for host in hosts {
            let view = self.network.view(host);
            let (snapshot, is_complete) = (Arc::clone(&view.snapshot), view.coverage.is_complete());
            if !self.liars.may_have_moved_serials() {
                self.serials.check(host, &snapshot)?;
            }
            if host == exporter && is_complete && self.rng.random_ratio(1, 4) {
                zones::are_legal(host, &snapshot)?;
            }
            if !is_complete && self.network.host(host).config.replicas == Replicas::All {
                self.reach(Branch::AskedWhileFetching);
            }
            for (name, rtype) in Vec::from_iter(rrsets.sample(&mut self.rng, NAMES_A_LOOK)) {
                if snapshot.covers(name) {
                    self.ask(host, name, *rtype);
                }
            }
        }
        self.audit()
    }

    pub(in crate::chaos) fn note_for_queries(&mut self, notice: &Notice) -> Result<(), String> {
        match notice {
            Notice::Published(host, _) => drop(self.queries.changed.insert(*host)),
            Notice::Crashed(host) => self.queries.open.retain(|_, it| it.host != *host),
            Notice::Answered(number, reply) => {
                let question = self.queries.open.remove(number).expect("it was asked");
                let answer = Answer::read(reply, question.rtype).ok_or("a reply is malformed")?;
                match answer.verdict {
                    Verdict::Sure => {}
                    Verdict::Stale => self.reach(Branch::StaleAnswer),
                    Verdict::Failed => self.reach(Branch::QueryFailed),
                }
                question.judge(&self.promises, &self.services.numbers, &answer)?;
                self.queries
                    .awaited
                    .entry(*number)
                    .and_modify(|it| *it = Some(answer));
            }
            _ => {}
        }
        Ok(())
    }

    /// Asks running nodes side by side, and waits for all their answers.
    pub(in crate::chaos) fn ask_and_wait(
        &mut self,
        asks: &[(HostIndex, Name, u16)],
    ) -> Result<Vec<Answer>, String> {
        self.audit()?;
        for (host, name, rtype) in asks {
            let number = self.ask(*host, name, *rtype);
            self.queries.awaited.insert(number, None);
        }
        self.audit()?;
        self.await_ok(CONVERGE_ROUNDS, |this| {
            let has_all = this.queries.awaited.values().all(Option::is_some);
            has_all
                .then_some(())
                .ok_or("a query was never answered".into())
        })?;
        Ok(std::mem::take(&mut self.queries.awaited)
            .into_values()
            .flatten()
            .collect())
    }
}
