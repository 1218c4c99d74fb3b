//! The first step of resolution: which values no write has removed (an observed-remove set).
//!
//! A write removes a value if it covers the value's dot and does not carry the value. So a remove
//! takes only what it saw. Under an administrator, three more rules hold:
//!
//! - A value counts only while a write vouches for it: one by the node that added it, or that
//!   adopted it. So none can be forged, or outlive a revocation.
//! - An adopted value stays one value. Covering any of its dots removes it.
//! - A write cannot remove a value from a write that provably came after it. So no inflated vector
//!   can freeze a name.

use std::collections::BTreeSet;

use super::siblings::{Authority, Sibling};
use super::value::Value;
use super::version_vector::Dot;
use super::write::Write;

/// A value that no write has removed. There is one for each dot under which it counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Survivor<'a> {
    /// It has its first dot, unless it is a node's own record that only an adopter vouches for.
    pub value: Value<'a>,
    pub first_dot: Dot,
    /// The first dot, or that of the write that adopted it.
    pub carried_as: Dot,
    /// If not, it is not served here. The write that vouches for it may be held elsewhere.
    pub is_vouched_for: bool,
}

/// A value as one sibling carries it.
struct Copy<'a> {
    value: Value<'a>,
    carried_as: Dot,
    /// The sibling's index.
    carrier: usize,
    vouches: bool,
}

/// Where some data was adopted: how it is carried, for the writes that know it by one dot only.
#[derive(Default)]
struct Adoptions {
    carriers: BTreeSet<(Dot, usize)>,
    vouched_for: BTreeSet<Dot>,
}

impl<'a> Survivor<'a> {
    /// The survivors of one name's writes, sorted.
    pub fn all_of(writes: &[&'a Write], policy: Option<&impl Authority>) -> Vec<Self> {
        let siblings = Vec::from_iter(writes.iter().map(|write| Sibling::of(write, policy)));
        let mut survivors = Vec::new();
        for_each_survivor(&siblings, |survivor| survivors.push(survivor));
        survivors.sort_unstable();
        survivors.dedup();
        survivors
    }
}

/// The values that count and that no write has removed, sorted.
pub(super) fn surviving_values<'a>(siblings: &[Sibling<'a>]) -> Vec<Value<'a>> {
    let mut values = Vec::new();
    for_each_survivor(siblings, |it| {
        values.extend(it.is_vouched_for.then_some(it.value));
    });
    values.sort_unstable();
    values.dedup_by_key(|value| value.identity());
    values
}

fn for_each_survivor<'a>(siblings: &[Sibling<'a>], mut visit: impl FnMut(Survivor<'a>)) {
    let mut copies = Vec::new();
    for (carrier, sibling) in siblings.iter().enumerate() {
        copies.extend(sibling.copies().map(|(value, carried_as)| Copy {
            value,
            carried_as,
            carrier,
            vouches: sibling.is_governed() && carried_as.node == sibling.dot.node,
        }));
    }
    let data = |copy: &Copy<'a>| (copy.value.rtype, copy.value.rdata);
    copies.sort_unstable_by_key(|copy| (data(copy), copy.value.dot, copy.carrier));
    for same_data in copies.chunk_by(|a, b| data(a) == data(b)) {
        let adoptions = Adoptions::among(same_data);
        for copies in same_data.chunk_by(|a, b| a.value.dot == b.value.dot) {
            if !is_removed(siblings, copies, &adoptions) {
                visit_dots(siblings, copies, &adoptions, &mut visit);
            }
        }
    }
}

impl Adoptions {
    fn among(copies: &[Copy<'_>]) -> Self {
        if copies.iter().all(|copy| copy.carried_as == copy.value.dot) {
            return Self::default();
        }
        let vouching = copies.iter().filter(|copy| copy.vouches);
        Self {
            carriers: BTreeSet::from_iter(copies.iter().map(|it| (it.carried_as, it.carrier))),
            vouched_for: vouching.map(|copy| copy.carried_as).collect(),
        }
    }
}

/// Whether a sibling removes the value of which these are the copies, sorted by carrier.
fn is_removed(siblings: &[Sibling<'_>], copies: &[Copy<'_>], adoptions: &Adoptions) -> bool {
    let first_dot = copies[0].value.dot;
    let adopted = copies
        .iter()
        .filter(|copy| copy.vouches && copy.carried_as != first_dot);
    let adopted = Vec::from_iter(adopted.map(|copy| copy.carried_as));
    let dots = || adopted.iter().copied().chain([first_dot]);
    siblings.iter().enumerate().any(|(index, sibling)| {
        (copies.binary_search_by_key(&index, |copy| copy.carrier)).is_err()
            && dots().any(|dot| sibling.covers_value(dot))
            && !dots().any(|dot| adoptions.carriers.contains(&(dot, index)))
            && !(copies.iter()).any(|copy| siblings[copy.carrier].provably_saw(sibling))
    })
}

/// Visits a surviving value under each dot that a write vouches for, or else under the newest.
fn visit_dots<'a>(
    siblings: &[Sibling<'a>],
    copies: &[Copy<'a>],
    adoptions: &Adoptions,
    visit: &mut impl FnMut(Survivor<'a>),
) {
    // The newest write that carries the value decides its TTL.
    let rank = |copy: &&Copy<'a>| (siblings[copy.carrier].dot, copy.value);
    let Some(newest) = copies.iter().max_by_key(rank) else {
        return;
    };
    let (mut value, first_dot) = (newest.value, newest.value.dot);
    let survivor = |value, carried_as, is_vouched_for| Survivor {
        value,
        first_dot,
        carried_as,
        is_vouched_for,
    };
    if !siblings[newest.carrier].is_governed() {
        return visit(survivor(value, first_dot, true));
    }
    let dots = || (copies.iter().filter(|copy| copy.vouches)).map(|copy| copy.carried_as);
    match dots().max() {
        Some(last) => {
            if value.origin.is_owned() && dots().all(|dot| dot != first_dot) {
                value.dot = last;
            }
            dots().for_each(|dot| visit(survivor(value, dot, true)));
        }
        // It is an adopted value that counts, from a write that does not know its first dot.
        None if adoptions.vouched_for.contains(&first_dot) => {}
        None => visit(survivor(value, newest.carried_as, false)),
    }
}
