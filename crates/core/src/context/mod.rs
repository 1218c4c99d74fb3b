//! What every component is given with each input.

#[cfg(test)]
pub(crate) mod testing;

use std::collections::VecDeque;
use std::net::SocketAddr;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::config::Config;
use crate::event::Event;
use crate::path::{Outbox, Transmit};
use crate::record::NodeId;
use crate::wire::Message;

/// The node's id, time, settings and randomness, and the queues for its output.
///
/// It holds no protocol state, so a component can be tested with this alone.
#[derive(Debug, Clone)]
pub(crate) struct Context {
    pub config: Config,
    pub rng: ChaCha8Rng,
    id: NodeId,
    started_ms: u64,
    now_ms: u64,
    outbox: Outbox,
    events: VecDeque<Event>,
    wants_trickle_reset: bool,
}

impl Context {
    pub fn new(now_ms: u64, config: Config, id: NodeId, rng_seed: [u8; 32]) -> Self {
        Self {
            config,
            rng: ChaCha8Rng::from_seed(rng_seed),
            id,
            started_ms: now_ms,
            now_ms,
            outbox: Outbox::default(),
            events: VecDeque::new(),
            wants_trickle_reset: false,
        }
    }

    pub fn id(&self) -> NodeId {
        self.id
    }

    pub fn set_id(&mut self, id: NodeId) {
        self.id = id;
    }

    pub fn started_ms(&self) -> u64 {
        self.started_ms
    }

    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    /// Moves the clock forward. It never goes back, whatever the caller says.
    pub fn advance(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
    }

    /// The time so many rounds from now.
    pub fn after_rounds(&self, rounds: u64) -> u64 {
        self.now_ms + self.config.rounds_ms(rounds)
    }

    /// Whether something happened, and less than so many rounds ago.
    pub fn is_recent(&self, at_ms: impl Into<Option<u64>>, rounds: u64) -> bool {
        let window_ms = self.config.rounds_ms(rounds);
        (at_ms.into()).is_some_and(|at_ms| self.now_ms < at_ms + window_ms)
    }

    pub fn send(&mut self, to: SocketAddr, message: Message<'_>) {
        self.outbox.send(self.id, to, message);
    }

    /// Queues an event for the caller. At most one `ContactsChanged` waits at a time.
    pub fn emit(&mut self, event: Event) {
        if event != Event::ContactsChanged || !self.events.contains(&event) {
            self.events.push_back(event);
        }
    }

    /// Reports a change that peers should hear of soon. The router passes it to the gossip timer.
    pub fn request_trickle_reset(&mut self) {
        self.wants_trickle_reset = true;
    }

    pub fn take_trickle_reset(&mut self) -> bool {
        std::mem::take(&mut self.wants_trickle_reset)
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.poll()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
