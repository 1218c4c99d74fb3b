//! Stored writes that no grant covers yet, or that their writer's quota has no room for.
//!
//! A refused write from a peer can be dropped, since anti-entropy offers it again. One from this
//! node's own disk may be the only copy, as when a whole cluster is given an administrator before
//! any grant is issued. So it is set aside, and tried again at each grant to its writer.

use rpds::{ListSync, RedBlackTreeMapSync};

use crate::record::{NodeId, Write, is_reserved};

/// The quarantined writes, by writer. A clone is cheap.
///
/// Beyond what the store held at the start, it takes one more quota of each writer.
#[derive(Clone, Default)]
pub(crate) struct Quarantine(RedBlackTreeMapSync<NodeId, SetAside>);

#[derive(Clone, Default)]
struct SetAside {
    writes: ListSync<Write>,
    bytes: u64,
}

impl Quarantine {
    pub fn hold(&mut self, writes: impl IntoIterator<Item = Write>) {
        for write in writes {
            let writer = write.dot().node;
            let mut held = self.0.get(&writer).cloned().unwrap_or_default();
            held.bytes += write.size_bytes();
            held.writes.push_front_mut(write);
            self.0.insert_mut(writer, held);
        }
    }

    /// Whether this write, too, would leave its writer's share within so many bytes.
    pub fn has_room(&self, write: &Write, limit_bytes: u64) -> bool {
        let held = self.0.get(&write.dot().node);
        held.map_or(0, |it| it.bytes) + write.size_bytes() <= limit_bytes
    }

    /// Takes out all of a node's writes.
    pub fn release(&mut self, writer: NodeId) -> Vec<Write> {
        let held = self.0.get(&writer).into_iter();
        let mut writes = Vec::from_iter(held.flat_map(|it| it.writes.iter()).cloned());
        writes.reverse();
        self.0.remove_mut(&writer);
        writes
    }

    pub fn len(&self) -> usize {
        self.0.values().map(|held| held.writes.len()).sum()
    }

    pub fn writes(&self) -> impl Iterator<Item = &Write> {
        self.0.values().flat_map(|held| held.writes.iter())
    }
}

/// Whether a write holds users' data, which under an administrator takes a grant.
pub(crate) fn needs_grant(write: &Write) -> bool {
    write.dot().node != NodeId::nobody()
        && !is_reserved(write.name_wire())
        && !write.is_countersignature()
        && (!write.has_owned_values() || write.has_user_data())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auth::Administrator;
    use crate::record::testing::{author, name, node_record, write};

    #[test]
    fn a_release_takes_one_writers_writes_and_leaves_clones_alone() {
        let [a, b, c] = [(1, "a"), (2, "b"), (1, "c")].map(|(by, at)| write(&author(by), at, 1));
        let mut quarantine = Quarantine::default();
        quarantine.hold(vec![a.clone(), b.clone(), c.clone()]);
        let before = quarantine.clone();

        assert_eq!(quarantine.release(author(1).id()), [a, c]);
        assert_eq!(quarantine.release(author(1).id()), []);
        assert!(quarantine.writes().eq([&b]));
        assert_eq!(before.writes().count(), 3);
    }

    #[test]
    fn only_users_data_needs_a_grant() {
        let (node, admin) = (author(1), Administrator::new(&[99; 32]));
        let data = write(&node, "a.z", 1);
        let others = [
            node_record(&node, "a.node.z"),
            Write::zone_genesis(&name("z")),
            admin.revoke(node.id()),
            admin.keep(&data).unwrap(),
        ];
        assert!(needs_grant(&data));
        assert!(!others.iter().any(needs_grant));
    }
}
