//! Recent writes: a short cut for the end of a split.
//!
//! What the other side lacks is what this one learned lately. Walking the trie to writes that are
//! scattered through it takes several requests for each, while asking for the peer's latest keys
//! takes one for sixty. It proves nothing, so the walk follows if the fingerprints still differ.

use std::collections::VecDeque;

use super::task::{Task, Wanted};
use crate::context::Context;
use crate::membership::Reconnector;
use crate::record::{NodeId, Write};
use crate::replica::{Key, Prefix, Replica};

const MAX_RECENT_WRITES: usize = 1024;
const KEYS_IN_A_MESSAGE: usize = 60;
/// A split began at most this long before its last link was given up.
const UNNOTICED_ROUNDS: u64 = 60;
/// How long after a sign of healing the short cut is taken, and the longest that it delays a walk.
const HEALING_ROUNDS: u64 = 24;
/// For this long after a recent write came, peers may differ only because they have yet to get it.
const SPREADING_ROUNDS: u64 = 4;

/// The keys of the writes that this node learned last, and how its own short cuts have fared.
#[derive(Debug, Clone, Default)]
pub(super) struct RecentWrites {
    /// Each with the time that it came, the latest last.
    keys: VecDeque<(u64, Key)>,
    /// When a short cut last brought a write, and since when they have kept doing so.
    fetched_ms: Option<u64>,
    streak_since_ms: Option<u64>,
}

impl RecentWrites {
    /// Notes writes that the replica has just gained.
    pub fn record(&mut self, cx: &Context, replica: &Replica, writes: &[Write]) {
        for write in &writes[writes.len().saturating_sub(MAX_RECENT_WRITES)..] {
            if self.keys.len() >= MAX_RECENT_WRITES {
                self.keys.pop_front();
            }
            let key = replica.key_of(write.name_wire(), write.as_bytes());
            self.keys.push_back((cx.now_ms(), key));
        }
    }

    /// One message's worth of keys, the latest first.
    pub fn keys(&self, cx: &Context, within_ms: u64, skip: u32) -> Vec<u8> {
        let latest = self.keys.iter().rev().skip(skip as usize);
        let recent = latest.take_while(|(at_ms, _)| cx.now_ms() - at_ms <= within_ms);
        pack_keys(recent.take(KEYS_IN_A_MESSAGE).map(|(_, key)| *key))
    }

    /// Notes that a short cut has brought a write.
    pub fn note_fetched(&mut self, cx: &Context) {
        if !cx.is_recent(self.fetched_ms, SPREADING_ROUNDS) {
            self.streak_since_ms = Some(cx.now_ms());
        }
        self.fetched_ms = Some(cx.now_ms());
    }

    /// Whether short cuts keep bringing writes, so that the walk of the trie can wait.
    pub fn are_still_spreading(&self, cx: &Context) -> bool {
        cx.is_recent(self.fetched_ms, SPREADING_ROUNDS)
            && cx.is_recent(self.streak_since_ms, HEALING_ROUNDS)
    }
}

/// Whether a difference from this peer is likely to come from a split that is ending.
pub(super) fn is_healing(cx: &Context, lost: &Reconnector, peer: NodeId) -> bool {
    lost.is_lost(peer) || cx.is_recent(lost.healing_ms(), HEALING_ROUNDS)
}

/// How long ago the split may have begun.
pub(super) fn time_apart_ms(cx: &Context, lost: &Reconnector) -> u64 {
    cx.now_ms() - lost.last_loss_ms() + cx.config.rounds_ms(UNNOTICED_ROUNDS)
}

/// The tasks that follow from a peer's list of keys: fetch those that we lack, and read on.
pub(super) fn follow_up(replica: &Replica, keys: &[u8], skipped: u32) -> Vec<Task> {
    let is_lacking = |key: &Key| replica.trie().range(*key..=*key).next().is_none();
    let mut lacking: Vec<Key> = unpack_keys(keys).filter(is_lacking).collect();
    lacking.sort_unstable();
    let next = skipped as usize + KEYS_IN_A_MESSAGE;
    let has_more = unpack_keys(keys).count() == KEYS_IN_A_MESSAGE && next < MAX_RECENT_WRITES;
    let fetch = (!lacking.is_empty()).then_some(Wanted::Keys(lacking));
    let read_on = has_more.then_some(Wanted::Recent(next as u32));
    let wanted = fetch.into_iter().chain(read_on);
    wanted.map(|it| Task::new(Prefix::ALL, it)).collect()
}

pub(super) fn pack_keys(keys: impl IntoIterator<Item = Key>) -> Vec<u8> {
    keys.into_iter().flat_map(Key::to_be_bytes).collect()
}

pub(super) fn unpack_keys(bytes: &[u8]) -> impl Iterator<Item = Key> {
    let keys = bytes.as_chunks().0.iter().take(KEYS_IN_A_MESSAGE);
    keys.copied().map(Key::from_be_bytes)
}
