//! The test that `crates/sim/planted-bugs` runs against each bug. It is a binary of its own, since
//! it is built again for each of them.

use ringdns_sim::{chaos, unwatched};

/// Stops at the first seed that fails, so a bug that is soon caught costs little.
#[test]
#[ignore = "run by crates/sim/planted-bugs"]
fn chaos_finds_nothing() {
    let last_seed = std::env::var("RINGDNS_TEST_SEEDS").map_or(100, |text| text.parse().unwrap());
    for seed in 1..=last_seed {
        if let Some(failure) = chaos::run(seed, 1, &unwatched).failures.first() {
            panic!("caught by seed {seed}: {}", failure.problem);
        }
    }
}
