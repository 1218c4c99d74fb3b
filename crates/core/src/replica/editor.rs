//! Applying edits to the values of one name.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use super::change::Edit;
use crate::auth::Refusal;
use crate::record::{
    DEFAULT_TTL, Dot, NodeId, Origin, Record, Resolved, TtlChoice, Value, comparable_rdata,
};

/// The largest TTL (RFC 2181 section 8).
const MAX_TTL: u32 = i32::MAX as u32;

/// One name's values while edits are applied, by type and comparable data.
pub(super) struct Editor<'a> {
    /// The dot of the write being made, which every added value gets.
    dot: Dot,
    types: BTreeMap<u16, TypeValues<'a>>,
    asserted: BTreeSet<u16>,
    /// The type and comparable data of the values that a remove has taken.
    removed: BTreeSet<(u16, Cow<'a, [u8]>)>,
}

struct TypeValues<'a> {
    choice: TtlChoice,
    /// The same data is several values if several writes added it.
    by_data: BTreeMap<Cow<'a, [u8]>, Vec<Value<'a>>>,
}

impl<'a> Editor<'a> {
    pub fn new(dot: Dot, before: &Resolved<'a>) -> Self {
        let mut editor = Self {
            dot,
            types: BTreeMap::new(),
            asserted: BTreeSet::new(),
            removed: BTreeSet::new(),
        };
        for value in &before.served {
            let held = editor.of_type(value.rtype);
            held.choice = TtlChoice::implied(value.rtype, value.dot, value.ttl);
            let data = comparable_rdata(value.rtype, value.rdata);
            held.by_data.entry(data).or_default().push(*value);
        }
        for choice in &before.ttls {
            editor.of_type(choice.rtype).choice = *choice;
        }
        editor
    }

    fn of_type(&mut self, rtype: u16) -> &mut TypeValues<'a> {
        self.types.entry(rtype).or_insert(TypeValues {
            choice: TtlChoice::implied(rtype, self.dot, DEFAULT_TTL),
            by_data: BTreeMap::new(),
        })
    }

    pub fn apply(&mut self, edit: &'a Edit) -> Result<(), Refusal> {
        match edit {
            Edit::Set { rtype, ttl, rdatas } => {
                self.of_type(*rtype).by_data.clear();
                self.put(*rtype, *ttl, rdatas, Origin::SET)?;
            }
            Edit::Add { rtype, ttl, rdatas } => self.put(*rtype, *ttl, rdatas, Origin::ADD)?,
            Edit::RemoveValue { rtype, rdata } => {
                let data = comparable_rdata(*rtype, rdata);
                if self.of_type(*rtype).by_data.remove(&data).is_some() {
                    self.removed.insert((*rtype, data));
                }
            }
            Edit::RemoveType { rtype } => self.remove_type(*rtype),
            Edit::RemoveAll => {
                while let Some(&rtype) = self.types.keys().next() {
                    self.remove_type(rtype);
                }
            }
            Edit::Own { kind, values } => self.own(kind.origin(), values)?,
        }
        Ok(())
    }

    /// Removes one node's copies of some live records, and no other value with the same data.
    pub fn remove_live(&mut self, owner: NodeId, records: impl Iterator<Item = &'a Record>) {
        for Record { rtype, rdata, .. } in records {
            let data = comparable_rdata(*rtype, rdata);
            if let Some(copies) = self.of_type(*rtype).by_data.get_mut(&data) {
                copies.retain(|value| (value.origin, value.dot.node) != (Origin::LIVE, owner));
            }
        }
    }

    fn remove_type(&mut self, rtype: u16) {
        let held = self.types.remove(&rtype).into_iter();
        let data = held.flat_map(|held| held.by_data.into_keys());
        self.removed.extend(data.map(|data| (rtype, data)));
    }

    /// Prepares a type for new values: checks it, sets its TTL, and drops its placeholders.
    fn assert_type(
        &mut self,
        rtype: u16,
        ttl: Option<u32>,
    ) -> Result<&mut TypeValues<'a>, Refusal> {
        // RFC 6895 section 3.1: reserved, OPT, and the range of query and meta types.
        if matches!(rtype, 0 | 41 | 128..=255) {
            return Err(Refusal::MetaType(rtype));
        }
        if let Some(ttl) = ttl.filter(|ttl| *ttl > MAX_TTL) {
            return Err(Refusal::TtlTooLarge(ttl));
        }
        let (dot, is_first) = (self.dot, self.asserted.insert(rtype));
        let held = self.of_type(rtype);
        if is_first {
            held.by_data
                .retain(|_, values| values.iter().any(|v| v.origin != Origin::PLACEHOLDER));
        }
        held.choice.ttl = ttl.unwrap_or(held.choice.ttl).min(MAX_TTL);
        if ttl.is_some() {
            (held.choice.is_given, held.choice.dot) = (true, dot);
        }
        Ok(held)
    }

    /// Adds values. Each replaces any with the same data, except those that a node owns.
    fn put(
        &mut self,
        rtype: u16,
        ttl: Option<u32>,
        rdatas: &'a [Vec<u8>],
        origin: Origin,
    ) -> Result<(), Refusal> {
        let dot = self.dot;
        let held = self.assert_type(rtype, ttl)?;
        for rdata in rdatas {
            let copies = held
                .by_data
                .entry(comparable_rdata(rtype, rdata))
                .or_default();
            copies.retain(|value| value.origin.is_owned());
            copies.push(Value {
                rtype,
                dot,
                rdata,
                origin,
                ttl: held.choice.ttl,
            });
        }
        Ok(())
    }

    /// Makes `wanted` the author's own values of one origin. Those that stay keep their dots, so
    /// that repeating the edit changes nothing.
    fn own(&mut self, origin: Origin, wanted: &'a [(u16, u32, Vec<u8>)]) -> Result<(), Refusal> {
        let dot = self.dot;
        let is_ours = |value: &Value| value.origin == origin && value.dot.node == dot.node;
        let kept: BTreeSet<_> = wanted
            .iter()
            .map(|(rtype, _, rdata)| (*rtype, &rdata[..]))
            .collect();
        for copies in self
            .types
            .values_mut()
            .flat_map(|held| held.by_data.values_mut())
        {
            copies.retain(|value| !is_ours(value) || kept.contains(&(value.rtype, value.rdata)));
        }
        for &(rtype, ttl, ref rdata) in wanted {
            let data = comparable_rdata(rtype, rdata);
            let held = self.of_type(rtype);
            let is_new = !held
                .by_data
                .get(&data)
                .is_some_and(|v| v.iter().any(is_ours));
            if is_new || held.choice.ttl != ttl {
                self.assert_type(rtype, Some(ttl))?;
            }
            if is_new {
                let copies = self.of_type(rtype).by_data.entry(data).or_default();
                copies.push(Value {
                    rtype,
                    dot,
                    rdata,
                    origin,
                    ttl,
                });
            }
        }
        Ok(())
    }

    /// The types that a set or an add touched, even if that changed nothing.
    pub fn asserted(&self) -> &BTreeSet<u16> {
        &self.asserted
    }

    /// Whether a value was removed and then put back. That asks for a new dot, as a lease's renewal
    /// does.
    pub fn has_renewed(&self) -> bool {
        self.removed.iter().any(|(rtype, data)| {
            let held = self.types.get(rtype);
            held.is_some_and(|held| held.by_data.contains_key(data))
        })
    }

    /// The `is_ttl_given` and `ttl_dot` to store with a sorted run of one type.
    pub fn stored_ttl(&self, values: &[Value<'_>]) -> (Option<bool>, Option<Dot>) {
        let stored =
            |newest: &Value| Some(self.types.get(&newest.rtype)?.choice.stored(newest.dot));
        values.last().and_then(stored).unwrap_or_default()
    }

    /// The result of the edits, sorted.
    pub fn values(&self) -> Vec<Value<'a>> {
        let mut values = Vec::new();
        for held in self.types.values() {
            let ttl = held.choice.ttl;
            let copies = held.by_data.values().flatten();
            values.extend(copies.map(|value| Value { ttl, ..*value }));
        }
        values.sort();
        values
    }
}
