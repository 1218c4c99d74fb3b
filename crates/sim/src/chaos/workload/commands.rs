//! `set`, `add` and `remove`.

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_core::internal::rtype::{A, TXT};
use ringdns_core::{Change, Edit};

use super::names;
use crate::chaos::calm::CONVERGE_ROUNDS;
use crate::chaos::checks::oracle::Op;
use crate::chaos::checks::promises::rdata;
use crate::chaos::checks::requests::{Intent, Takes};
use crate::chaos::cluster::Cluster;
use crate::chaos::disks;
use crate::chaos::modes::Mode;
use crate::network::{Operation, RequestNumber};
use crate::records::name;
use crate::{HostIndex, records};

/// The names of the removal that must reach their writer promptly, and how promptly.
const PROMPT_NAMES: usize = 20;
const PROMPT_ROUNDS: u64 = 20;

fn change_for(intent: &Intent) -> Change {
    let (rtype, ttl) = (intent.rtype, None);
    let put = intent.puts.map(|number| vec![rdata(rtype, number)]);
    let edit = match (intent.takes, put) {
        (Takes::Nothing, Some(rdatas)) => Edit::Add { rtype, ttl, rdatas },
        (_, Some(rdatas)) => Edit::Set { rtype, ttl, rdatas },
        (Takes::Value(number), None) => {
            let rdata = rdata(rtype, number);
            Edit::RemoveValue { rtype, rdata }
        }
        (Takes::Type, None) => Edit::RemoveType { rtype },
        (_, None) => Edit::RemoveAll,
    };
    Change {
        name: intent.name.clone(),
        edits: vec![edit],
    }
}

fn op_for(intent: &Intent) -> Op {
    match (intent.takes, intent.puts) {
        (Takes::Nothing, Some(number)) => Op::Add(number),
        (_, Some(number)) => Op::Set(number),
        (Takes::Value(number), None) => Op::RemoveValue(number),
        (_, None) => Op::RemoveAll,
    }
}

impl Cluster {
    pub(in crate::chaos) fn run_command(
        &mut self,
        host: HostIndex,
        intents: Vec<Intent>,
        may_be_refused: bool,
    ) -> RequestNumber {
        match &intents[..] {
            [only] => self.tell(format!("{host} runs a command: {only}")),
            [first, ..] => self.tell(format!(
                "{host} runs a command on {} names: {first}",
                intents.len()
            )),
            [] => {}
        }
        let changes = intents.iter().map(change_for).collect();
        self.request(host, Operation::Command(changes), intents, may_be_refused)
    }

    /// Runs a command to addresses that the exact model follows too.
    fn run_exact_command(&mut self, host: HostIndex, edits: Vec<(String, Intent)>) {
        let ops = edits
            .iter()
            .map(|(label, it)| (label.clone(), op_for(it)))
            .collect();
        let number = self.run_command(host, edits.into_iter().map(|it| it.1).collect(), false);
        if let Some(history) = &mut self.history {
            history.expect(number, ops);
        }
    }

    pub(super) fn command(&mut self, host: HostIndex) {
        if self.rng.random_ratio(1, 3) {
            let label = names::EXACT.choose(&mut self.rng).expect("there are some");
            let intent = self.any_intent(name(label), A);
            return self.run_exact_command(host, vec![(label.to_string(), intent)]);
        }
        let (name, rtype) = self.any_mixed_rrset();
        let intent = self.any_intent(name, rtype);
        self.run_command(host, vec![intent], false);
    }

    pub(super) fn bulk_command(&mut self, host: HostIndex) {
        let (count, puts) = (self.rng.random_range(20..130), self.rng.random_ratio(2, 3));
        let edit = |index| {
            let label = format!("bulk{index}");
            (
                label.clone(),
                self.intent(name(&label), A, Takes::Type, puts),
            )
        };
        let edits = (0..count).map(edit).collect();
        self.run_exact_command(host, edits);
    }

    /// It is outside the models, but must reach everyone.
    pub(super) fn write_large_record(&mut self, host: HostIndex) {
        let values = self.rng.random_range(4..80);
        self.tell(format!("{host} sets {values} long TXT values"));
        let rdatas = (0..values).map(|n| [vec![255], vec![n; 255]].concat());
        let (rtype, ttl, rdatas) = (TXT, None, rdatas.collect());
        let change = records::change("large", Edit::Set { rtype, ttl, rdatas });
        self.network.submit(host, Operation::Change(vec![change]));
    }

    pub(super) fn add_at_boot(&mut self, host: HostIndex) {
        let intent = self.intent(name(names::BOOT), TXT, Takes::Nothing, true);
        self.run_command(host, vec![intent], false);
    }

    /// Sets an address on a node that has just started, and waits.
    pub(in crate::chaos) fn write_at_boot(&mut self, host: HostIndex) -> Result<(), String> {
        let intent = self.intent(name(names::BOOT), A, Takes::Type, true);
        self.run_command_and_wait(host, vec![intent])
    }

    pub(in crate::chaos) fn run_command_and_wait(
        &mut self,
        host: HostIndex,
        intents: Vec<Intent>,
    ) -> Result<(), String> {
        self.grant_to_itself(host)?;
        let faults = disks::mend(&mut self.network, host);
        let number = self.run_command(host, intents, false);
        self.await_outcome(host, number)?;
        self.network.host_mut(host).disk_faults = faults;
        Ok(())
    }

    /// Writes names that nobody changes, and a first value at each of those that all do.
    pub(in crate::chaos) fn write_lasting_names(&mut self) -> Result<(), String> {
        let writers = [(); 3].map(|()| self.any_honest());
        let lasting = (0..names::LASTING).map(|index| match index % 3 {
            0 => format!("s{index}.{}", names::CHILD),
            _ => format!("s{index}"),
        });
        let told = self.story.len();
        for (index, label) in lasting.chain(names::MIXED.map(String::from)).enumerate() {
            let host = writers[index % writers.len()];
            self.grant_to_itself(host)?;
            let intent = self.intent(name(&label), A, Takes::Nothing, true);
            self.run_command(host, vec![intent], false);
        }
        self.story.truncate(told);
        self.tell(format!("{writers:?} in turn add the first values"));
        self.await_ok(CONVERGE_ROUNDS, |this| this.requests.all_answered())?;
        if !self.modes.has(Mode::Resharding) && !self.modes.has(Mode::AdministratorChanges) {
            let values = self.promises.names.values().flatten();
            let lasting = values.filter(|it| it.number <= names::LASTING);
            self.copies = lasting.map(|it| (it.write.clone(), 0)).collect();
        }
        Ok(())
    }

    /// In a calm, one node writes some names and another removes them. The first must not go on
    /// holding them, since it would serve them in a split.
    pub(in crate::chaos) fn removals_reach_writers(&mut self) -> Result<(), String> {
        if !self.modes.may_shard() || self.rng.random_ratio(3, 4) {
            return Ok(());
        }
        let labels = Vec::from_iter((0..PROMPT_NAMES).map(|index| format!("prompt{index}")));
        let writer = self.any_honest();
        for (host, puts) in [(writer, true), (self.any_honest(), false)] {
            let intent = |label: &String| self.intent(name(label), A, Takes::Type, puts);
            let intents = labels.iter().map(intent).collect();
            self.run_command_and_wait(host, intents)?;
            match puts {
                true => self.calm()?,
                false => self.pass(PROMPT_ROUNDS * self.network.round_ms())?,
            }
        }
        let node = self.network.node(writer);
        match labels
            .iter()
            .find(|it| !records::values(node, it).is_empty())
        {
            Some(label) => Err(format!(
                "a removal is late: node {writer} still has {label} after {PROMPT_ROUNDS} rounds"
            )),
            None => Ok(()),
        }
    }
}
