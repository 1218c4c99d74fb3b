//! Runs that model life in the field: islands, live records and slow radio links.

mod island;
mod live;
mod radio;

use ringdns_core::{Change, Edit, Owned};

#[allow(deprecated)]
pub use crate::compat::publish_node_record;
use crate::records::{self, A};
use crate::{HostIndex, Network};
pub use island::{Island, IslandOutcome};
pub use live::{Live, LiveOutcome, Times};
pub use radio::{RadioOutcome, SlowLinks};

/// The node record that a host publishes: its address, at `host-N.node`.
pub fn node_record(network: &Network, host: HostIndex) -> Change {
    let (name, machine) = (records::node_name(host), network.host(host));
    let addr = machine.addr();
    Change::node_record(name, machine.id(), &[addr.ip()], addr.port())
}

/// Makes these the writer's live addresses at a name, by hand: see [`Network::write`].
pub fn register(label: &str, values: &[u32]) -> Change {
    let value = |value: &u32| (A, 5, records::address(*value));
    let (kind, values) = (Owned::Live, values.iter().map(value).collect());
    records::change(label, Edit::Own { kind, values })
}

/// Adds hosts and starts them as one settled ring in which each has its node record, however many
/// they are. Sharded nodes have yet to fill their address books.
pub fn start_members(network: &mut Network, nodes: usize) -> Vec<HostIndex> {
    let hosts = network.add_hosts(nodes);
    network.has_node_records = true;
    network.start_young_ring(&hosts);
    hosts
}

/// Runs for `watch_ms`. Returns the seconds after which `holds` was true for good, if it was.
pub fn seconds_until_lasting(
    network: &mut Network,
    watch_ms: u64,
    holds: impl Fn(&Network) -> bool,
) -> Option<f64> {
    const STEP_MS: u64 = 50;
    let mut since_ms = None;
    for elapsed_ms in (STEP_MS..=watch_ms).step_by(STEP_MS as usize) {
        network.run_for(STEP_MS);
        since_ms = holds(network).then_some(since_ms.unwrap_or(elapsed_ms));
    }
    since_ms.map(|ms| ms as f64 / 1000.0)
}

/// Returns the seconds after which `holds` was first true, if that was within `limit_seconds`.
fn seconds_until(
    network: &mut Network,
    limit_seconds: u64,
    holds: impl Fn(&Network) -> bool,
) -> Option<f64> {
    let round_ms = network.round_ms();
    let rounds = network.run_until(limit_seconds * 1000 / round_ms, |network| holds(network))?;
    Some((rounds * round_ms) as f64 / 1000.0)
}
