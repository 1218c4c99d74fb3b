//! Records as a sorted zone file.

use std::fmt::Write;

use domain::base::Rtype;
use ringdns_core::{Name, Record};

use crate::text::{format_rdata, portable_type_name};

/// One line for each record, with absolute names, in the order of RFC 4034 section 6.1.
/// An SOA comes first at its name.
pub fn export(mut records: Vec<Record>) -> String {
    records.sort_by_cached_key(|record| {
        let after_soa = record.rtype != Rtype::SOA.to_int();
        (canonical_key(&record.name), after_soa, record.rtype)
    });
    for rrset in records.chunk_by_mut(|a, b| a.rtype == b.rtype && a.name == b.name) {
        rrset.sort_unstable_by(|a, b| a.rdata.cmp(&b.rdata));
    }
    unsorted_text(records)
}

/// As [`export`], but in the order given.
pub fn unsorted_text(records: Vec<Record>) -> String {
    let mut text = String::new();
    for Record {
        name,
        rtype,
        ttl,
        rdata,
    } in records
    {
        let (type_name, value) = (portable_type_name(rtype), format_rdata(rtype, &rdata));
        let owner = owner_text(&name);
        writeln!(text, "{owner}\t{ttl}\tIN\t{type_name}\t{value}")
            .expect("a String takes any text");
    }
    text
}

/// The name as the start of a line. A leading `#` or `/` is escaped, or it could read as a comment.
fn owner_text(name: &Name) -> String {
    let mut text = name.to_string();
    if let first @ (b'#' | b'/') = text.as_bytes()[0] {
        text.replace_range(..1, &format!("\\{first:03}"));
    }
    text
}

/// Bytes that sort as [`Name::canonical_cmp`] does, worked out once for each record.
fn canonical_key(name: &Name) -> Vec<u8> {
    let labels: Vec<_> = name.labels().collect();
    let mut key = Vec::with_capacity(name.as_wire().len());
    for label in labels.into_iter().rev() {
        for &byte in label {
            // Zero ends a label in the key, so the bytes 0 and 1 are escaped in a way that keeps
            // order.
            if byte <= 1 {
                key.push(1);
            }
            key.push(byte);
        }
        key.push(0);
    }
    key
}
