//! Stored writes that no grant covers yet.
//!
//! A refused write from a peer can be dropped, since anti-entropy offers it again. One from this
//! node's own disk may be the only copy, as when a whole cluster is given an administrator before
//! any grant is issued. So it is set aside, and tried again at each grant to its writer.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::record::{NodeId, Write, is_reserved};

/// The quarantined writes, by writer. A clone is cheap.
///
/// It never outgrows what the store held at the start.
#[derive(Clone, Default)]
pub(crate) struct Quarantine(Arc<BTreeMap<NodeId, Arc<[Write]>>>);

impl Quarantine {
    /// Sets writes aside, in place of any earlier ones by the same writers.
    pub fn hold(&mut self, writes: Vec<Write>) {
        let mut by_writer: BTreeMap<NodeId, Vec<Write>> = BTreeMap::new();
        for write in writes {
            by_writer.entry(write.dot().node).or_default().push(write);
        }
        for (writer, writes) in by_writer {
            Arc::make_mut(&mut self.0).insert(writer, writes.into());
        }
    }

    /// Takes out all of a node's writes.
    pub fn release(&mut self, writer: NodeId) -> Vec<Write> {
        // Checked first, so that a map shared with clones is not copied for nothing.
        if !self.0.contains_key(&writer) {
            return Vec::new();
        }
        let writes = Arc::make_mut(&mut self.0).remove(&writer);
        writes.map(|writes| writes.to_vec()).unwrap_or_default()
    }

    pub fn writes(&self) -> impl Iterator<Item = &Write> {
        self.0.values().flat_map(|writes| writes.iter())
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
