//! One node's records and gate, for the tests of updates and transfers.

use std::net::IpAddr;
use std::sync::Arc;

use ringdns_core::{Change, Draft, Identity, Name, Record, Repeat, Replica};

use super::message::{Builder, Question, Section, UPDATE};
use super::{ClockPolicy, Denial, Exchange, Gate, Rule};
use crate::import::Import;
use crate::text::{parse_name, parse_rdata, parse_type};
use crate::tsig::{Chain, Key, parse_keys};
use crate::update::Update;
use crate::wire::SOA;
use crate::{Snapshot, zonefile};

pub const NOW_S: u64 = 1_800_000_000;
pub const CLIENT: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 9));

/// Relative to the zone `z.`.
pub fn name(text: &str) -> Name {
    parse_name(text, &Name::from_dotted("z").unwrap()).unwrap()
}

pub fn records(text: &str) -> Vec<Record> {
    zonefile::parse("test", text.as_bytes(), &name("@")).unwrap()
}

/// Its secret is the bytes 1, 2, 3.
pub fn key(name: &str, algorithm: &str) -> Arc<Key> {
    let text = format!("key {name} {{ algorithm {algorithm}; secret AQID; }};");
    Arc::new(parse_keys(&text).unwrap().remove(0))
}

pub fn sha256_key() -> Arc<Key> {
    key("k", "hmac-sha256")
}

/// Each line is `OWNER TTL CLASS TYPE [DATA]`, as the tables in RFC 2136 have them.
pub fn update_message(prerequisites: &[&str], updates: &[&str]) -> Vec<u8> {
    let mut message = Builder::new(7, UPDATE, Some(&Question::new(&name("@"), SOA)));
    for (section, lines) in [
        (Section::Answer, prerequisites),
        (Section::Authority, updates),
    ] {
        for line in lines {
            let words: Vec<_> = line.splitn(5, ' ').collect();
            let class =
                domain::base::iana::Class::from_mnemonic(words[2].replace("ANY", "*").as_bytes());
            let rtype = parse_type(words[3]).unwrap();
            let rdata = words
                .get(4)
                .map(|text| parse_rdata(rtype, text, &name("@")).unwrap());
            let record = Record {
                name: name(words[0]),
                rtype,
                ttl: words[1].parse().unwrap(),
                rdata: rdata.unwrap_or_default(),
            };
            message.push_in_class(section, class.unwrap().to_int(), &record);
        }
    }
    message.bytes
}

pub struct Site {
    pub replica: Replica,
    pub snapshot: Snapshot,
    pub gate: Gate,
    pub identity: Identity,
}

impl Site {
    /// Serves `z.` with these further records, and knows [`sha256_key`].
    pub fn new(text: &str, rules: Vec<Rule>) -> Self {
        let mut site = Self {
            replica: Replica::new(),
            snapshot: Snapshot::default(),
            gate: Gate::new([sha256_key()], rules, ClockPolicy::Auto),
            identity: Identity::new(&[1; 32], 1),
        };
        site.import(&format!(
            "$TTL 60\n@ SOA ns admin 100 9 9 9 9\n@ NS ns\n{text}"
        ));
        site
    }

    pub fn import(&mut self, text: &str) -> usize {
        self.write(&Import::new(records(text)).plan(&self.replica).changes)
    }

    pub fn write(&mut self, changes: &[Change]) -> usize {
        let mut draft = Draft::new(self.replica.clone());
        let written = draft
            .apply(&self.identity, 0, changes, Repeat::Skip)
            .unwrap();
        self.replica = draft.replica().clone();
        let views = changes
            .iter()
            .filter_map(|change| self.replica.view(&change.name));
        self.snapshot = self.snapshot.updated(views);
        written
    }

    pub fn admit(&self, message: Vec<u8>) -> Exchange {
        self.gate
            .admit(message, CLIENT, NOW_S)
            .map_err(|rejection| rejection.denial)
            .unwrap()
    }

    /// Signs and makes an update, and returns how many names it wrote.
    pub fn update(&mut self, prerequisites: &[&str], updates: &[&str]) -> Result<usize, Denial> {
        self.submit(Chain::new(sha256_key()).sign(update_message(prerequisites, updates), NOW_S))
    }

    pub fn submit(&mut self, message: Vec<u8>) -> Result<usize, Denial> {
        let changes =
            Update::parse(&self.admit(message), &self.snapshot)?.changes(&self.replica)?;
        Ok(self.write(&changes))
    }

    /// The zone's records after its SOA, as `OWNER TTL TYPE DATA`.
    pub fn lines(&self) -> Vec<String> {
        let text = zonefile::export(self.snapshot.records(&name("@")).collect());
        let lines = text.lines().skip(1);
        lines
            .map(|line| line.replace("\tIN\t", " ").replace('\t', " "))
            .collect()
    }
}
