//! Lost links and seeds, retried for ever at a bounded rate.

use std::net::SocketAddr;

use rand::{Rng, RngExt};

use super::Purpose;
use crate::{Contact, Node, NodeId};

const MAX_LOST_LINKS: usize = 64;
const MAX_SEEDS: usize = 256;
/// The links lost last are the likeliest to return, and get every second retry.
const RECENT_LINKS: usize = 8;
/// One ping goes out this often, however many links are lost; half as often once the loss is old.
const RETRY_GAP_ROUNDS: u64 = 2;
const OLD_LOSS_ROUNDS: u64 = 2400;
const RETRY_ALL_GAP_ROUNDS: u64 = 8;

#[derive(Debug, Clone)]
struct Seed {
    addr: SocketAddr,
    has_answered: bool,
    resting_until_ms: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct LostLinks {
    /// Oldest first.
    links: Vec<Contact>,
    seeds: Vec<Seed>,
    last_loss_ms: u64,
    retries: usize,
    next_retry_ms: u64,
    next_retry_all_ms: u64,
}

impl LostLinks {
    pub fn links(&self) -> &[Contact] {
        &self.links
    }

    pub fn last_loss_ms(&self) -> u64 {
        self.last_loss_ms
    }

    pub fn contains(&self, id: NodeId) -> bool {
        self.links.iter().any(|link| link.id == id)
    }

    /// A full set drops a link at random. Dropping the oldest would let churn on our own side
    /// push out every link to the other side of a long split.
    pub fn remember(&mut self, contact: Contact, now_ms: u64, rng: &mut impl Rng) {
        self.forget(contact.id);
        if self.links.len() >= MAX_LOST_LINKS {
            self.links.remove(rng.random_range(0..self.links.len()));
        }
        self.links.push(contact);
        self.last_loss_ms = now_ms;
    }

    /// Whether the id was among the lost.
    pub fn forget(&mut self, id: NodeId) -> bool {
        self.links.extract_if(.., |link| link.id == id).count() > 0
    }

    pub fn forget_at(&mut self, contact: Contact) -> bool {
        self.links.contains(&contact) && self.forget(contact.id)
    }

    pub fn note_seed_answered(&mut self, addr: SocketAddr) {
        for seed in self.seeds.iter_mut().filter(|seed| seed.addr == addr) {
            seed.has_answered = true;
        }
    }

    pub fn rest_seed(&mut self, addr: SocketAddr, until_ms: u64) {
        for seed in self.seeds.iter_mut().filter(|seed| seed.addr == addr) {
            seed.resting_until_ms = until_ms;
        }
    }

    /// A seed is left alone once it has answered, or it would hear from every node for ever.
    pub fn rearm_seeds(&mut self) {
        for seed in &mut self.seeds {
            seed.has_answered = false;
        }
    }

    pub fn has_seeds(&self) -> bool {
        !self.seeds.is_empty()
    }

    pub fn have_all_answered(&self) -> bool {
        let is_settled = |seed: &Seed| seed.has_answered || seed.resting_until_ms > 0;
        self.links.is_empty() && self.seeds.iter().all(is_settled)
    }

    /// Whether nothing suggests that there is a cluster out of reach.
    pub fn has_only_own_seeds(&self) -> bool {
        self.links.is_empty() && self.seeds.iter().all(|seed| seed.resting_until_ms > 0)
    }

    pub fn next_deadline_ms(&self) -> Option<u64> {
        let waiting = self.seeds.iter().filter(|seed| !seed.has_answered);
        let ready_ms = waiting.map(|seed| seed.resting_until_ms);
        let ready_ms = ready_ms.chain(self.links.first().map(|_| 0)).min()?;
        Some(ready_ms.max(self.next_retry_ms))
    }

    fn targets(&self, now_ms: u64) -> Vec<(SocketAddr, Option<NodeId>)> {
        let is_due = |seed: &&Seed| !seed.has_answered && seed.resting_until_ms <= now_ms;
        let seeds = self.seeds.iter().filter(is_due).map(|s| (s.addr, None));
        let links = self.links.iter().map(|link| (link.addr, Some(link.id)));
        seeds.chain(links).collect()
    }
}

impl Node {
    /// Replaces the addresses to join through; at most 256 count. New ones are tried at once.
    pub fn set_seeds(&mut self, now_ms: u64, addrs: &[SocketAddr]) {
        self.advance(now_ms);
        let addrs = &addrs[..addrs.len().min(MAX_SEEDS)];
        self.lost.seeds.retain(|seed| addrs.contains(&seed.addr));
        for &addr in addrs {
            if self.lost.seeds.iter().all(|seed| seed.addr != addr) {
                self.lost.seeds.push(Seed {
                    addr,
                    has_answered: false,
                    resting_until_ms: 0,
                });
                self.lost.last_loss_ms = self.now_ms;
                self.probe(addr, None, Purpose::Reconnect);
            }
        }
    }

    pub(crate) fn retry_one_lost_link(&mut self) {
        let lost = &mut self.lost;
        let is_old = self.now_ms - lost.last_loss_ms > self.config.rounds_ms(OLD_LOSS_ROUNDS);
        let gap_ms = self.config.rounds_ms(RETRY_GAP_ROUNDS << u8::from(is_old));
        lost.next_retry_ms = self.now_ms + gap_ms;
        lost.retries = lost.retries.wrapping_add(1);

        let targets = lost.targets(self.now_ms);
        let choice = match lost.retries % 2 {
            0 => &targets[..],
            _ => &targets[targets.len().saturating_sub(RECENT_LINKS)..],
        };
        if let Some(index) = (lost.retries / 2).checked_rem(choice.len()) {
            let (addr, id) = choice[index];
            self.probe(addr, id, Purpose::Reconnect);
        }
    }

    /// Links that were lost together tend to return together.
    pub(crate) fn retry_all_lost_links(&mut self) {
        if self.now_ms < self.lost.next_retry_all_ms {
            return;
        }
        self.lost.next_retry_all_ms = self.now_ms + self.config.rounds_ms(RETRY_ALL_GAP_ROUNDS);
        self.ping_lost_links();
    }

    pub(crate) fn ping_lost_links(&mut self) {
        for (addr, id) in self.lost.targets(self.now_ms) {
            self.probe(addr, id, Purpose::Reconnect);
        }
    }
}
