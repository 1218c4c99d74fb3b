//! The quota ledger: an index of the held writes by writer, kept only under an administrator.

use super::key::{Key, Prefix, point_of, token_of, zoneless_key};
use super::trie::{MerkleTrie, TrieEntry};
use crate::auth::{Admission, quota};
use crate::record::{NodeId, Write};

/// Each writer's writes, with its names in the order that [`quota`] gives them. A clone is cheap.
///
/// A key here has the top half of the writer's id where a token would be.
#[derive(Clone, Default)]
pub(super) struct Ledger(MerkleTrie);

impl Ledger {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn insert(&mut self, write: &Write) {
        self.0.insert(entry(write));
    }

    pub fn remove(&mut self, write: &Write) {
        self.0.remove(&entry(write));
    }

    pub fn writes_by(&self, writer: NodeId) -> impl Iterator<Item = &Write> {
        let writes = self.0.writes(keys_of(writer));
        writes.filter(move |write| write.dot().node == writer)
    }

    pub fn used_bytes(&self, writer: NodeId) -> u64 {
        self.0.bytes_in(keys_of(writer).keys())
    }

    /// Decides on a write that is not held. Once it is inserted, remove each `excess` write.
    pub fn admit(&self, write: &Write, quota_bytes: u64) -> Admission {
        let key = entry(write).key;
        let name = Prefix::of_name(key);
        let up_to_name = point_of(token_of(key)).0..=*name.keys().end();
        let earlier_bytes = self.0.bytes_in(up_to_name) - self.0.bytes_in(name.keys());
        let rivals = self.0.writes(name).collect();
        quota::admit(write, rivals, earlier_bytes, quota_bytes)
    }

    /// The next write to push out, if the writer is over its quota.
    pub fn excess(&self, writer: NodeId, quota_bytes: u64) -> Option<Write> {
        if self.used_bytes(writer) <= quota_bytes {
            return None;
        }
        let last_name = Prefix::of_name(self.0.last_key(keys_of(writer))?);
        let writes = self.0.writes(last_name);
        writes.max_by_key(|write| quota::priority(write)).cloned()
    }
}

fn keys_of(writer: NodeId) -> Prefix {
    Prefix::of_token(token_of(writer.0))
}

fn entry(write: &Write) -> TrieEntry {
    let name_and_write = zoneless_key(write) & Key::from(u64::MAX);
    TrieEntry {
        key: keys_of(write.dot().node).keys().start() | name_and_write,
        write: write.clone(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::{author, write};

    #[test]
    fn each_writer_is_charged_for_its_own_writes() {
        let [a, b, c] = [(1, "a"), (1, "bb"), (2, "a")].map(|(by, at)| write(&author(by), at, 1));
        let mut ledger = Ledger::default();
        [&a, &b, &c].into_iter().for_each(|it| ledger.insert(it));
        let (first, second) = (author(1).id(), author(2).id());
        assert_eq!(ledger.used_bytes(first), a.size_bytes() + b.size_bytes());

        ledger.remove(&a);
        assert!(ledger.writes_by(first).eq([&b]));
        assert_eq!(ledger.used_bytes(second), c.size_bytes());
    }

    #[test]
    fn a_flood_leaves_the_same_writes_in_any_order() {
        let flooder = author(1);
        let flood = Vec::from_iter((100..200).map(|n| write(&flooder, &format!("h{n}"), 1)));
        let quota_bytes = 40 * flood[0].size_bytes();
        let kept = |writes: Vec<&Write>| {
            let mut ledger = Ledger::default();
            for write in writes {
                if let Admission::Admitted { .. } = ledger.admit(write, quota_bytes) {
                    ledger.insert(write);
                }
                while let Some(excess) = ledger.excess(flooder.id(), quota_bytes) {
                    ledger.remove(&excess);
                }
            }
            Vec::from_iter(ledger.writes_by(flooder.id()).cloned())
        };
        let forwards = kept(flood.iter().collect());
        assert_eq!(forwards.len(), 40);
        assert_eq!(forwards, kept(flood.iter().rev().collect()));
    }
}
