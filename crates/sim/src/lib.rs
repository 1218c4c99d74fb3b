//! Many ringdns nodes on a deterministic virtual network.
//!
//! Each host of a [`Network`] runs the very state machine that the daemon runs, over a virtual
//! disk. Nodes learn of each other only through packets; [`check`] alone sees everything. The same
//! seed always gives the same run.

pub mod baselines;
pub mod chaos;
pub mod check;
mod compat;
pub mod demo;
pub mod field;
pub mod heal;
pub mod model;
mod network;
pub mod records;
pub mod report;
pub mod scenario;
pub mod sharding;
pub mod spread;

pub use network::{
    Disk, Fate, Happening, Host, HostIndex, Links, LogEntry, LogLevel, Network, Packet, Radio,
    RadioSettings, Tally, Totals, Uplink,
};

/// What this workspace's commands, tests and examples need beyond the public items.
///
/// This is no public interface: anything here may change or go in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::chaos::{Pins, Report, Trace, hunt, trace};
    pub use crate::network::{Branch, MAX_NODES_WITH_NODE_RECORDS};
}

/// The most real nodes that one run may have.
pub const MAX_NODES: usize = 1 << 18;

/// Told now and then what a long run is doing, and how much of how much is done.
pub type Progress<'a> = &'a (dyn Fn(&str, u64, u64) + Sync);

/// A [`Progress`] for when nobody is watching.
pub fn unwatched(_: &str, _: u64, _: u64) {}

/// The paper's bound on rounds: log2(n) squared.
pub fn round_bound(nodes: usize) -> u64 {
    (nodes.max(1) as f64).log2().powi(2) as u64
}

/// How long a run of real nodes waits before it reports that it did not converge.
fn round_limit(nodes: usize) -> u64 {
    4 * round_bound(nodes) + 1000
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
