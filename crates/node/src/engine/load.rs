//! From stored writes to a replica and a snapshot, both at the same time.

use std::thread;

use ringdns_core::{Delta, Name, Replica, Replicas, Write};
use ringdns_dns::Snapshot;

use super::served::view_or_nothing;

pub(crate) struct Loaded {
    pub(crate) replica: Replica,
    pub(super) sketch: Sketch,
}

/// A snapshot that took each write to be the only one of its name.
pub(super) struct Sketch {
    snapshot: Snapshot,
    /// The names for which that may be wrong; `None` for all.
    unsure: Option<Vec<Name>>,
}

impl Loaded {
    /// Also returns the writes that the store may delete.
    pub(crate) fn new(mut replica: Replica, writes: Vec<Write>, copies: Replicas) -> (Self, Delta) {
        let snapshot = match copies {
            Replicas::All => Snapshot::default(),
            Replicas::Count(_) => Snapshot::sharded(),
        };
        let mut sketch = Sketch {
            snapshot,
            unsure: None,
        };
        let mut delta = Delta::default();
        if replica.policy().is_some() {
            delta.dropped = replica.load(writes);
        } else {
            delta.dropped = thread::scope(|scope| {
                let loading = scope.spawn(|| replica.load(writes.clone()));
                sketch.draw(&writes);
                loading.join().expect("loading a replica does not panic")
            });
            sketch.doubt(replica.contested_names().chain(delta.names()));
        }
        (Self { replica, sketch }, delta)
    }

    pub(crate) fn merge(&mut self, writes: impl IntoIterator<Item = Write>) -> Delta {
        let delta = self.replica.merge(writes);
        self.sketch.doubt(delta.names());
        delta
    }
}

impl Sketch {
    fn draw(&mut self, writes: &[Write]) {
        let unsure = self.unsure.insert(Vec::new());
        let views = writes.iter().filter_map(|write| {
            let view = write.lone_view();
            unsure.extend(view.is_none().then(|| write.name()));
            view
        });
        self.snapshot = self.snapshot.updated(views);
    }

    fn doubt(&mut self, names: impl IntoIterator<Item = Name>) {
        if let Some(unsure) = &mut self.unsure {
            unsure.extend(names);
        }
    }

    pub(super) fn finish(self, replica: &Replica) -> Snapshot {
        let Some(mut unsure) = self.unsure else {
            return self.snapshot.updated(replica.views());
        };
        unsure.sort_unstable();
        unsure.dedup();
        let views = unsure.iter().map(|name| view_or_nothing(replica, name));
        self.snapshot.updated(views)
    }
}

#[cfg(test)]
mod tests {
    use ringdns_core::{Change, Draft, Edit, Identity, Repeat};

    use super::*;

    fn name(text: &str) -> Name {
        Name::from_dotted(text).unwrap()
    }

    fn set(replica: &Replica, author: u8, owner: &str, hosts: &[u8]) -> Vec<Write> {
        let edits = vec![Edit::Set {
            rtype: 1,
            ttl: None,
            rdatas: hosts.iter().map(|&host| vec![10, 0, 0, host]).collect(),
        }];
        let (name, identity) = (name(owner), Identity::new(&[author; 32], 1));
        let mut draft = Draft::new(replica.clone());
        let changes = [Change { name, edits }];
        draft.apply(&identity, 0, &changes, Repeat::Skip).unwrap();
        draft.finish().added
    }

    #[test]
    fn a_finished_sketch_is_the_snapshot_of_the_replica() {
        let (empty, apex) = (Replica::new(), name("z"));
        let mut earlier = Replica::new();
        let writes = [
            earlier.merge(set(&empty, 1, "replaced.z", &[1])).added,
            set(&earlier, 2, "replaced.z", &[2]),
            set(&empty, 1, "alone.z", &[3]),
            set(&empty, 1, "several.z", &[4, 5]),
            set(&empty, 1, "contested.z", &[6]),
            set(&empty, 2, "contested.z", &[7]),
        ];
        let forwards = writes.concat();
        for writes in [forwards.iter().rev().cloned().collect(), forwards] {
            let (mut loaded, delta) = Loaded::new(Replica::new(), writes, Replicas::All);
            assert_eq!(delta.names(), [name("replaced.z")]);
            loaded.merge([Write::zone_genesis(&apex)]);
            let expected = Snapshot::default().updated(loaded.replica.views());
            let snapshot = loaded.sketch.finish(&loaded.replica);
            let [ours, theirs] = [snapshot, expected].map(|snapshot| {
                let records = snapshot.records(&apex);
                records.collect::<std::collections::BTreeSet<_>>()
            });
            assert_eq!((ours.len(), ours), (7, theirs));
        }
    }
}
