//! Ready-made writes for unit tests.

use super::body::{Body, History, Origin, StoredRRset, StoredValue};
use super::id::Identity;
use super::name::Name;
use super::rtype::A;
use super::write::Write;

pub(crate) fn author(number: u8) -> Identity {
    Identity::new(&[number; 32], 1)
}

pub(crate) fn name(text: &str) -> Name {
    Name::from_dotted(text).unwrap()
}

/// A write of one address, which saw no other writer's.
pub(crate) fn write(author: &Identity, owner: &str, stamp: u64) -> Write {
    write_with(author, owner, stamp, |_| {})
}

/// A write of the author's node record.
pub(crate) fn node_record(author: &Identity, owner: &str) -> Write {
    write_with(author, owner, 1, |body| {
        body.history.has_owned_values = Some(true);
        body.rrsets[0].values[0].origin = Origin::NODE;
    })
}

/// As [`write`], with the body adjusted before it is signed.
pub(crate) fn write_with(
    author: &Identity,
    owner: &str,
    stamp: u64,
    adjust: impl FnOnce(&mut Body<'_>),
) -> Write {
    let owner = name(owner);
    let value = StoredValue {
        rdata: &[192, 0, 2, 1],
        origin: Origin::ADD,
        dot: None,
        first_dot: None,
    };
    let mut body = Body {
        name: owner.as_wire(),
        history: History {
            incarnation: author.incarnation(),
            stamp,
            ..History::fixed(author)
        },
        rrsets: vec![StoredRRset {
            rtype: A,
            ttl: 60,
            values: vec![value],
            is_ttl_given: None,
            ttl_dot: None,
        }],
        countersigned: None,
    };
    adjust(&mut body);
    Write::sign(&body, author).unwrap()
}
