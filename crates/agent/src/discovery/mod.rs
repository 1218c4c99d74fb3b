//! Finding nodes on the local links, by sealed beacons in multicast DNS.

mod beacon;
mod channel;
mod schedule;

use std::net::{IpAddr, SocketAddr};

use rand::{CryptoRng, RngExt};
use ringdns_dns::mdns::{self, Heard};

use self::beacon::Beacon;
pub use self::channel::{Channel, channels};
use self::schedule::Schedule;
use crate::keyring::Keyring;

/// What discovery has found that an operator should know.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct DiscoveryStatus {
    /// The last sender of a beacon that was sealed with another cluster's key.
    pub other_key_at: Option<IpAddr>,
}

#[derive(Debug, Clone)]
pub(crate) struct Discovery {
    round_ms: u64,
    peer_port: u16,
    /// Random for each start.
    run: u64,
    open: Vec<OpenChannel>,
    status: DiscoveryStatus,
}

#[derive(Debug, Clone)]
struct OpenChannel {
    channel: Channel,
    /// The random name of the mDNS service instance.
    instance: u64,
    schedule: Schedule,
}

/// What discovery needs of the rest of the node.
pub(crate) struct Context<'a, G> {
    pub now_ms: u64,
    pub ring: ringdns_core::Status,
    pub keyring: &'a Keyring,
    pub rng: &'a mut G,
}

pub(crate) enum DiscoveryAction {
    Multicast(Channel, Vec<u8>),
    /// Have the core ping a node of another partition.
    Ping(SocketAddr),
}

impl Discovery {
    pub fn new(round_ms: u64, peer_port: u16, rng: &mut impl CryptoRng) -> Self {
        Self {
            round_ms,
            peer_port,
            run: rng.random(),
            open: Vec::new(),
            status: DiscoveryStatus::default(),
        }
    }

    pub fn status(&self) -> DiscoveryStatus {
        self.status
    }

    /// Starts a channel afresh, so that the node announces itself there at once.
    pub fn open(&mut self, now_ms: u64, channel: Channel, rng: &mut impl CryptoRng) {
        self.close(&channel);
        if self.open.len() < channel::MAX_CHANNELS {
            self.open.reserve_exact(1);
            self.open.push(OpenChannel {
                channel,
                instance: rng.random(),
                schedule: Schedule::new(now_ms, self.round_ms, rng),
            });
        }
    }

    /// Starts every channel afresh.
    pub fn reopen(&mut self, now_ms: u64, rng: &mut impl CryptoRng) {
        for open in &mut self.open {
            open.schedule = Schedule::new(now_ms, self.round_ms, rng);
        }
    }

    pub fn close(&mut self, channel: &Channel) {
        self.open.retain(|open| open.channel != *channel);
    }

    pub fn next_deadline_ms(&self) -> Option<u64> {
        self.open.iter().map(|open| open.schedule.next_ms()).min()
    }

    pub fn handle_message(
        &mut self,
        context: &mut Context<'_, impl CryptoRng>,
        channel: &Channel,
        sender: IpAddr,
        heard: &Heard,
    ) {
        let Some(index) = self.open.iter().position(|open| open.channel == *channel) else {
            return;
        };
        let Heard::Beacon(sealed) = heard else {
            return (self.open[index].schedule).reply_soon(context.now_ms, context.rng);
        };
        let Ok((_, opened)) = context.keyring.open(sealed) else {
            if self.status.other_key_at.replace(sender).is_none() {
                tracing::info!(
                    "a ringdns node at {sender} has another cluster key, and is left alone; to be \
                     one cluster, nodes need the same --key-file"
                );
            }
            return;
        };
        if let Some(theirs) = Beacon::decode(&opened) {
            let ours = self.beacon(&context.ring, channel, false);
            let ours = (&ours, context.ring.successor == context.ring.id);
            (self.open[index].schedule).hear(context.now_ms, ours, theirs, context.rng);
        }
    }

    /// Sends the beacons that are due: on each such channel, one under each cluster key.
    pub fn handle_timeout(
        &mut self,
        context: &mut Context<'_, impl CryptoRng>,
    ) -> Vec<DiscoveryAction> {
        let mut actions = Vec::new();
        for index in 0..self.open.len() {
            let schedule = &mut self.open[index].schedule;
            if context.now_ms < schedule.next_ms() {
                continue;
            }
            let (is_reply, foreigners) = schedule.speak(context.now_ms, context.rng);
            let OpenChannel {
                channel, instance, ..
            } = &self.open[index];
            let payload = self.beacon(&context.ring, channel, is_reply).encode();
            let seal = |key| context.keyring.seal(key, context.rng.random(), &payload);
            for sealed in context.keyring.ids().filter_map(seal) {
                let source = channel.source.ip();
                let message = mdns::announcement(*instance, source, self.peer_port, &sealed);
                actions.push(DiscoveryAction::Multicast(channel.clone(), message));
            }
            for (foreigner, is_overdue) in foreigners {
                let mut targets = foreigner.targets(&channel.addresses);
                targets.truncate(if is_overdue { usize::MAX } else { 1 });
                actions.extend(targets.into_iter().map(DiscoveryAction::Ping));
            }
        }
        actions
    }

    fn beacon(&self, ring: &ringdns_core::Status, channel: &Channel, is_reply: bool) -> Beacon {
        Beacon {
            is_reply,
            partition: ring.label.id,
            id: ring.id,
            run: self.run,
            port: self.peer_port,
            ips: Beacon::offer(&channel.addresses),
        }
    }
}
