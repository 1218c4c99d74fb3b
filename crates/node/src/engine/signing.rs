//! Sharing a large import's signatures among processor cores.

use std::num::NonZero;
use std::sync::Mutex;
use std::thread;

use ringdns_core::Workers;

use crate::sys::lock;

/// Smallest batch worth a thread: below it, spawning costs more than it saves.
const FEWEST_ITEMS_A_THREAD: usize = 128;
/// A limit that leaves a larger machine some cores for queries.
const MAX_THREADS: usize = 4;

pub(super) struct SigningThreads;

impl Workers for SigningThreads {
    fn for_each<T: Send>(&self, items: &mut [T], work: impl Fn(&mut T) + Sync) {
        let threads = match items.len() / FEWEST_ITEMS_A_THREAD {
            0 | 1 => 1,
            most => thread::available_parallelism()
                .map_or(1, NonZero::get)
                .min(most),
        };
        let queue = Mutex::new(items.chunks_mut(16));
        let drain = || {
            while let Some(chunk) = { lock(&queue).next() } {
                chunk.iter_mut().for_each(&work);
            }
        };
        thread::scope(|scope| {
            for _ in 1..threads.min(MAX_THREADS) {
                // If it cannot start, the others do its share.
                let _ = thread::Builder::new().spawn_scoped(scope, drain);
            }
            drain();
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_item_is_worked_on_once() {
        for count in [0, 1, 255, 5000] {
            let mut items = vec![0; count];
            SigningThreads.for_each(&mut items, |item| *item += 1);
            assert_eq!(items, vec![1; count]);
        }
    }
}
