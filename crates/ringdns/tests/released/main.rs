//! This build against the released one, as real daemons on loopback. `.ci/released` builds the
//! released commit and runs these tests.

#[path = "../support/mod.rs"]
mod support;

mod cluster;
mod keys;
mod merge;
mod upgrade;

/// The path of the released `ringdns`.
fn released() -> String {
    std::env::var("RELEASED_RINGDNS").expect("run these tests with .ci/released")
}

/// Makes a test of `$scenario` for each combination of an administrator and sharding.
macro_rules! in_every_mode {
    ($scenario:ident) => {
        in_every_mode!($scenario, plain, false, false);
        in_every_mode!($scenario, with_an_administrator, true, false);
        in_every_mode!($scenario, sharded, false, true);
        in_every_mode!($scenario, sharded_with_an_administrator, true, true);
    };
    ($scenario:ident, $name:ident, $has_admin:literal, $is_sharded:literal) => {
        #[test]
        #[ignore = "needs the released build: run .ci/released"]
        fn $name() {
            $scenario($crate::cluster::Mode {
                has_admin: $has_admin,
                is_sharded: $is_sharded,
            });
        }
    };
}
use in_every_mode;
