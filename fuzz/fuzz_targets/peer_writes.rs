//! Damaged writes, as a member could sign them, merge alike in either order and can be served.
#![no_main]

use std::collections::BTreeSet;
use std::sync::LazyLock;

use ringdns_core::{Replica, Write};
use ringdns_fuzz::cluster::{Mode, story};
use ringdns_fuzz::{Splice, assert_servable, spliced};

/// Every write of the richest story: records, node records, live records, statements about reach,
/// grants, a countersignature and a revocation.
static ORIGINALS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let moments = story(Mode {
        has_admin: true,
        is_sharded: true,
    });
    let nodes = moments.iter().step_by(16).flat_map(|moment| &moment.nodes);
    let writes = nodes.flat_map(|node| node.replica().writes());
    let distinct: BTreeSet<_> = writes.map(Write::as_bytes).collect();
    distinct.into_iter().map(Vec::from).collect()
});

/// A write that came before its grant is refused, and taken when a peer offers it again.
fn exchange(a: &mut Replica, b: &mut Replica) {
    for _ in 0..2 {
        a.merge(Vec::from_iter(b.writes().cloned()));
        b.merge(Vec::from_iter(a.writes().cloned()));
    }
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(u8, Vec<Splice>)>)| {
    let (mode, picks) = (Mode::from_bits(input.0), input.1);
    let mut writes = Vec::new();
    for (pick, splices) in picks.iter().take(8) {
        let bytes = spliced(&ORIGINALS[usize::from(*pick) % ORIGINALS.len()], splices);
        if let Ok(write) = Write::from_store(&bytes) {
            writes.push(write);
        }
    }
    let (mut forwards, mut backwards) = (mode.new_replica(), mode.new_replica());
    for (early, late) in writes.iter().zip(writes.iter().rev()) {
        forwards.merge([early.clone()]);
        backwards.merge([late.clone()]);
    }
    if mode.has_admin {
        exchange(&mut forwards, &mut backwards);
    }
    assert_eq!(forwards.digest(), backwards.digest());
    assert!(forwards.views().eq(backwards.views()));
    assert_eq!(forwards.members(), backwards.members());
    // Sharded nodes must agree on who holds a name.
    for view in forwards.views() {
        assert_eq!(forwards.token(&view.name), backwards.token(&view.name));
    }
    assert_servable(&forwards);
});
