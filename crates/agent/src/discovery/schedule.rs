//! When a node sends a beacon on a local link, and whom it then pings.
//!
//! One beacon speaks for a whole partition: a node that hears its own partition id starts its wait
//! anew, as in Trickle (RFC 6206). So a link's traffic does not grow with its nodes.

use rand::Rng;
use ringdns_core::NodeId;

use super::beacon::Beacon;

/// After a start or a new address, waits double from here (RFC 6762 section 8.3).
const FIRST_WAIT_ROUNDS: u64 = 4;
/// Each wait is drawn between this and twice this, so that the sender varies.
const IDLE_WAIT_ROUNDS: u64 = 24;
/// The longest time between a node's own beacons: those that it hears may be replays.
const LONGEST_SILENCE_ROUNDS: u64 = 4800;
/// RFC 6762 section 6: a record is multicast at most once a second.
const REPLY_GAP_ROUNDS: u64 = 4;
const MAX_PINGED_AT_ONCE: usize = 4;
/// A partition that is still foreign after this long is tried at its other addresses too.
const PATIENCE_ROUNDS: u64 = 8;
const FORGETTING_ROUNDS: u64 = 4 * IDLE_WAIT_ROUNDS;
const MAX_REMEMBERED_PARTITIONS: usize = 16;

/// Another partition that has been heard on the link.
#[derive(Debug, Clone)]
struct ForeignPartition {
    partition: NodeId,
    first_heard_ms: u64,
    last_heard_ms: u64,
}

/// A node of another partition, and whether to try all of its addresses.
pub(super) type Foreigner = (Beacon, bool);

#[derive(Debug, Clone)]
pub(super) struct Schedule {
    round_ms: u64,
    started_ms: u64,
    wait_rounds: u64,
    announce_ms: u64,
    reply_ms: Option<u64>,
    spoke_ms: Option<u64>,
    to_ping: Vec<Foreigner>,
    foreign: Vec<ForeignPartition>,
}

fn up_to(limit_ms: u64, rng: &mut impl Rng) -> u64 {
    rng.next_u64() % limit_ms.max(1)
}

impl Schedule {
    pub(super) fn new(now_ms: u64, round_ms: u64, rng: &mut impl Rng) -> Self {
        Self {
            round_ms,
            started_ms: now_ms,
            wait_rounds: FIRST_WAIT_ROUNDS / 2,
            announce_ms: now_ms + up_to(round_ms / 2, rng),
            reply_ms: None,
            spoke_ms: None,
            to_ping: Vec::new(),
            foreign: Vec::new(),
        }
    }

    pub(super) fn next_ms(&self) -> u64 {
        self.announce_ms.min(self.reply_ms.unwrap_or(u64::MAX))
    }

    fn wait_anew(&mut self, now_ms: u64, rng: &mut impl Rng) {
        let wait_ms = self.wait_rounds * self.round_ms;
        let latest_ms =
            self.spoke_ms.unwrap_or(self.started_ms) + LONGEST_SILENCE_ROUNDS * self.round_ms;
        self.announce_ms = latest_ms.min(now_ms + wait_ms + up_to(wait_ms, rng));
    }

    /// Plans a reply. A random delay lets one node of each partition answer for the rest
    /// (RFC 6762 section 7.4).
    pub(super) fn reply_soon(&mut self, now_ms: u64, rng: &mut impl Rng) {
        let gap_ms = REPLY_GAP_ROUNDS * self.round_ms;
        let free_ms = self
            .spoke_ms
            .map_or(now_ms, |spoke| now_ms.max(spoke + gap_ms));
        let delay_ms = self.round_ms / 10 + up_to(self.round_ms, rng);
        self.reply_ms.get_or_insert(free_ms + delay_ms);
    }

    /// A node that `is_alone` shares its partition id with nobody, though its clone's ring may.
    pub(super) fn hear(
        &mut self,
        now_ms: u64,
        (ours, is_alone): (&Beacon, bool),
        theirs: Beacon,
        rng: &mut impl Rng,
    ) {
        if theirs.run == ours.run {
            return;
        }
        if theirs.partition == ours.partition && theirs.id != ours.id && !is_alone {
            if theirs.is_reply {
                self.reply_ms = None;
                self.to_ping.clear();
            } else if self.wait_rounds == IDLE_WAIT_ROUNDS {
                self.wait_anew(now_ms, rng);
            }
        } else if !theirs.is_reply {
            let is_overdue = self.note_partition(now_ms, theirs.partition);
            let is_new = self.to_ping.iter().all(|(it, _)| it.run != theirs.run);
            if is_new && self.to_ping.len() < MAX_PINGED_AT_ONCE {
                self.to_ping.push((theirs, is_overdue));
            }
            self.reply_soon(now_ms, rng);
        }
    }

    /// Says whether the partition should have merged with ours by now.
    fn note_partition(&mut self, now_ms: u64, partition: NodeId) -> bool {
        let (known, round_ms) = (&mut self.foreign, self.round_ms);
        known.retain(|it| now_ms < it.last_heard_ms + FORGETTING_ROUNDS * round_ms);
        let earlier = known.extract_if(.., |it| it.partition == partition).last();
        let first_heard_ms = earlier.map_or(now_ms, |it| it.first_heard_ms);
        known.truncate(MAX_REMEMBERED_PARTITIONS - 1);
        let latest = ForeignPartition {
            partition,
            first_heard_ms,
            last_heard_ms: now_ms,
        };
        known.insert(0, latest);
        now_ms >= first_heard_ms + PATIENCE_ROUNDS * round_ms
    }

    /// Call it at `next_ms`. Returns whether the beacon to send is a reply, and whom to ping.
    pub(super) fn speak(&mut self, now_ms: u64, rng: &mut impl Rng) -> (bool, Vec<Foreigner>) {
        let is_reply = now_ms < self.announce_ms;
        (self.spoke_ms, self.reply_ms) = (Some(now_ms), None);
        if !is_reply {
            self.wait_rounds = IDLE_WAIT_ROUNDS.min(2 * self.wait_rounds);
            self.wait_anew(now_ms, rng);
        }
        (is_reply, std::mem::take(&mut self.to_ping))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::discovery::beacon::tests::beacon;

    fn seeded() -> ChaCha8Rng {
        println!("seed 1");
        ChaCha8Rng::seed_from_u64(1)
    }

    /// Nodes on one link, in partitions that never merge. Counts beacons and pings in the second
    /// hour.
    fn traffic(partitions: &[u128]) -> (u64, usize) {
        let rng = &mut seeded();
        let node = |(id, partition): (u128, &u128)| {
            (
                beacon(*partition, id, "e=10.0.0.1/8"),
                Schedule::new(0, 250, rng),
            )
        };
        let mut nodes: Vec<_> = (0..).zip(partitions).map(node).collect();
        let (mut beacons, mut pings) = (0, 0);
        loop {
            let (ours, schedule) = nodes.iter_mut().min_by_key(|it| it.1.next_ms()).unwrap();
            let now_ms = schedule.next_ms();
            let (is_reply, pinged) = schedule.speak(now_ms, rng);
            match now_ms / 3_600_000 {
                0 => {}
                1 => (beacons, pings) = (beacons + 1, pings + pinged.len()),
                _ => return (beacons, pings),
            }
            let said = Beacon {
                is_reply,
                ..ours.clone()
            };
            for (ours, schedule) in &mut nodes {
                schedule.hear(now_ms, (ours, false), said.clone(), rng);
            }
        }
    }

    #[test]
    fn a_link_carries_about_one_beacon_in_six_seconds_however_many_nodes_there_are() {
        for nodes in [1, 100] {
            let (beacons, pings) = traffic(&vec![1; nodes]);
            assert!((300..=900).contains(&beacons), "{beacons}");
            assert_eq!(pings, 0);
        }
    }

    #[test]
    fn partitions_that_cannot_merge_keep_trying_at_a_bounded_rate() {
        let (beacons, pings) = traffic(&[[1; 50], [2; 50]].concat());
        assert!(
            beacons <= 3000 && (600..=1500).contains(&pings),
            "{beacons} {pings}"
        );
    }

    #[test]
    fn a_flood_of_beacons_and_questions_draws_one_reply_and_four_pings_a_second() {
        let rng = &mut seeded();
        let (ours, mut schedule) = (beacon(1, 1, "e=10.0.0.1/8"), Schedule::new(0, 250, rng));
        let (mut replies, mut pings) = (0, 0);
        for now_ms in 0..60_000 {
            schedule.reply_soon(now_ms, rng);
            let id = u128::from(now_ms) + 2;
            schedule.hear(now_ms, (&ours, false), beacon(id, id, "e=10.0.0.2/8"), rng);
            if schedule.next_ms() <= now_ms {
                let (is_reply, pinged) = schedule.speak(now_ms, rng);
                (replies, pings) = (replies + u32::from(is_reply), pings + pinged.len());
            }
        }
        assert!(
            replies <= 60 && (100..=4 * 72).contains(&pings),
            "{replies} {pings}"
        );
    }

    #[test]
    fn a_lone_node_pings_a_member_of_the_ring_that_its_clone_names() {
        let rng = &mut seeded();
        let (ours, mut schedule) = (beacon(1, 1, "e=10.0.0.1/8"), Schedule::new(0, 250, rng));
        schedule.hear(0, (&ours, true), beacon(1, 2, "e=10.0.0.2/8"), rng);
        assert_eq!(schedule.speak(schedule.next_ms(), rng).1.len(), 1);
    }

    #[test]
    fn a_clone_is_pinged_though_it_bears_our_partition_id() {
        let rng = &mut seeded();
        let (ours, mut schedule) = (beacon(1, 1, "e=10.0.0.1/8"), Schedule::new(0, 250, rng));
        schedule.hear(0, (&ours, false), ours.clone(), rng);
        schedule.hear(
            0,
            (&ours, false),
            Beacon {
                run: 9,
                ..ours.clone()
            },
            rng,
        );
        assert_eq!(schedule.speak(schedule.next_ms(), rng).1.len(), 1);
    }
}
