//! Sets of token ranges.

use std::ops::RangeInclusive;

use minicbor::{Decode, Decoder, Encode, Encoder, decode, encode};

use super::key::{COMMON_TOKEN, Key, Token, point_of, token_of};
use crate::record::NodeId;

/// A set of tokens, as inclusive ranges that are sorted and do not touch.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct RangeSet(Vec<(Token, Token)>);

impl RangeSet {
    pub fn all() -> Self {
        Self(vec![(0, Token::MAX)])
    }

    /// Just [`COMMON_TOKEN`], which every node holds.
    pub fn common() -> Self {
        Self(vec![(COMMON_TOKEN, COMMON_TOKEN)])
    }

    /// Every token that is not common.
    pub fn sharded() -> Self {
        Self(vec![(1, Token::MAX)])
    }

    /// The union of inclusive ranges in any order. One that ends before it starts is empty.
    pub fn of(ranges: impl IntoIterator<Item = (Token, Token)>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|(a, b)| a <= b).collect();
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let touches = next.0 <= kept.1.saturating_add(1);
            if touches {
                kept.1 = kept.1.max(next.1);
            }
            touches
        });
        Self(ranges)
    }

    /// The sharded tokens from just after one node up to another. Equal ends mean the whole ring.
    pub fn arc(after: NodeId, last: NodeId) -> Self {
        let (first, end) = (token_of(after.0).checked_add(1), token_of(last.0));
        match first {
            Some(first) if after < last => Self::of([(first, end)]),
            Some(first) => Self::of([(1, end), (first, Token::MAX)]),
            None if after < last => Self::default(),
            None => Self::of([(1, end)]),
        }
    }

    pub fn ranges(&self) -> &[(Token, Token)] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn union(&self, other: &Self) -> Self {
        Self::of(self.0.iter().chain(&other.0).copied())
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let parts = self.0.iter().flat_map(|&(a, b)| other.within(a, b));
        let ranges: Vec<_> = parts.collect();
        debug_assert!(ranges.is_sorted_by(|a, b| a.1.saturating_add(1) < b.0));
        Self(ranges)
    }

    pub fn without(&self, other: &Self) -> Self {
        let mut gaps = Vec::new();
        let mut next = Some(0);
        for &(first, last) in &other.0 {
            gaps.extend(next.zip(first.checked_sub(1)));
            next = last.checked_add(1);
        }
        gaps.extend(next.zip(Some(Token::MAX)));
        self.intersection(&Self(gaps))
    }

    /// The parts of this set from `first` to `last`.
    pub fn within(&self, first: Token, last: Token) -> impl Iterator<Item = (Token, Token)> {
        let start = self.0.partition_point(|range| range.1 < first);
        let ranges = self.0[start..]
            .iter()
            .take_while(move |range| range.0 <= last);
        ranges.map(move |&(a, b)| (a.max(first), b.min(last)))
    }

    pub fn contains(&self, token: Token) -> bool {
        self.within(token, token).next().is_some()
    }

    pub fn includes(&self, other: &Self) -> bool {
        let is_inside = |&(a, b): &(Token, Token)| self.within(a, b).next() == Some((a, b));
        other.0.iter().all(is_inside)
    }

    /// The keys of this set that lie in a range of keys.
    pub fn keys(&self, keys: RangeInclusive<Key>) -> impl Iterator<Item = RangeInclusive<Key>> {
        let (first, last) = keys.into_inner();
        self.within(token_of(first), token_of(last))
            .map(move |(a, b)| {
                point_of(a).0.max(first)..=(point_of(b).0 | Key::from(Token::MAX)).min(last)
            })
    }

    /// Keeps only so many ranges, the widest.
    pub fn at_most(mut self, ranges: usize) -> Self {
        if self.0.len() > ranges {
            self.0
                .sort_by_key(|(first, last)| std::cmp::Reverse(last - first));
            self.0.truncate(ranges);
            self.0.sort_unstable();
        }
        self
    }
}

impl<C> Encode<C> for RangeSet {
    fn encode<W: encode::Write>(
        &self,
        encoder: &mut Encoder<W>,
        context: &mut C,
    ) -> Result<(), encode::Error<W::Error>> {
        self.0.encode(encoder, context)
    }
}

impl<C> Decode<'_, C> for RangeSet {
    fn decode(decoder: &mut Decoder<'_>, context: &mut C) -> Result<Self, decode::Error> {
        Vec::decode(decoder, context).map(Self::of)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROBES: [Token; 6] = [0, 1, 2, 3, Token::MAX - 1, Token::MAX];

    fn set(bits: u8) -> RangeSet {
        let picked = PROBES
            .iter()
            .enumerate()
            .filter(|(n, _)| bits >> n & 1 == 1);
        RangeSet::of(picked.map(|(_, &token)| (token, token)))
    }

    #[test]
    fn set_operations_agree_with_bit_operations() {
        for (a, b) in (0..64).flat_map(|a| (0..64).map(move |b| (a, b))) {
            assert_eq!(set(a).union(&set(b)), set(a | b));
            assert_eq!(set(a).intersection(&set(b)), set(a & b));
            assert_eq!(set(a).without(&set(b)), set(a & !b));
            assert_eq!(set(a).includes(&set(b)), a & b == b);
        }
    }

    #[test]
    fn two_arcs_between_two_nodes_share_out_the_ring() {
        for (a, b) in PROBES.iter().flat_map(|&a| PROBES.map(|b| (a, b))) {
            let (a, b) = (point_of(a), point_of(b).plus(1));
            let (there, back) = (RangeSet::arc(a, b), RangeSet::arc(b, a));
            assert_eq!(there.union(&back), RangeSet::sharded());
            assert!(there.intersection(&back).is_empty());
            assert_eq!(RangeSet::arc(a, a), RangeSet::sharded());
        }
    }
}
