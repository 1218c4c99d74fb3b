//! What a run's users ask of the nodes: writes from every source, and queries.

mod commands;
mod imports;
pub mod names;
pub mod queries;
pub mod services;
mod updates;
mod zones;

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_core::Name;
use ringdns_core::internal::rtype::{A, TXT};

use super::checks::requests::{Intent, Takes};
use super::cluster::Cluster;
use crate::network::{Operation, RequestNumber};
use crate::{HostIndex, records};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Work {
    Command,
    /// A command to enough names that anti-entropy has to split ranges.
    Bulk,
    /// A write of several datagrams.
    LargeRecord,
    /// What a start-up script writes.
    Boot,
    Update,
    /// What a DHCP server sends (RFC 4703).
    Lease,
    Import,
    /// A commit that the agent applies in more than one step.
    LargeImport,
    Follow,
    /// A change to the shape of the zones.
    Zone,
}

impl Cluster {
    /// Asks a running node for a write. Mostly, it is given a grant first.
    pub(super) fn work(&mut self, work: Work, host: HostIndex) -> Result<(), String> {
        let is_ungoverned = self.network.host(host).blank.policy().is_none();
        if is_ungoverned || self.rng.random_ratio(15, 16) {
            self.grant_to_itself(host)?;
        }
        match work {
            Work::Command => self.command(host),
            Work::Bulk => self.bulk_command(host),
            Work::LargeRecord => self.write_large_record(host),
            Work::Boot => self.add_at_boot(host),
            Work::Update => self.update(host),
            Work::Lease => self.claim_lease(host),
            Work::Import => self.import(host),
            Work::LargeImport => self.import_many(host),
            Work::Follow => self.follow(host),
            Work::Zone => self.change_zones(host),
        }
        Ok(())
    }

    /// Hands an operation to a running node, and has the checker follow it.
    pub(super) fn request(
        &mut self,
        host: HostIndex,
        operation: Operation,
        intents: Vec<Intent>,
        may_be_refused: bool,
    ) -> RequestNumber {
        let calms = self.calms_known_to(host);
        let number = self.network.submit(host, operation);
        (self.requests).expect(number, (host, calms), intents, may_be_refused);
        number
    }

    /// A name that any source may write, and a type.
    fn any_mixed_rrset(&mut self) -> (Name, u16) {
        let label = names::MIXED.choose(&mut self.rng).expect("there are some");
        (
            records::name(label),
            [A, A, TXT][self.rng.random_range(0..3)],
        )
    }

    /// One of the last values that were put at a name, wherever that was.
    fn any_value_of(&mut self, name: &Name, rtype: u16) -> Option<u32> {
        let values = self.promises.at(name).iter().rev();
        let standing = values.filter(|it| it.rtype == rtype && it.removals.is_empty());
        let numbers = Vec::from_iter(standing.take(4).map(|it| it.number));
        numbers.choose(&mut self.rng).copied()
    }

    /// An add, a set or a removal.
    fn any_intent(&mut self, name: Name, rtype: u16) -> Intent {
        let (takes, puts) = match (
            self.rng.random_range(0..12),
            self.any_value_of(&name, rtype),
        ) {
            (0..3, Some(number)) => (Takes::Value(number), false),
            (3, _) => (Takes::Type, false),
            (4, _) => (Takes::Name, false),
            (5..7, _) => (Takes::Type, true),
            _ => (Takes::Nothing, true),
        };
        self.intent(name, rtype, takes, puts)
    }

    pub(super) fn intent(&mut self, name: Name, rtype: u16, takes: Takes, puts: bool) -> Intent {
        Intent {
            name,
            rtype,
            takes,
            puts: puts.then(|| self.next_value()),
            may_clash: false,
        }
    }
}
