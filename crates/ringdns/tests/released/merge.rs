//! Released nodes and ours form one ring, are cut apart, write on both sides, and merge.

use serde_json::json;

use crate::cluster::{COPIES, Cluster, Expected, Mode, await_answer, await_conflict};
use crate::support::shards::await_placed;
use crate::support::{RINGDNS, eventually};
use crate::{in_every_mode, released};

const OLD: &str = "10.0.0.1";
/// What each side writes during the split: the released one, then ours.
const NEW: [&str; 2] = ["10.1.0.1", "10.2.0.1"];
/// Enough names that a side's new writes fill several datagrams.
const BULK_NAMES: usize = 40;

in_every_mode!(merge_across_a_split);

fn merge_across_a_split(mode: Mode) {
    let released = released();
    let cluster = Cluster::start(mode, &[&released, RINGDNS].repeat(3));
    let sides = [vec![0, 2, 4], vec![1, 3, 5]];
    let (nodes, ring) = (&cluster.nodes, cluster.ring());

    // The names that both sides change are held by one node of each side, and those two write.
    // So a sharded writer sees what it changes, however the ids fall.
    let pool = ring.label("pool", |holders| holders[0] % 2 != holders[1] % 2);
    let holders = ring.holders(&pool);
    let writer_of = |side| *holders.iter().find(|&&node| node % 2 == side).unwrap();
    let writers = [0, 1].map(|side| &nodes[writer_of(side)]);
    let for_each_side = |prefix: &str| {
        [0, 1].map(|side| ring.label(&format!("{prefix}{side}-"), |it| it == holders))
    };
    let [removed, renewed, contested] = ["removed", "renewed", "contested"].map(for_each_side);

    let mut expected = Expected::default();
    writers[0].ok(&["add", &pool, "A", OLD]);
    expected.set(&pool, &[OLD]);
    for side in [0, 1] {
        for label in [&removed[side], &renewed[side], &contested[side]] {
            writers[1 - side].ok(&["set", label, "A", OLD]);
            expected.set(label, &[OLD]);
        }
    }
    cluster.await_answers(&expected);
    cluster.settle();

    cluster.split(&sides);
    for side in [0, 1] {
        let (writer, other, value) = (writers[side], writers[1 - side], NEW[side]);
        writer.set_many(&format!("bulk{side}-"), BULK_NAMES);
        writer.ok(&["add", &pool, "A", value]);

        // It removes what the other release wrote.
        writer.ok(&["remove", &removed[side]]);
        expected.set(&removed[side], &[]);

        // A remove takes only what it saw, so the concurrent write stands.
        writer.ok(&["set", &renewed[side], "A", value]);
        other.ok(&["remove", &renewed[side]]);
        expected.set(&renewed[side], &[value]);

        // The later write wins, whichever release made it.
        other.ok(&["set", &contested[side], "A", NEW[1 - side]]);
        writer.ok(&["set", &contested[side], "A", value]);
        expected.set(&contested[side], &[value]);

        let live = format!("live{side}");
        writer.ok(&["register", &live, "A", value]);
        expected.set(&live, &[value]);
    }
    for side in [0, 1] {
        for &node in &sides[side] {
            await_answer(&nodes[node], &pool, &[OLD, NEW[side]]);
        }
    }
    expected.set(&pool, &[OLD, NEW[0], NEW[1]]);

    cluster.heal();
    cluster.await_answers(&expected);
    for side in [0, 1] {
        for writer in writers {
            await_conflict(writer, &contested[side], NEW[1 - side]);
        }
        let bulk: Vec<_> = (0..BULK_NAMES).map(|n| format!("bulk{side}-{n}")).collect();
        let copies = if mode.is_sharded { COPIES } else { nodes.len() };
        await_placed(nodes, copies, &bulk, &[writer_of(side)]);
    }

    // Each release settles the conflict that the other won. The writer is no holder, so in a
    // sharded cluster it builds on a lookup.
    for side in [0, 1] {
        let stranger = sides[1 - side].iter().find(|it| !holders.contains(it));
        nodes[*stranger.unwrap()].ok(&["set", &contested[side], "A", OLD]);
        expected.set(&contested[side], &[OLD]);
    }
    cluster.await_answers(&expected);
    for writer in writers {
        eventually("the conflicts to be settled", || {
            let conflicts = writer.json(&["conflicts", "--local"]);
            (conflicts == json!([])).then_some(()).ok_or(conflicts)
        });
    }
}
