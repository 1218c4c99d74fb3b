//! The index behind automatic PTR answers.
//!
//! Each A or AAAA record whose address lies in a served reverse zone puts a *claim* on that
//! address's reverse name: its owner and TTL. Claims are sorted by owner, so all nodes agree.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ringdns_core::Name;

use super::entry::Entry;
use super::table::Batch;
use crate::wire::{self, A, AAAA, Cursor};

const IN_ADDR_ARPA: &[u8] = b"\x07in-addr\x04arpa\0";
const IP6_ARPA: &[u8] = b"\x03ip6\x04arpa\0";
/// In place of a TTL, whose top bit is never set.
const WITHDRAWN: u32 = u32::MAX;

pub(super) fn is_reverse_name(name: &[u8]) -> bool {
    wire::is_within(name, IN_ADDR_ARPA) || wire::is_within(name, IP6_ARPA)
}

/// RFC 1035 section 3.5 and RFC 3596 section 2.5.
fn write_reverse_name(address: IpAddr, name: &mut Vec<u8>) {
    name.clear();
    match address {
        IpAddr::V4(address) => {
            for octet in address.octets().into_iter().rev() {
                let digits = [octet / 100, octet / 10 % 10, octet % 10].map(|digit| b'0' + digit);
                let count = 1 + octet.checked_ilog10().unwrap_or(0) as usize;
                name.push(count as u8);
                name.extend_from_slice(&digits[3 - count..]);
            }
            name.extend_from_slice(IN_ADDR_ARPA);
        }
        IpAddr::V6(address) => {
            let hex = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
            for octet in address.octets().into_iter().rev() {
                name.extend_from_slice(&[1, hex(octet & 15), 1, hex(octet >> 4)]);
            }
            name.extend_from_slice(IP6_ARPA);
        }
    }
}

/// Owners and TTLs, from their packed form.
pub(super) fn claims(packed: &[u8]) -> impl Iterator<Item = (&[u8], u32)> + Clone {
    let mut bytes = Cursor(packed);
    std::iter::from_fn(move || Some((bytes.name()?, bytes.u32()?)))
}

fn push_claim(out: &mut Vec<u8>, (owner, ttl): (&[u8], u32)) {
    out.extend_from_slice(owner);
    out.extend_from_slice(&ttl.to_be_bytes());
}

/// Applies one address's changes, as [`ClaimChanges::into_batch`] packs them, to its claims.
pub(super) fn merge_claims(old: &[u8], changes: &[u8], out: &mut Vec<u8>) {
    let mut old = claims(old).peekable();
    for (owner, ttl) in claims(changes) {
        while let Some(earlier) = old.next_if(|(other, _)| *other < owner) {
            push_claim(out, earlier);
        }
        old.next_if(|(other, _)| *other == owner);
        if ttl != WITHDRAWN {
            push_claim(out, (owner, ttl));
        }
    }
    old.for_each(|later| push_claim(out, later));
}

/// Claims made and withdrawn, in order.
#[derive(Default)]
pub(super) struct ClaimChanges {
    changes: Vec<(IpAddr, Box<[u8]>, u32)>,
    reverse_name: Vec<u8>,
}

/// A name's records, and the reverse zones that are served.
pub(super) type Claimant<'a> = (Entry<'a>, &'a BTreeSet<Name>);

impl ClaimChanges {
    /// Notes how a name's claims differ once its records, or the reverse zones, have changed.
    pub(super) fn note(&mut self, (old, old_zones): Claimant, (new, new_zones): Claimant) {
        if (old_zones.is_empty() && new_zones.is_empty()) || new.name.starts_with(b"\x01*") {
            return;
        }
        let same_records = old.sets == new.sets;
        for (entry, zones, other_zones, withdraw) in [
            (old, old_zones, new_zones, true),
            (new, new_zones, old_zones, false),
        ] {
            for (address, ttl) in addresses(entry) {
                write_reverse_name(address, &mut self.reverse_name);
                let lies_in = |zones: &BTreeSet<Name>| {
                    wire::suffixes(&self.reverse_name).any(|suffix| zones.contains(suffix))
                };
                if lies_in(zones) && !(same_records && lies_in(other_zones)) {
                    let ttl = if withdraw { WITHDRAWN } else { ttl };
                    self.changes.push((address, entry.name.into(), ttl));
                }
            }
        }
    }

    pub(super) fn into_batch(mut self) -> Batch {
        // The sort is stable, so the last change to each claim stays last.
        self.changes.sort_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
        let mut batch = Batch::default();
        for same_address in self.changes.chunk_by(|a, b| a.0 == b.0) {
            write_reverse_name(same_address[0].0, &mut self.reverse_name);
            batch.push(&self.reverse_name, |out| {
                let by_owner = same_address.chunk_by(|a, b| a.1 == b.1);
                for (_, owner, ttl) in by_owner.filter_map(<[_]>::last) {
                    push_claim(out, (owner, *ttl));
                }
            });
        }
        batch
    }
}

fn addresses(entry: Entry<'_>) -> impl Iterator<Item = (IpAddr, u32)> {
    let sets = entry.sets().filter(|set| matches!(set.rtype, A | AAAA));
    sets.flat_map(|set| {
        set.values().filter_map(move |rdata| {
            let v4 = <[u8; 4]>::try_from(rdata).map(IpAddr::from);
            let address = v4.or_else(|_| <[u8; 16]>::try_from(rdata).map(IpAddr::from));
            Some((address.ok()?, set.ttl))
        })
    })
}
