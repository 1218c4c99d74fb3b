//! What a client can ask a node to write, and what each kind does in a commit.

use std::net::Ipv4Addr;
use std::sync::Arc;

use ringdns_agent::requests::{self, Rejected};
use ringdns_agent::{Survey, Transaction};
use ringdns_core::{Change, Delta, Name, Record, Repeat, Write};
use ringdns_dns::Snapshot;
use ringdns_dns::exchange::{Action, ClockPolicy, Denial, Gate, Rule};
use ringdns_dns::import::Import;
use ringdns_dns::update::Update;

use crate::records;

#[derive(Debug, Clone)]
pub(crate) enum Operation {
    /// Changes that need lie in no zone.
    Change(Vec<Change>),
    /// `set`, `add` or `remove`.
    Command(Vec<Change>),
    /// An UPDATE message, and what the node served when it came.
    Update(Vec<u8>, Arc<Snapshot>),
    /// `import`, with `--replace` if there is a zone.
    Import(Vec<Record>, Option<Name>),
    /// A whole zone from its primary.
    Follow(Vec<Record>, Name),
    /// An administrator's grants, revocations and countersignatures.
    Admit(Vec<Write>),
    /// Writes that were made elsewhere, and are not checked.
    Include(Delta),
}

impl Operation {
    /// The names that the daemon looks up first.
    pub(super) fn names(&self) -> Vec<Name> {
        match self {
            Self::Change(changes) | Self::Command(changes) => names_of(changes),
            Self::Update(message, snapshot) => parse(message, snapshot)
                .map_or(Vec::new(), |update| update.names().cloned().collect()),
            Self::Import(records, _) => Import::new(records.clone()).names().cloned().collect(),
            Self::Follow(..) | Self::Admit(_) | Self::Include(_) => Vec::new(),
        }
    }

    /// Returns the names that it may have written.
    pub(super) fn apply(
        &self,
        transaction: &mut Transaction<'_>,
        survey: &Survey,
    ) -> Result<Vec<Name>, Rejected> {
        let replacing = |records: &[Record], zone: Option<&Name>| {
            Import::new(records.to_vec()).replacing(zone.cloned(), &records::zone())
        };
        match self {
            Self::Change(changes) => transaction.apply(changes, Repeat::Reassert)?,
            Self::Command(changes) => requests::change(transaction, survey, changes)?,
            Self::Update(message, snapshot) => parse(message, snapshot)
                .and_then(|update| requests::update(transaction, survey, update))
                .map_err(|denial| Rejected::Invalid(denial.to_string()))?,
            Self::Import(records, zone) => {
                return import(transaction, replacing(records, zone.as_ref()));
            }
            Self::Follow(records, zone) => {
                return import(transaction, replacing(records, Some(zone)).confined());
            }
            Self::Admit(writes) => {
                transaction.admit(writes.clone())?;
                return Ok(writes.iter().map(Write::name).collect());
            }
            Self::Include(delta) => {
                transaction.include(delta.clone());
                0
            }
        };
        Ok(self.names())
    }
}

fn names_of(changes: &[Change]) -> Vec<Name> {
    changes.iter().map(|change| change.name.clone()).collect()
}

fn import(transaction: &mut Transaction<'_>, import: Import) -> Result<Vec<Name>, Rejected> {
    let changes = import.plan(transaction.replica()).changes;
    transaction.apply(&changes, Repeat::Skip)?;
    Ok(names_of(&changes))
}

/// Reads an UPDATE as a node does that lets anybody update.
fn parse(message: &[u8], snapshot: &Snapshot) -> Result<Update, Denial> {
    let anybody = Rule {
        action: Action::Update,
        key: None,
        sources: Vec::new(),
        names: Vec::new(),
        types: Vec::new(),
    };
    let gate = Gate::new([], vec![anybody], ClockPolicy::Auto);
    let exchange = gate.admit(message.to_vec(), Ipv4Addr::LOCALHOST.into(), 0);
    Update::parse(&exchange.map_err(|it| it.denial)?, snapshot)
}
