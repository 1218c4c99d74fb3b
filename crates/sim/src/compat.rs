//! Released items that nothing here needs any more.

use crate::field::node_record;
use crate::{HostIndex, Network};

/// Writes a host's node record by hand.
#[deprecated(note = "every node publishes its node record by itself")]
pub fn publish_node_record(network: &mut Network, host: HostIndex) {
    let written = network.write(host, &[node_record(network, host)]);
    written.expect("addresses are legal records");
}
