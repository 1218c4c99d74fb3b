//! Imports, and zones that are followed.

use rand::RngExt;
use ringdns_core::internal::rtype::{A, NS, SOA};
use ringdns_core::{Name, Record, Replicas};

use super::names;
use super::zones::soa;
use crate::chaos::checks::promises::rdata;
use crate::chaos::checks::requests::{Intent, Takes};
use crate::chaos::cluster::Cluster;
use crate::network::{Branch, Operation};
use crate::{HostIndex, records};

const LARGE_IMPORT_NAMES: u32 = 270;
/// Larger clusters are spared a large import, for the time that it takes.
const MAX_NODES_FOR_LARGE_IMPORTS: usize = 8;

fn record(name: Name, rtype: u16, rdata: Vec<u8>) -> Record {
    Record {
        name,
        rtype,
        ttl: 60,
        rdata,
    }
}

fn records_for(intents: &[Intent]) -> Vec<Record> {
    let record = |it: &Intent| Some(record(it.name.clone(), it.rtype, rdata(it.rtype, it.puts?)));
    intents.iter().filter_map(record).collect()
}

impl Cluster {
    pub(super) fn import(&mut self, host: HostIndex) {
        // Like the daemon, a node that lacks names refuses to replace a zone.
        if self.rng.random() && self.network.view(host).coverage.is_complete() {
            self.tell(format!("{host} imports with --replace"));
            let (records, intents) = self.whole_zone();
            let operation = Operation::Import(records, Some(names::replaced_zone()));
            self.request(host, operation, intents, false);
            return;
        }
        let (name, rtype) = self.any_mixed_rrset();
        let other = names::in_replaced_zone().nth(self.rng.random_range(0..4));
        let rrsets = [(name, rtype)]
            .into_iter()
            .chain(other.map(|name| (name, A)));
        let intents = rrsets.map(|(name, rtype)| self.intent(name, rtype, Takes::Type, true));
        let intents = Vec::from_iter(intents);
        self.tell(format!("{host} imports {}; {}", intents[0], intents[1]));
        self.request(
            host,
            Operation::Import(records_for(&intents), None),
            intents,
            false,
        );
    }

    pub(super) fn follow(&mut self, host: HostIndex) {
        let holds_all = self.network.host(host).config.replicas == Replicas::All;
        if holds_all && self.network.view(host).coverage.is_complete() {
            self.tell(format!("{host} takes a zone from its primary"));
            let (records, intents) = self.whole_zone();
            let operation = Operation::Follow(records, names::replaced_zone());
            self.request(host, operation, intents, false);
        }
    }

    /// The next version of the zone that is replaced whole. It has some of the names.
    fn whole_zone(&mut self) -> (Vec<Record>, Vec<Intent>) {
        self.reach(Branch::ZoneReplaced);
        let intent = |name| {
            let puts = self.rng.random();
            self.intent(name, A, Takes::Name, puts)
        };
        let intents = Vec::from_iter(names::in_replaced_zone().map(intent));
        self.tell(format!(
            "{:?}",
            Vec::from_iter(intents.iter().map(|it| it.puts))
        ));
        let (apex, server) = (
            names::replaced_zone(),
            names::elsewhere(0).as_wire().to_vec(),
        );
        let top = [
            record(apex.clone(), SOA, soa(self.next_value())),
            record(apex, NS, server),
        ];
        ([records_for(&intents), top.into()].concat(), intents)
    }

    /// It is outside the models, but must show all at once and reach everyone.
    pub(super) fn import_many(&mut self, host: HostIndex) {
        if self.members.len() <= MAX_NODES_FOR_LARGE_IMPORTS {
            self.tell(format!("{host} imports {LARGE_IMPORT_NAMES} names"));
            let address = records::address(self.next_value());
            let record = |index| {
                record(
                    records::name(&format!("imported{index}")),
                    A,
                    address.clone(),
                )
            };
            let records = (0..LARGE_IMPORT_NAMES).map(record).collect();
            self.network.submit(host, Operation::Import(records, None));
        }
    }
}
