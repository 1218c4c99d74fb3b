//! Real nodes talk while their opened datagrams are damaged, repeated and delayed. An input picks
//! a mode and a moment of the [`story`], and says what happens from then on.
#![no_main]

use std::sync::LazyLock;

use ringdns_fuzz::cluster::{Cluster, HOSTS, Mode, story};
use ringdns_fuzz::{Splice, WRITES, spliced};

const MOST_STEPS: usize = 200;

static STORIES: LazyLock<[Vec<Cluster>; 4]> =
    LazyLock::new(|| [0, 1, 2, 3].map(|bits| story(Mode::from_bits(bits))));

/// What happens next, and the damage to the datagram if one arrives.
type Step<'a> = (u8, Option<Vec<Splice<'a>>>);

libfuzzer_sys::fuzz_target!(|input: (u8, u16, Vec<Step>)| {
    let (mode, moment, steps) = input;
    let story = &STORIES[usize::from(mode) % STORIES.len()];
    let mut cluster = story[usize::from(moment) % story.len()].clone();
    for (action, splices) in steps.into_iter().take(MOST_STEPS) {
        cluster.poll();
        let argument = usize::from(action / 8);
        match (action % 8, cluster.in_flight.pop_front()) {
            (0, _) | (_, None) => cluster.pass_rounds(1 + argument as u64),
            (1, Some(datagram)) => {
                let write = WRITES[0][argument % WRITES[0].len()].clone();
                cluster.nodes[argument % HOSTS].publish(cluster.now_ms, vec![write]);
                cluster.in_flight.push_back(datagram);
            }
            (kind, Some(mut datagram)) => {
                if kind == 2 {
                    cluster.in_flight.push_back(datagram.clone());
                }
                datagram.payload = spliced(&datagram.payload, &splices.unwrap_or_default());
                cluster.deliver(&datagram);
            }
        }
    }
    cluster.pass_rounds(0);
    for node in &cluster.nodes {
        assert!(node.poll_timeout() > cluster.now_ms, "its host would spin");
    }
});
