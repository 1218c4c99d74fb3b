//! The wall clock. It may be wrong, so nothing that a node promises depends on it.

use std::time::SystemTime;

/// Milliseconds since 1970, or zero if the clock is set to before then.
pub(crate) fn wall_ms() -> u64 {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_1970.as_millis() as u64
}

/// Seconds since 1970, as TSIG counts time.
pub(crate) fn wall_s() -> u64 {
    wall_ms() / 1000
}
