//! Applying edits to the values of one name.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use super::change::Edit;
use super::draft::{DEFAULT_TTL, Refusal};
use crate::record::Dot;
use crate::record::Origin;
use crate::record::Value;
use crate::record::comparable_rdata;

/// RFC 2181 section 8.
const MAX_TTL: u32 = i32::MAX as u32;

/// One name's values while edits are applied, by type and comparable data.
pub(crate) struct Editor<'a> {
    dot: Dot,
    types: BTreeMap<u16, TypeValues<'a>>,
    /// The types that a set or an add touched.
    pub asserted: BTreeSet<u16>,
}

struct TypeValues<'a> {
    ttl: u32,
    births: BTreeMap<Cow<'a, [u8]>, Vec<Value<'a>>>,
}

impl<'a> Editor<'a> {
    pub fn new(dot: Dot, served: &[Value<'a>]) -> Self {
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

    pub fn apply(&mut self, edit: &'a Edit) -> Result<(), Refusal> {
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
            Edit::Own { kind, values } => self.own(kind.origin(), values)?,
        }
        Ok(())
    }

    /// The values of a type that is about to be added to.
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
        let is_first = self.asserted.insert(rtype);
        let held = self.of_type(rtype);
        if is_first {
            held.births
                .retain(|_, values| values.iter().any(|v| v.origin != Origin::PLACEHOLDER));
        }
        held.ttl = ttl.unwrap_or(held.ttl).min(MAX_TTL);
        Ok(held)
    }

    fn put(
        &mut self,
        rtype: u16,
        ttl: Option<u32>,
        rdatas: &'a [Vec<u8>],
        origin: Origin,
    ) -> Result<(), Refusal> {
        let birth = self.dot;
        let held = self.assert_type(rtype, ttl)?;
        for rdata in rdatas {
            let births = held
                .births
                .entry(comparable_rdata(rtype, rdata))
                .or_default();
            births.retain(|value| value.origin.is_owned());
            births.push(Value {
                rtype,
                birth,
                rdata,
                origin,
                ttl: held.ttl,
            });
        }
        Ok(())
    }

    /// Values that stay keep their birth, so that saying the same again changes nothing.
    fn own(&mut self, origin: Origin, wanted: &'a [(u16, u32, Vec<u8>)]) -> Result<(), Refusal> {
        let birth = self.dot;
        let is_ours = |value: &Value| value.origin == origin && value.birth.node == birth.node;
        let kept: BTreeSet<_> = wanted
            .iter()
            .map(|(rtype, _, rdata)| (*rtype, &rdata[..]))
            .collect();
        for births in self
            .types
            .values_mut()
            .flat_map(|held| held.births.values_mut())
        {
            births.retain(|value| !is_ours(value) || kept.contains(&(value.rtype, value.rdata)));
        }
        for &(rtype, ttl, ref rdata) in wanted {
            let data = comparable_rdata(rtype, rdata);
            let held = self.of_type(rtype);
            let is_new = !held
                .births
                .get(&data)
                .is_some_and(|v| v.iter().any(is_ours));
            if is_new || held.ttl != ttl {
                self.assert_type(rtype, Some(ttl))?;
            }
            if is_new {
                let births = self.of_type(rtype).births.entry(data).or_default();
                births.push(Value {
                    rtype,
                    birth,
                    rdata,
                    origin,
                    ttl,
                });
            }
        }
        Ok(())
    }

    pub fn values(&self) -> Vec<Value<'a>> {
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
