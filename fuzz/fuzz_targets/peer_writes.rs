//! Damaged writes, as a member could sign them, merge alike in either order and can be served.
#![no_main]

use ringdns_core::{Replica, Write};
use ringdns_fuzz::{Splice, WRITES, assert_servable, spliced};

libfuzzer_sys::fuzz_target!(|picks: Vec<(u8, Vec<Splice>)>| {
    let originals = WRITES.concat();
    let mut writes = Vec::new();
    for (pick, splices) in picks.iter().take(8) {
        let original = originals[usize::from(*pick) % originals.len()].as_bytes();
        let bytes = spliced(original, splices);
        if let Ok(write) = Write::from_store(&bytes) {
            writes.push(write);
        }
    }
    let (mut forwards, mut backwards) = (Replica::new(), Replica::new());
    for (early, late) in writes.iter().zip(writes.iter().rev()) {
        forwards.merge([early.clone()]);
        backwards.merge([late.clone()]);
    }
    assert_eq!(forwards.digest(), backwards.digest());
    assert!(forwards.views().eq(backwards.views()));
    assert_servable(&forwards);
});
