//! Reconnection: lost links and seeds are retried for ever, at a bounded rate.

use std::net::SocketAddr;

use rand::RngExt;

use crate::context::Context;
use crate::record::NodeId;
use crate::wire::Contact;

const MAX_LOST_LINKS: usize = 64;
const MAX_SEEDS: usize = 256;
/// The links lost last are the likeliest to return, and get every second retry.
const RECENT_LINKS: usize = 8;
/// One ping goes out this often, however many links are lost; half as often once the loss is old.
const RETRY_GAP_ROUNDS: u64 = 2;
const OLD_LOSS_ROUNDS: u64 = 2400;
const RETRY_ALL_GAP_ROUNDS: u64 = 8;
/// How often a seed that seems to be this node is still tried: the reply may have been an echo.
const OWN_SEED_REST_ROUNDS: u64 = 240;

/// An address to ping, and who should be there. A seed's id is not known.
pub(super) type Target = (SocketAddr, Option<NodeId>);

#[derive(Debug, Clone)]
struct Seed {
    addr: SocketAddr,
    has_answered: bool,
    /// When to try it again, if it turned out to be this node's own address.
    resting_until_ms: Option<u64>,
}

/// The links that have failed and the configured seeds, and when to try which.
#[derive(Debug, Clone, Default)]
pub(crate) struct Reconnector {
    /// Oldest first.
    lost: Vec<Contact>,
    seeds: Vec<Seed>,
    last_loss_ms: u64,
    healing_ms: Option<u64>,
    retries: usize,
    next_retry_ms: u64,
    next_retry_all_ms: u64,
}

impl Reconnector {
    pub fn lost_links(&self) -> &[Contact] {
        &self.lost
    }

    pub fn is_lost(&self, id: NodeId) -> bool {
        self.lost.iter().any(|link| link.id == id)
    }

    /// When a link was last lost, or a seed added.
    pub fn last_loss_ms(&self) -> u64 {
        self.last_loss_ms
    }

    /// When there was last a sign that a split is ending.
    pub fn healing_ms(&self) -> Option<u64> {
        self.healing_ms
    }

    pub fn seeds(&self) -> Vec<SocketAddr> {
        self.seeds.iter().map(|seed| seed.addr).collect()
    }

    pub fn has_seeds(&self) -> bool {
        !self.seeds.is_empty()
    }

    /// Whether no lost link or seed is still to be heard from.
    pub fn have_all_answered(&self) -> bool {
        let is_settled = |seed: &Seed| seed.has_answered || seed.resting_until_ms.is_some();
        self.lost.is_empty() && self.seeds.iter().all(is_settled)
    }

    /// Whether a lost link, or a seed other than this node, suggests that there are other nodes.
    pub fn knows_of_others(&self) -> bool {
        let is_other = |seed: &Seed| seed.resting_until_ms.is_none();
        !self.lost.is_empty() || self.seeds.iter().any(is_other)
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        let waiting = self.seeds.iter().filter(|seed| !seed.has_answered);
        let ready_ms = waiting.map(|seed| seed.resting_until_ms.unwrap_or(0));
        let ready_ms = ready_ms.chain(self.lost.first().map(|_| 0)).min()?;
        Some(ready_ms.max(self.next_retry_ms))
    }

    /// Adds a lost link. A full set drops one at random: dropping the oldest would let churn on our
    /// own side push out every link to the other side of a long split.
    pub fn remember(&mut self, cx: &mut Context, contact: Contact) {
        self.forget(contact.id);
        if self.lost.len() >= MAX_LOST_LINKS {
            self.lost.remove(cx.rng.random_range(0..self.lost.len()));
        }
        self.lost.push(contact);
        self.last_loss_ms = cx.now_ms();
    }

    /// Stops retrying a node. Returns whether it was among the lost.
    pub(super) fn forget(&mut self, id: NodeId) -> bool {
        self.lost.extract_if(.., |link| link.id == id).count() > 0
    }

    /// As `forget`, but only if the node was lost at this very address.
    pub(super) fn forget_at(&mut self, contact: Contact) -> bool {
        self.lost.contains(&contact) && self.forget(contact.id)
    }

    pub(super) fn note_healing(&mut self, now_ms: u64) {
        self.healing_ms = Some(now_ms);
    }

    /// Replaces the seeds. Returns the new ones, to be tried at once.
    pub(super) fn set_seeds(&mut self, now_ms: u64, addrs: &[SocketAddr]) -> Vec<Target> {
        let addrs = &addrs[..addrs.len().min(MAX_SEEDS)];
        self.seeds.retain(|seed| addrs.contains(&seed.addr));
        let mut added = Vec::new();
        for &addr in addrs {
            if self.seeds.iter().all(|seed| seed.addr != addr) {
                self.seeds.push(Seed {
                    addr,
                    has_answered: false,
                    resting_until_ms: None,
                });
                self.last_loss_ms = now_ms;
                added.push((addr, None));
            }
        }
        added
    }

    /// Stops retrying a seed that has answered, or it would hear from every node for ever.
    pub(super) fn note_answer(&mut self, addr: SocketAddr) {
        for seed in self.seeds.iter_mut().filter(|seed| seed.addr == addr) {
            seed.has_answered = true;
        }
    }

    /// Pauses the retries of a seed that turned out to be this node's own address.
    pub(super) fn note_own_address(&mut self, cx: &Context, addr: SocketAddr) {
        for seed in self.seeds.iter_mut().filter(|seed| seed.addr == addr) {
            seed.resting_until_ms = Some(cx.after_rounds(OWN_SEED_REST_ROUNDS));
        }
    }

    /// Retries all seeds again: after a loss, they may be on the other side.
    pub(super) fn rearm_seeds(&mut self) {
        for seed in &mut self.seeds {
            seed.has_answered = false;
        }
    }

    /// The unanswered seeds, then the lost links.
    pub(super) fn targets(&self, now_ms: u64) -> Vec<Target> {
        let is_due = |seed: &&Seed| !seed.has_answered && seed.resting_until_ms <= Some(now_ms);
        let seeds = self.seeds.iter().filter(is_due).map(|it| (it.addr, None));
        let links = self.lost.iter().map(|link| (link.addr, Some(link.id)));
        seeds.chain(links).collect()
    }

    /// Picks the one target to retry now, and sets the time for the next.
    pub(super) fn retry_one(&mut self, cx: &Context) -> Option<Target> {
        let is_old = cx.now_ms() - self.last_loss_ms > cx.config.rounds_ms(OLD_LOSS_ROUNDS);
        self.next_retry_ms = cx.after_rounds(RETRY_GAP_ROUNDS << u8::from(is_old));
        self.retries = self.retries.wrapping_add(1);

        let targets = self.targets(cx.now_ms());
        let choice = match self.retries % 2 {
            0 => &targets[..],
            _ => &targets[targets.len().saturating_sub(RECENT_LINKS)..],
        };
        Some(choice[(self.retries / 2).checked_rem(choice.len())?])
    }

    /// All targets, unless they were all tried just now. Links that were lost together tend to
    /// return together.
    pub(super) fn retry_all(&mut self, cx: &Context) -> Vec<Target> {
        if cx.now_ms() < self.next_retry_all_ms {
            return Vec::new();
        }
        self.next_retry_all_ms = cx.after_rounds(RETRY_ALL_GAP_ROUNDS);
        self.targets(cx.now_ms())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{contact, context, id, number_at};

    fn having_lost(cx: &mut Context, numbers: impl IntoIterator<Item = u8>) -> Reconnector {
        let mut reconnector = Reconnector::default();
        for number in numbers {
            reconnector.remember(cx, contact(number));
        }
        reconnector
    }

    #[test]
    fn every_lost_link_is_retried_at_a_fixed_rate_and_the_latest_most_often() {
        let mut cx = context(0);
        let mut reconnector = having_lost(&mut cx, 1..=32);
        let mut tries = [0; 33];
        for _ in 0..64 {
            cx.advance(reconnector.deadline_ms().unwrap());
            tries[usize::from(number_at(reconnector.retry_one(&cx).unwrap().0))] += 1;
        }
        assert_eq!((&tries[1..25], &tries[25..]), (&[1; 24][..], &[5; 8][..]));
        assert_eq!(cx.now_ms(), 63 * cx.config.rounds_ms(RETRY_GAP_ROUNDS));
    }

    #[test]
    fn churn_does_not_push_out_all_the_old_losses() {
        let reconnector = having_lost(&mut context(0), 1..=150);
        assert_eq!(reconnector.lost_links().len(), MAX_LOST_LINKS);
        assert!((1..=64).any(|number| reconnector.is_lost(id(number))));
    }

    #[test]
    fn a_seed_is_left_alone_from_its_answer_until_the_next_loss() {
        let (mut reconnector, seed) = (Reconnector::default(), contact(1).addr);
        assert_eq!(reconnector.set_seeds(0, &[seed]), [(seed, None)]);
        assert_eq!(reconnector.set_seeds(0, &[seed]), []);
        reconnector.note_answer(seed);
        assert_eq!(reconnector.deadline_ms(), None);
        reconnector.rearm_seeds();
        assert_eq!(reconnector.targets(0), [(seed, None)]);
    }

    #[test]
    fn a_seed_that_is_this_node_rests_and_suggests_no_cluster() {
        let (cx, mut reconnector, seed) = (context(1), Reconnector::default(), contact(1).addr);
        reconnector.set_seeds(0, &[seed]);
        assert!(reconnector.knows_of_others());
        reconnector.note_own_address(&cx, seed);
        assert!(!reconnector.knows_of_others() && reconnector.targets(0).is_empty());
        assert_eq!(
            reconnector
                .targets(reconnector.deadline_ms().unwrap())
                .len(),
            1
        );
    }
}
