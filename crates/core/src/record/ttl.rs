//! Which TTL an RRset has when concurrent writes disagree.
//!
//! A write either chooses an RRset's TTL, or keeps the one that it found and says which write chose
//! that. A choice beats the choices that it saw. Of concurrent ones the newest wins, but a TTL
//! that was given beats the default.

use super::body::Origin;
use super::siblings::Sibling;
use super::value::Value;
use super::version_vector::Dot;

/// The TTL of a new RRset for which none is given.
pub const DEFAULT_TTL: u32 = 60;

/// The TTL that one write chose for one type. The greater choice wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TtlChoice {
    pub rtype: u16,
    pub is_given: bool,
    pub dot: Dot,
    pub ttl: u32,
}

impl TtlChoice {
    /// The choice behind an RRset whose newest value has this dot, if its write says no more.
    pub(crate) fn implied(rtype: u16, dot: Dot, ttl: u32) -> Self {
        Self {
            rtype,
            is_given: ttl != DEFAULT_TTL,
            dot,
            ttl,
        }
    }

    /// The `is_ttl_given` and `ttl_dot` to store with an RRset whose newest value has this dot.
    pub(crate) fn stored(self, newest: Dot) -> (Option<bool>, Option<Dot>) {
        let is_given_default = self.is_given && self.ttl == DEFAULT_TTL;
        let dot = (self.is_given && self.dot != newest).then_some(self.dot);
        (is_given_default.then_some(true), dot)
    }
}

/// The choices for a type that no write has replaced, weakest first, apart from those made with a
/// value that is `lost`. If all writes agree on the TTL, only the strongest.
pub(super) fn standing_choices(
    siblings: &[Sibling<'_>],
    rtype: u16,
    lost: &[Value<'_>],
) -> Vec<TtlChoice> {
    let carried = Vec::from_iter(siblings.iter().map(|it| carried_choice(it, rtype)));
    let mut choices = Vec::from_iter(carried.iter().flatten().copied());
    choices.sort_unstable();
    choices.dedup();
    if choices.iter().all(|choice| choice.ttl == choices[0].ttl) {
        return Vec::from_iter(choices.pop());
    }
    choices.retain(|choice| {
        // Under an administrator, a write covers only the dots of the writes that it held.
        let oldest_carrier = carried.iter().position(|it| *it == Some(*choice));
        let dots = [choice.dot, siblings[oldest_carrier.unwrap_or(0)].dot];
        let is_replaced = siblings.iter().zip(&carried).any(|(sibling, its_own)| {
            *its_own != Some(*choice) && dots.iter().any(|dot| sibling.has_seen(*dot))
        });
        !is_replaced
            && !lost
                .iter()
                .any(|it| (it.rtype, it.dot) == (rtype, choice.dot))
    });
    choices
}

fn carried_choice(sibling: &Sibling<'_>, rtype: u16) -> Option<TtlChoice> {
    let rrset = sibling.body.rrsets.iter().find(|it| it.rtype == rtype)?;
    let values = rrset.values.iter();
    let real = values.filter(|value| value.origin != Origin::PLACEHOLDER);
    let dots = real.map(|value| value.first_dot.or(value.dot).unwrap_or(sibling.dot));
    let newest = dots.max()?;
    // No write can have found a choice that was made after it.
    let dot = rrset.ttl_dot.unwrap_or(newest).min(sibling.dot);
    let mut choice = TtlChoice::implied(rtype, dot, rrset.ttl);
    choice.is_given |= rrset.is_ttl_given == Some(true);
    Some(choice)
}
