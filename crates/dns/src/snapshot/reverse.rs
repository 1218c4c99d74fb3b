//! The index behind automatic PTR answers.
//!
//! Each A or AAAA record whose address lies in a served reverse zone gives that address's
//! reverse name an automatic PTR: the record's owner and TTL. They are sorted, so all nodes agree.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ringdns_core::Name;

use super::entry::Entry;
use super::table::Rewrites;
use crate::wire::{self, A, AAAA, Cursor};

const IN_ADDR_ARPA: &[u8] = b"\x07in-addr\x04arpa\0";
const IP6_ARPA: &[u8] = b"\x03ip6\x04arpa\0";
/// Stands in a change's TTL field to remove the PTR. No real TTL has its top bit set.
const WITHDRAWN: u32 = u32::MAX;

pub(super) fn is_reverse_name(name: &[u8]) -> bool {
    wire::is_within(name, IN_ADDR_ARPA) || wire::is_within(name, IP6_ARPA)
}

/// Sets `name` to an address's reverse name (RFC 1035 section 3.5, RFC 3596 section 2.5).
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
pub(super) fn ptrs(packed: &[u8]) -> impl Iterator<Item = (&[u8], u32)> + Clone {
    let mut bytes = Cursor(packed);
    std::iter::from_fn(move || Some((bytes.name()?, bytes.u32()?)))
}

fn push_ptr(out: &mut Vec<u8>, (owner, ttl): (&[u8], u32)) {
    out.extend_from_slice(owner);
    out.extend_from_slice(&ttl.to_be_bytes());
}

/// Applies one address's changes, as [`PtrChanges::into_rewrites`] packs them, to its PTRs.
pub(super) fn merge_ptrs(old: &[u8], changes: &[u8], out: &mut Vec<u8>) {
    let mut old = ptrs(old).peekable();
    for (owner, ttl) in ptrs(changes) {
        while let Some(earlier) = old.next_if(|(other, _)| *other < owner) {
            push_ptr(out, earlier);
        }
        old.next_if(|(other, _)| *other == owner);
        if ttl != WITHDRAWN {
            push_ptr(out, (owner, ttl));
        }
    }
    old.for_each(|later| push_ptr(out, later));
}

/// Automatic PTRs added and withdrawn, in order.
#[derive(Default)]
pub(super) struct PtrChanges {
    changes: Vec<(IpAddr, Box<[u8]>, u32)>,
    reverse_name: Vec<u8>,
}

/// A name's records, and the reverse zones that are served.
pub(super) type AddressOwner<'a> = (Entry<'a>, &'a BTreeSet<Name>);

impl PtrChanges {
    /// Notes how a name's PTRs differ once its records, or the reverse zones, have changed.
    pub(super) fn note(&mut self, (old, old_zones): AddressOwner, (new, new_zones): AddressOwner) {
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

    pub(super) fn into_rewrites(mut self) -> Rewrites {
        // The sort is stable, so the last change to each PTR stays last.
        self.changes.sort_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
        let mut rewrites = Rewrites::default();
        for same_address in self.changes.chunk_by(|a, b| a.0 == b.0) {
            write_reverse_name(same_address[0].0, &mut self.reverse_name);
            rewrites.push(&self.reverse_name, |out| {
                let by_owner = same_address.chunk_by(|a, b| a.1 == b.1);
                for (_, owner, ttl) in by_owner.filter_map(<[_]>::last) {
                    push_ptr(out, (owner, *ttl));
                }
            });
        }
        rewrites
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
