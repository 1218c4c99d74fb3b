//! A short cut for the end of a split: what the other side lacks is what this one learned lately.
//!
//! Walking the trie to writes that are scattered through it takes several requests for each. Asking
//! for the peer's latest keys takes one for sixty. It proves nothing, so the walk follows if the
//! fingerprints still differ.

use std::collections::VecDeque;

use super::task::{Task, Wanted};
use crate::replica::RangeSet;
use crate::replica::{Key, Prefix};
use crate::{Label, Node, NodeId, Write};

const MAX_NEWS: usize = 1024;
const KEYS_IN_A_MESSAGE: usize = 60;

const FEWEST_WRITES: usize = 256;
/// A peer with so many more writes has not just had a push that missed us.
const SCATTERED_WRITES: u64 = 4;
/// A split began at most this long before its last link was given up.
const UNNOTICED_ROUNDS: u64 = 60;
const HEALING_ROUNDS: u64 = 24;
/// While news keeps coming, fingerprints differ because peers have yet to hear it too.
const SPREADING_ROUNDS: u64 = 4;

#[derive(Debug, Clone, Default)]
pub(crate) struct News {
    /// When each came, the latest last.
    keys: VecDeque<(u64, Key)>,
    /// When a lost link last returned, or seemed about to.
    healing_ms: Option<u64>,
    learned_ms: Option<u64>,
    /// Since when news has kept coming.
    streak_since_ms: Option<u64>,
}

pub(super) fn pack_keys(keys: impl IntoIterator<Item = Key>) -> Vec<u8> {
    keys.into_iter().flat_map(Key::to_be_bytes).collect()
}

pub(super) fn unpack_keys(bytes: &[u8]) -> impl Iterator<Item = Key> {
    let keys = bytes.as_chunks().0.iter().take(KEYS_IN_A_MESSAGE);
    keys.copied().map(Key::from_be_bytes)
}

impl Node {
    pub(crate) fn note_news(&mut self, writes: &[Write]) {
        if self.is_sharded() {
            return;
        }
        for write in &writes[writes.len().saturating_sub(MAX_NEWS)..] {
            let key = self.replica.key_of(write.name_wire(), write.as_bytes());
            if self.news.keys.len() >= MAX_NEWS {
                self.news.keys.pop_front();
            }
            self.news.keys.push_back((self.now_ms, key));
        }
    }

    pub(crate) fn note_healing(&mut self) {
        self.news.healing_ms = Some(self.now_ms);
    }

    /// A node may meet the other side, or a peer that has, before a link of its own returns.
    pub(crate) fn note_peer_state(&mut self, label: Label, writes: u64) {
        let is_foreign = label.id != self.partition.label().id;
        let is_far_ahead = writes >= self.replica.trie().len() as u64 + SCATTERED_WRITES;
        if (is_foreign || is_far_ahead) && !self.lost.links().is_empty() {
            self.note_healing();
        }
    }

    pub(super) fn should_ask_for_news(&self, peer: NodeId, scope: &RangeSet) -> bool {
        let is_healing =
            self.lost.contains(peer) || self.is_recent(self.news.healing_ms, HEALING_ROUNDS);
        is_healing && *scope == RangeSet::all() && !self.is_quick_to_walk()
    }

    /// In a small replica a walk takes a few requests, so there is nothing to save.
    pub(super) fn is_quick_to_walk(&self) -> bool {
        self.replica.trie().len() < FEWEST_WRITES
    }

    pub(super) fn time_apart_ms(&self) -> u64 {
        self.now_ms - self.lost.last_loss_ms() + self.config.rounds_ms(UNNOTICED_ROUNDS)
    }

    pub(super) fn latest_keys(&self, within_ms: u64, skipped: u32) -> Vec<u8> {
        let latest = self.news.keys.iter().rev().skip(skipped as usize);
        let recent = latest.take_while(|(at_ms, _)| self.now_ms - at_ms <= within_ms);
        pack_keys(recent.take(KEYS_IN_A_MESSAGE).map(|(_, key)| *key))
    }

    /// Asks for the writes that we lack, and for the next keys if there may be more.
    pub(super) fn follow_up_news(&self, keys: &[u8], skipped: u32) -> Vec<Task> {
        let is_lacking = |key: &Key| self.replica.trie().range(*key..=*key).next().is_none();
        let mut lacking: Vec<Key> = unpack_keys(keys).filter(is_lacking).collect();
        lacking.sort_unstable();
        let next = skipped as usize + KEYS_IN_A_MESSAGE;
        let has_more = unpack_keys(keys).count() == KEYS_IN_A_MESSAGE && next < MAX_NEWS;
        let fetch = (!lacking.is_empty()).then_some(Wanted::Keys(lacking));
        let wanted = fetch
            .into_iter()
            .chain(has_more.then_some(Wanted::News(next as u32)));
        wanted.map(|it| Task::new(Prefix::ALL, it)).collect()
    }

    /// Whether a pull that has had all the news, and still differs, may end without a walk.
    pub(super) fn may_put_off_walk(&self) -> bool {
        self.is_recent(self.news.learned_ms, SPREADING_ROUNDS)
            && self.is_recent(self.news.streak_since_ms, HEALING_ROUNDS)
    }

    pub(super) fn note_news_learned(&mut self) {
        if !self.is_recent(self.news.learned_ms, SPREADING_ROUNDS) {
            self.news.streak_since_ms = Some(self.now_ms);
        }
        self.news.learned_ms = Some(self.now_ms);
    }
}
