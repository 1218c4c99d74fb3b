//! What the answers must be once a cluster, or each side of a split, has settled.

use std::collections::BTreeSet;

use rand::seq::IndexedRandom;
use ringdns_core::Replicas;
use ringdns_core::internal::rtype::A;

use super::promises::{Promise, Value, rdata};
use super::zones;
use crate::chaos::cluster::Cluster;
use crate::chaos::messages::{self, Answer, DHCID, Verdict};
use crate::chaos::workload::names::{self, DHCP_CLIENTS};
use crate::network::Branch;
use crate::{HostIndex, check, records};

/// How many nodes are asked for each name in a calm.
const NODES_A_NAME: usize = 2;

impl Cluster {
    /// In a calm, whichever node is asked gives a sure answer, and the same one.
    pub(in crate::chaos) fn all_answer_alike(&mut self) -> Result<(), String> {
        let (judged, mut asks) = (self.judged(), Vec::new());
        let lease = records::name(names::LEASE);
        for (name, rtype) in self
            .rrsets_in_use()
            .into_iter()
            .chain([A, DHCID].map(|it| (lease.clone(), it)))
        {
            let hosts = judged.sample(&mut self.rng, NODES_A_NAME);
            asks.extend(hosts.map(|&host| (host, name.clone(), rtype)));
        }
        let mut answers = self.ask_and_wait(&asks)?;
        for (answer, (host, name, _)) in answers.iter_mut().zip(&asks) {
            // Who is in reach may still be settling.
            answer
                .numbers
                .retain(|it| !self.services.numbers.contains(it));
            if answer.verdict != Verdict::Sure {
                return Err(format!(
                    "in a calm, node {host} gives {answer:?} for {name}"
                ));
            }
        }
        for (answers, asks) in answers.chunks(NODES_A_NAME).zip(asks.chunks(NODES_A_NAME)) {
            if answers.iter().any(|answer| *answer != answers[0]) {
                return Err(format!(
                    "in a calm, {asks:?} give different answers: {answers:?}"
                ));
            }
        }
        let [ids, addresses] =
            [1, 1 + NODES_A_NAME].map(|back| &answers[answers.len() - back].numbers);
        match addresses
            .iter()
            .find(|it| !ids.contains(&(*it % DHCP_CLIENTS)))
        {
            Some(stray) => Err(format!(
                "the DHCP client {ids:?} has another's address {stray}"
            )),
            None => Ok(()),
        }
    }

    /// In a calm, each value that is owed is served, or else `conflicts` lists it.
    pub(in crate::chaos) fn nothing_is_lost(&mut self) -> Result<(), String> {
        let (truth, mut reached) = (self.truth(), BTreeSet::new());
        let snapshot = ringdns_dns::Snapshot::default().updated(truth.views());
        zones::are_legal(self.members[0], &snapshot)?;
        let conflicts = truth.all_conflicts();
        for (name, values) in &self.promises.names {
            for value in values.iter().filter(|value| value.owed().is_some()) {
                let Value { rtype, number, .. } = *value;
                let reply = snapshot.respond(
                    &messages::query(name, rtype),
                    ringdns_dns::Transport::Tcp,
                    0,
                );
                let answer = reply.and_then(|reply| Answer::read(&reply, rtype));
                if answer.is_some_and(|answer| answer.numbers.contains(&number)) {
                    continue;
                }
                let rdata = rdata(rtype, number);
                let is_listed = conflicts.iter().any(|it| it.lists(name, rtype, &rdata));
                reached.insert(match (is_listed, value.may_lose) {
                    (true, _) if names::may_be_hidden(name) => Branch::HiddenNameListed,
                    (true, true) if *name == records::name(names::LEASE) => Branch::LeaseContested,
                    (true, true) => Branch::ConflictListed,
                    (true, false) => return Err(format!("{number} at {name} lost to nothing")),
                    (false, _) => {
                        return Err(format!(
                            "lost write: {number} at {name} is neither served nor listed"
                        ));
                    }
                });
            }
        }
        self.network.probe.reached.extend(reached);
        Ok(())
    }

    /// In a settled split, what a node wrote resolves on its side.
    pub(in crate::chaos) fn writers_sides_resolve(&mut self) -> Result<(), String> {
        let (mut asks, mut expected) = (Vec::new(), Vec::new());
        let rrsets = self.rrsets_in_use();
        for mut piece in check::pieces(&self.network) {
            piece.retain(|&host| !self.liars.is_lawless(host));
            let is_here = |put: &Promise| put.host.is_some_and(|host| piece.contains(&host));
            for (name, rtype) in rrsets.iter().filter(|it| !names::may_be_hidden(&it.0)) {
                let values = self
                    .promises
                    .at(name)
                    .iter()
                    .filter(|it| it.rtype == *rtype);
                let due = values.filter(|it| !it.may_lose && it.owed().is_some_and(is_here));
                let due = BTreeSet::from_iter(due.map(|value| value.number));
                if let Some(&host) = piece.choose(&mut self.rng).filter(|_| !due.is_empty()) {
                    asks.push((host, name.clone(), *rtype));
                    expected.push(due);
                }
            }
        }
        let answers = self.ask_and_wait(&asks)?;
        for ((answer, due), (host, name, _)) in answers.iter().zip(expected).zip(asks) {
            if !answer.numbers.is_superset(&due) {
                return Err(format!(
                    "{due:?} at {name} does not resolve on its writer's side: node {host} gives \
                     {answer:?}"
                ));
            }
        }
        Ok(())
    }

    /// A secondary must be able to use any node that holds every name.
    pub(in crate::chaos) fn full_replicas_agree_on_serials(&mut self) -> Result<(), String> {
        let mut hosts = self.judged();
        hosts.retain(|&host| self.network.host(host).config.replicas == Replicas::All);
        let serials = |host: &HostIndex| {
            let serials = zones::serials(&self.network.view(*host).snapshot);
            Vec::from_iter(serials.map(|(apex, serial)| (apex.to_string(), serial)))
        };
        match Vec::from_iter(BTreeSet::from_iter(hosts.iter().map(serials))) {
            all if all.len() > 1 && self.flooded_names().is_empty() => {
                Err(format!("full replicas differ in their serials: {all:?}"))
            }
            _ => Ok(()),
        }
    }
}
