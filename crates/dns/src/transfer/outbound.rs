//! Sending a zone, or what changed in it, to a secondary.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;

use domain::base::iana::Rcode;
use ringdns_core::{Name, Record};

use crate::exchange::message::{Section, is_newer, soa_numbers};
use crate::exchange::{Action, Denial, Exchange};
use crate::snapshot::Zone;
use crate::wire::{IXFR, SOA};
use crate::{Snapshot, Transport};

/// The size at which a message is ended, since compression pointers reach no further. Only a single
/// large record makes a longer one.
const TARGET_MESSAGE_BYTES: usize = 16_384;
/// How many sent versions are kept. Each holds on to the memory of all that has since changed.
const MAX_REMEMBERED_VERSIONS: usize = 256;

#[derive(Clone, PartialEq, Eq)]
struct Secondary {
    address: IpAddr,
    key: Option<Name>,
    apex: Name,
}

/// The versions that this node itself sent to each secondary.
///
/// A serial does not name a version: nodes that hold different writes, as on two sides of a split,
/// can serve the same one. So a diff starts only from what this very secondary was sent from here.
#[derive(Default)]
pub struct History(VecDeque<(Secondary, Snapshot)>);

impl History {
    /// Remembers the version that a transfer sent. Call it as the last message goes out.
    pub fn note_sent(&mut self, transfer: &Outbound) {
        if transfer.is_soa_only() {
            return;
        }
        // The version that it asked from stays, in case it failed to apply this one.
        self.0.retain(|(secondary, version)| {
            *secondary != transfer.secondary
                || version.serial(&secondary.apex) == transfer.diff_start()
        });
        if self.0.len() == MAX_REMEMBERED_VERSIONS {
            self.0.pop_front();
        }
        self.0
            .push_back((transfer.secondary.clone(), transfer.snapshot.clone()));
    }

    fn version(&self, wanted: &Secondary, serial: u32) -> Option<&Snapshot> {
        let mut versions = self
            .0
            .iter()
            .filter(|(secondary, _)| secondary == wanted)
            .map(|(_, version)| version);
        versions.rfind(|version| version.serial(&wanted.apex) == Some(serial))
    }
}

enum Content {
    SoaOnly,
    Whole,
    Since(Snapshot),
}

/// A transfer that is permitted, of one fixed version of its zone.
pub struct Outbound {
    secondary: Secondary,
    snapshot: Snapshot,
    content: Content,
}

impl Outbound {
    pub fn new(
        exchange: &Exchange,
        transport: Transport,
        snapshot: &Snapshot,
        history: &History,
    ) -> Result<Self, Denial> {
        let apex = exchange.served_zone(snapshot)?;
        if !exchange.rights.allow(Action::Transfer, apex, None) {
            return Err(Denial::refused(format_args!(
                "no key or `allow-transfer` rule lets this sender transfer {apex}"
            )));
        }
        let secondary = Secondary {
            address: exchange.client(),
            key: exchange.key_name().cloned(),
            apex: apex.clone(),
        };
        let content = if exchange.question()?.rtype == IXFR {
            let held = held_serial(exchange)
                .ok_or_else(|| Denial::malformed("an IXFR must carry an SOA"))?;
            // RFC 1995 section 2: a lone SOA says "up to date", or over UDP "ask again over TCP".
            if transport == Transport::Udp
                || snapshot
                    .serial(apex)
                    .is_some_and(|ours| !is_newer(ours, held))
            {
                Content::SoaOnly
            } else {
                history
                    .version(&secondary, held)
                    .cloned()
                    .map_or(Content::Whole, Content::Since)
            }
        } else if transport == Transport::Udp {
            return Err(Denial::new(Rcode::NOTIMP, "AXFR needs TCP"));
        } else {
            Content::Whole
        };
        Ok(Self {
            secondary,
            snapshot: snapshot.clone(),
            content,
        })
    }

    pub fn is_soa_only(&self) -> bool {
        matches!(self.content, Content::SoaOnly)
    }

    fn diff_start(&self) -> Option<u32> {
        match &self.content {
            Content::Since(older) => older.serial(&self.secondary.apex),
            _ => None,
        }
    }

    /// The replies, each signed, made one at a time.
    pub fn messages<'a>(
        &'a self,
        exchange: &'a mut Exchange,
        now_s: impl Fn() -> u64 + 'a,
    ) -> impl Iterator<Item = Vec<u8>> + 'a {
        let mut records = self.records().peekable();
        std::iter::from_fn(move || {
            let mut reply = exchange.start(Rcode::NOERROR);
            reply.push(Section::Answer, &records.next()?);
            while let Some(record) =
                records.next_if(|next| reply.bytes.len() + next.rdata.len() < TARGET_MESSAGE_BYTES)
            {
                reply.push(Section::Answer, &record);
            }
            Some(exchange.finish(reply, now_s()))
        })
    }

    fn records(&self) -> Box<dyn Iterator<Item = Record> + '_> {
        let apex = &self.secondary.apex;
        let soa =
            |version: &Snapshot| Vec::from_iter(version.zone(apex).iter().flat_map(Zone::soa));
        let newest = || soa(&self.snapshot).into_iter();
        match &self.content {
            Content::SoaOnly => Box::new(newest()),
            Content::Whole => Box::new(self.snapshot.records(apex).chain(newest())),
            Content::Since(older) => {
                let [old, new] = differing_part(apex, [older, &self.snapshot]);
                let removed: Vec<_> = old.difference(&new).cloned().collect();
                let added: Vec<_> = new.difference(&old).cloned().collect();
                Box::new(
                    newest()
                        .chain(soa(older))
                        .chain(removed)
                        .chain(newest())
                        .chain(added)
                        .chain(newest()),
                )
            }
        }
    }
}

/// Describes the transfer for the log.
impl std::fmt::Display for Outbound {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let apex = &self.secondary.apex;
        match self.content {
            Content::SoaOnly => write!(f, "the SOA of {apex}")?,
            Content::Whole => write!(f, "all of {apex}")?,
            Content::Since(_) => write!(f, "the changes to {apex}")?,
        }
        write!(
            f,
            " at serial {}",
            self.snapshot.serial(apex).unwrap_or_default()
        )
    }
}

fn held_serial(exchange: &Exchange) -> Option<u32> {
    let mut authority = exchange.message.section(Section::Authority).iter();
    let soa = authority.find(|record| record.rtype == SOA)?;
    Some(soa_numbers(&exchange.message.bytes[soa.rdata.clone()])?.0)
}

/// A subset of each version's records that includes all that differ, apart from the SOA.
fn differing_part(apex: &Name, versions: [&Snapshot; 2]) -> [BTreeSet<Record>; 2] {
    let [older, newer] = versions;
    let changed = newer.names_affected_since(older);
    // Where zones nest, a record can enter or leave a transfer though its own name is unchanged.
    let nests = |zone: &Name| zone != apex && (zone.is_within(apex) || apex.is_within(zone));
    let is_nested = older.zones().chain(newer.zones()).any(nests);
    versions.map(|version| {
        let mut records: BTreeSet<_> = if is_nested {
            version.records(apex).collect()
        } else {
            let zone = version.zone(apex);
            let at_changed = |zone| {
                changed
                    .iter()
                    .flat_map(move |name| Zone::records_at(zone, name))
            };
            zone.iter().flat_map(at_changed).collect()
        };
        records.retain(|record| record.rtype != SOA);
        records
    })
}
