//! Lists of nodes as people write them: `3`, `"0-5, 9"` or `[1, "4-6"]`.

use std::fmt;
use std::ops::RangeInclusive;

use serde::de::{Deserialize, Deserializer, Error, SeqAccess, Visitor};

use crate::HostIndex;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Nodes(Vec<RangeInclusive<HostIndex>>);

impl Nodes {
    /// The distinct hosts in order, of `hosts` that exist.
    pub fn resolve(&self, hosts: usize) -> Result<Vec<HostIndex>, String> {
        let mut is_listed = vec![false; hosts];
        for range in &self.0 {
            let missing = || no_such_node(*range.end(), hosts);
            let listed = is_listed.get_mut(range.clone()).ok_or_else(missing)?;
            listed.fill(true);
        }
        Ok((0..hosts).filter(|&host| is_listed[host]).collect())
    }
}

pub(super) fn no_such_node(node: HostIndex, hosts: usize) -> String {
    format!("there is no node {node}: the {hosts} nodes are numbered from 0")
}

impl FromIterator<HostIndex> for Nodes {
    fn from_iter<I: IntoIterator<Item = HostIndex>>(hosts: I) -> Self {
        Self(hosts.into_iter().map(|host| host..=host).collect())
    }
}

impl<'de> Deserialize<'de> for Nodes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NodesVisitor)
    }
}

struct NodesVisitor;

impl<'de> Visitor<'de> for NodesVisitor {
    type Value = Nodes;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("nodes, such as 3, \"0-5, 9\" or [1, 4]")
    }

    fn visit_i64<E: Error>(self, node: i64) -> Result<Nodes, E> {
        self.visit_str(&node.to_string())
    }

    fn visit_u64<E: Error>(self, node: u64) -> Result<Nodes, E> {
        self.visit_str(&node.to_string())
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Nodes, E> {
        let range = |part: &str| {
            let (first, last) = part.split_once(['-', '–']).unwrap_or((part, part));
            match (first.trim().parse(), last.trim().parse()) {
                (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
                _ => Err(E::custom(format!(
                    "{part:?} is neither a node's number nor a range such as 0-5"
                ))),
            }
        };
        let ranges = text.split(',').map(range);
        ranges.collect::<Result<_, _>>().map(Nodes)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Nodes, A::Error> {
        let mut ranges = Vec::new();
        while let Some(Nodes(more)) = items.next_element()? {
            ranges.extend(more);
        }
        Ok(Nodes(ranges))
    }
}

impl fmt::Display for Nodes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |range: &RangeInclusive<HostIndex>| match (range.start(), range.end()) {
            (first, last) if first == last => first.to_string(),
            (first, last) => format!("{first}-{last}"),
        };
        f.write_str(&self.0.iter().map(text).collect::<Vec<_>>().join(","))
    }
}
