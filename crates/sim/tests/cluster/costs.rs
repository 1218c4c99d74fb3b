//! How many packets a heal takes. On small machines they are what decides its time.

use ringdns_core::{Config, Traffic};
use ringdns_sim::Network;
use ringdns_sim::field::start_members;
use ringdns_sim::records::set;

use crate::{converge, converge_sides, dealt, for_seeds, write};

#[test]
fn repair_takes_fewer_requests_than_a_node_lacks_scattered_writes() {
    const NODES: usize = 64;
    const WRITES_EACH: u32 = 3;
    for_seeds(2, |seed| {
        let mut network = Network::new(seed, Config::default());
        start_members(&mut network, NODES);
        let names = Vec::from_iter((0..2000).map(|n| set(&format!("name{n}"), n)));
        network.write(0, &names).unwrap();
        converge(&mut network, 400);

        let sides = dealt(NODES, 3);
        (0..NODES).for_each(|host| network.links.set_side(host, host % 3));
        converge_sides(&mut network, &sides, 120);
        for host in 0..NODES {
            for n in 0..WRITES_EACH {
                write(&mut network, host, set(&format!("apart{host}-{n}"), n));
            }
        }
        network.run_rounds(8);
        converge_sides(&mut network, &sides, 120);

        network.reset_totals();
        (0..NODES).for_each(|host| network.links.set_side(host, 0));
        converge(&mut network, 8);
        let requests = network.totals().by_kind[&Traffic::Repair].messages / 2 / NODES as u64;
        // Each node of the two other sides has also made a statement about reach.
        let lacking = u64::from(WRITES_EACH + 1) * NODES as u64 * 2 / 3;
        assert!(requests < lacking, "{requests} for {lacking} writes");
    });
}
