//! How many packets a heal takes. On small machines they are what decides its time.

use ringdns_core::{Config, Traffic};
use ringdns_sim::Network;
use ringdns_sim::field::start_members;
use ringdns_sim::records::set;

use crate::{converge, converge_sides, dealt, for_seeds, write};

#[test]
fn a_heal_takes_less_than_one_request_for_two_writes_that_a_node_lacks() {
    const NODES: usize = 64;
    const WRITES_EACH: u32 = 3;
    for_seeds(2, |seed| {
        let mut network = Network::new(seed, Config::default());
        start_members(&mut network, NODES);
        let names = Vec::from_iter((0..5000).map(|n| set(&format!("name{n}"), n)));
        network.write(0, &names).unwrap();
        converge(&mut network, 400);
        network.run_rounds(80);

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

        assert!(2 * requests < lacking, "{requests} for {lacking} writes");
    });
}

#[test]
fn sides_that_return_one_by_one_over_lossy_links_miss_neither_old_writes_nor_new() {
    const NODES: usize = 15;
    for_seeds(4, |seed| {
        let mut network = Network::new(seed, Config::default());
        start_members(&mut network, NODES);
        let names = |prefix: &str, count| {
            Vec::from_iter((0..count).map(|n| set(&format!("{prefix}{n}"), n)))
        };
        network.write(0, &names("name", 400)).unwrap();
        converge(&mut network, 400);
        network.links.loss = 0.1;
        for side in 1..3 {
            (side..NODES)
                .step_by(3)
                .for_each(|host| network.links.set_side(host, side));
            network
                .write(side, &names(&format!("early{side}-"), 70))
                .unwrap();
            network.run_rounds(200);
        }
        for host in 0..NODES {
            network
                .write(host, &names(&format!("late{host}-"), 5))
                .unwrap();
        }
        for side in [2, 1] {
            network.run_rounds(seed);
            (side..NODES)
                .step_by(3)
                .for_each(|host| network.links.set_side(host, 0));
        }
        converge(&mut network, 60);
        let names = network.node(0).replica().live_names();
        assert_eq!(names, 1 + NODES + 400 + 2 * 70 + 5 * NODES);
    });
}
