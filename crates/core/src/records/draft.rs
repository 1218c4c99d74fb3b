//! Turning users' changes into signed writes.

use std::collections::{BTreeMap, BTreeSet};

use super::change::{Change, Edit, Repeat};
use super::clock::Dot;
use super::replica::{Delta, Replica};
use super::resolve::{Resolved, Value, by_type, rrsets};
use super::rrset::{
    CNAME, RRset, SOA, clashes_with_cname, comparable_rdata, is_singleton, soa_serial,
};
use super::write::{Body, History, Origin, StoredRRset, StoredValue, Write};
use crate::{Identity, Name};

/// The TTL of a new RRset for which none is given.
pub const DEFAULT_TTL: u32 = 60;
/// RFC 2181 section 8.
const MAX_TTL: u32 = i32::MAX as u32;
/// An RRset must fit one DNS message, with its question and a TSIG record.
const MAX_RRSET_BYTES: usize = 64_000;
const RECORD_OVERHEAD_BYTES: usize = 12;

/// Writes that are signed but not yet stored.
///
/// Make drafts one at a time, each from a replica that holds all of the author's earlier writes:
/// a writer's later write to a name replaces its earlier one. Store the result durably, then hand
/// it to `Node::publish`. A draft that is dropped leaves no trace.
pub struct Draft {
    replica: Replica,
    delta: Delta,
}

/// A change that cannot be made, and the name that it concerns.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{name}: {cause}")]
pub struct ChangeError {
    pub name: Name,
    pub cause: Refusal,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("a CNAME cannot share its name with other records; remove one of them first")]
    CnameBesideOtherData,
    #[error("a name can have only one CNAME, DNAME or SOA record; use set to replace it")]
    SecondSingleton,
    #[error("type {0} is not a type of stored record")]
    MetaType(u16),
    #[error("a TTL may be at most 2147483647, not {0}")]
    TtlTooLarge(u32),
    #[error("the records of one type may take at most 64,000 bytes, to fit a DNS message")]
    RRsetTooLarge,
    #[error("a name's records and history may take at most 1 MiB")]
    NameTooLarge,
    #[error("the name's history has no room for another write by this node")]
    HistoryExhausted,
    #[error("this node holds as many writes as it can")]
    ReplicaFull,
}

impl Draft {
    pub fn new(replica: Replica) -> Self {
        Self {
            replica,
            delta: Delta::default(),
        }
    }

    /// The records as they will be once this draft is published.
    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// Makes all of the changes or none. Returns how many names were written.
    pub fn apply(
        &mut self,
        author: &Identity,
        wall_ms: u64,
        changes: &[Change],
        repeat: Repeat,
    ) -> Result<usize, ChangeError> {
        let mut ordered: Vec<&Change> = changes.iter().collect();
        ordered.sort_by_key(|change| &change.name);
        let mut writes = Vec::new();
        for same_name in ordered.chunk_by(|a, b| a.name == b.name) {
            let name = &same_name[0].name;
            let edits: Vec<&Edit> = same_name.iter().flat_map(|change| &change.edits).collect();
            let write = self.write(author, wall_ms, name, &edits, repeat);
            writes.extend(write.map_err(|cause| ChangeError {
                name: name.clone(),
                cause,
            })?);
        }
        let written = writes.len();
        self.delta.append(self.replica.merge(writes));
        Ok(written)
    }

    pub fn finish(mut self) -> Delta {
        self.delta.compact();
        self.delta
    }

    fn write(
        &self,
        author: &Identity,
        wall_ms: u64,
        name: &Name,
        edits: &[&Edit],
        repeat: Repeat,
    ) -> Result<Option<Write>, Refusal> {
        let mut before = Resolved::of(self.replica.writes_to(name));
        if self.replica.is_full() && before.clock.marks().next().is_none() {
            return Err(Refusal::ReplicaFull);
        }
        let mark = before
            .clock
            .advance(author.id(), author.incarnation(), wall_ms)
            .ok_or(Refusal::HistoryExhausted)?;
        let dot = Dot {
            stamp: mark.stamp,
            node: author.id(),
            incarnation: author.incarnation(),
        };
        let mut editor = Editor::new(dot, &before.served);
        for edit in edits {
            editor.apply(edit)?;
        }
        let values = editor.values();
        let after = rrsets(&values);
        check_legal(&after, &editor.asserted)?;
        let has_a_say = !editor.asserted.is_empty() || !before.lost.is_empty();
        if after == rrsets(&before.served) && !(repeat == Repeat::Reassert && has_a_say) {
            return Ok(None);
        }

        let soas = values.iter().filter(|value| value.rtype == SOA);
        let serial = soas.map(|soa| soa_serial(soa.rdata).unwrap_or(0)).max();
        let body = Body {
            name: name.as_wire(),
            history: History {
                public_key: author.public_key(),
                incarnation: dot.incarnation,
                stamp: dot.stamp,
                writes: mark.writes,
                seen: before.clock.marks().collect(),
                serial_base: before.serial_base.max(serial),
            },
            rrsets: by_type(&values).map(|values| stored(values, dot)).collect(),
        };
        let write = Write::sign(&body, author).map_err(|_| Refusal::NameTooLarge)?;
        Ok(Some(write))
    }
}

/// One name's values while edits are applied, by type and comparable data.
struct Editor<'a> {
    dot: Dot,
    types: BTreeMap<u16, TypeValues<'a>>,
    /// The types that a set or an add touched.
    asserted: BTreeSet<u16>,
}

struct TypeValues<'a> {
    ttl: u32,
    births: BTreeMap<std::borrow::Cow<'a, [u8]>, Vec<Value<'a>>>,
}

impl<'a> Editor<'a> {
    fn new(dot: Dot, served: &[Value<'a>]) -> Self {
        let mut editor = Self {
            dot,
            types: BTreeMap::new(),
            asserted: BTreeSet::new(),
        };
        for value in served {
            let held = editor.of_type(value.rtype);
            held.ttl = value.ttl;
            let data = comparable_rdata(value.rtype, value.rdata);
            held.births.entry(data).or_default().push(*value);
        }
        editor
    }

    fn of_type(&mut self, rtype: u16) -> &mut TypeValues<'a> {
        self.types.entry(rtype).or_insert(TypeValues {
            ttl: DEFAULT_TTL,
            births: BTreeMap::new(),
        })
    }

    fn apply(&mut self, edit: &'a Edit) -> Result<(), Refusal> {
        match edit {
            Edit::Set { rtype, ttl, rdatas } => {
                self.of_type(*rtype).births.clear();
                self.put(*rtype, *ttl, rdatas, Origin::SET)?;
            }
            Edit::Add { rtype, ttl, rdatas } => self.put(*rtype, *ttl, rdatas, Origin::ADD)?,
            Edit::RemoveValue { rtype, rdata } => {
                let data = comparable_rdata(*rtype, rdata);
                self.of_type(*rtype).births.remove(&data);
            }
            Edit::RemoveType { rtype } => drop(self.types.remove(rtype)),
            Edit::RemoveAll => self.types.clear(),
        }
        Ok(())
    }

    fn put(
        &mut self,
        rtype: u16,
        ttl: Option<u32>,
        rdatas: &'a [Vec<u8>],
        origin: Origin,
    ) -> Result<(), Refusal> {
        // RFC 6895 section 3.1: reserved, OPT, and the range of query and meta types.
        if matches!(rtype, 0 | 41 | 128..=255) {
            return Err(Refusal::MetaType(rtype));
        }
        if let Some(ttl @ 0x8000_0000..) = ttl {
            return Err(Refusal::TtlTooLarge(ttl));
        }
        let birth = self.dot;
        let is_first_put = self.asserted.insert(rtype);
        let held = self.of_type(rtype);
        if is_first_put {
            held.births
                .retain(|_, values| values[0].origin != Origin::PLACEHOLDER);
        }
        held.ttl = ttl.unwrap_or(held.ttl).min(MAX_TTL);
        for rdata in rdatas {
            let value = Value {
                rtype,
                birth,
                rdata,
                origin,
                ttl: held.ttl,
            };
            held.births
                .insert(comparable_rdata(rtype, rdata), vec![value]);
        }
        Ok(())
    }

    fn values(&self) -> Vec<Value<'a>> {
        let mut values = Vec::new();
        for held in self.types.values() {
            let ttl = held.ttl;
            let births = held.births.values().flatten();
            values.extend(births.map(|value| Value { ttl, ..*value }));
        }
        values.sort();
        values
    }
}

/// Sizes are checked only where the edit adds, so that a set that grew too large in a merge can
/// still be cut down.
fn check_legal(rrsets: &[RRset], asserted: &BTreeSet<u16>) -> Result<(), Refusal> {
    let has = |pick: fn(u16) -> bool| rrsets.iter().any(|rrset| pick(rrset.rtype));
    if has(|rtype| rtype == CNAME) && has(clashes_with_cname) {
        return Err(Refusal::CnameBesideOtherData);
    }
    for rrset in rrsets.iter().filter(|set| asserted.contains(&set.rtype)) {
        if is_singleton(rrset.rtype) && rrset.rdatas.len() > 1 {
            return Err(Refusal::SecondSingleton);
        }
        let sizes = rrset.rdatas.iter().map(Vec::len);
        if sizes
            .map(|size| size + RECORD_OVERHEAD_BYTES)
            .sum::<usize>()
            > MAX_RRSET_BYTES
        {
            return Err(Refusal::RRsetTooLarge);
        }
    }
    Ok(())
}

fn stored<'a>(values: &[Value<'a>], dot: Dot) -> StoredRRset<'a> {
    let stored_value = |value: &Value<'a>| StoredValue {
        rdata: value.rdata,
        origin: value.origin,
        birth: (value.birth != dot).then_some(value.birth),
    };
    StoredRRset {
        rtype: values[0].rtype,
        ttl: values[0].ttl,
        values: values.iter().map(stored_value).collect(),
    }
}
