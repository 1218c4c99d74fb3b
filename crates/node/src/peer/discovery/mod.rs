//! Finding nodes on the local links, by multicast DNS.

mod beacon;
mod schedule;

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ringdns_dns::mdns::{self, Heard};
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use crate::engine::Handle;
use crate::model::Discovering;
use crate::sys::interfaces::{Address, Addresses};
use crate::sys::lock;
use crate::sys::random;
use beacon::Beacon;
use schedule::Schedule;

/// RFC 6762 section 3.
const PORT: u16 = 5353;
const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xfb);
/// RFC 6762 section 11.
const HOP_LIMIT: u32 = 255;
/// A beacon is far shorter, so a packet that is cut here is somebody else's.
const MAX_PACKET_BYTES: usize = 1500;
const MAX_CHANNELS: usize = 32;
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) struct Discovery {
    node: Handle,
    round_ms: u64,
    run: u64,
    report: Mutex<Discovering>,
}

/// One address family on one interface.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Channel {
    source: Address,
    /// All of ours on the interface.
    addresses: Vec<Address>,
}

/// The channels to speak on. Loopback serves only where there is no other link.
fn channels(addresses: &[Address]) -> Vec<Channel> {
    let mut usable = addresses.to_vec();
    usable.retain(|it| it.is_up && !it.is_tunnel && it.ip() != Ipv6Addr::LOCALHOST);
    if usable.iter().any(|it| !it.ip().is_loopback()) {
        usable.retain(|it| !it.ip().is_loopback());
    }
    // Where containers' ports crowd the list, the real interfaces have the low numbers.
    usable.sort_by_key(|it| it.index);
    let mut channels = Vec::new();
    for addresses in usable.chunk_by(|a, b| a.index == b.index) {
        for family in addresses.chunk_by(|a, b| a.ip().is_ipv4() == b.ip().is_ipv4()) {
            channels.push(Channel {
                source: family[0].clone(),
                addresses: addresses.to_vec(),
            });
        }
    }
    channels.truncate(MAX_CHANNELS);
    channels
}

impl Channel {
    fn group(&self) -> SocketAddr {
        match self.source.ip() {
            IpAddr::V4(_) => (GROUP_V4, PORT).into(),
            IpAddr::V6(_) => SocketAddrV6::new(GROUP_V6, PORT, 0, self.source.index).into(),
        }
    }

    /// Bound to the group, it gets no unicast: none from afar, and none that is meant for another
    /// responder on this host (RFC 6762 section 15.1).
    fn open(&self) -> io::Result<UdpSocket> {
        let socket = Socket::new(Domain::for_address(self.group()), Type::DGRAM, None)?;
        socket.set_reuse_address(true)?;
        socket.set_reuse_port(true)?;
        socket.bind(&self.group().into())?;
        match self.source.ip() {
            IpAddr::V4(ip) => {
                #[cfg(target_os = "linux")]
                socket.set_multicast_all_v4(false)?;
                socket.join_multicast_v4(&GROUP_V4, &ip)?;
                socket.set_multicast_if_v4(&ip)?;
                socket.set_multicast_ttl_v4(HOP_LIMIT)?;
            }
            IpAddr::V6(_) => {
                socket.join_multicast_v6(&GROUP_V6, self.source.index)?;
                socket.set_multicast_if_v6(self.source.index)?;
                socket.set_multicast_hops_v6(HOP_LIMIT)?;
            }
        }
        socket.set_nonblocking(true)?;
        UdpSocket::from_std(socket.into())
    }
}

impl Discovery {
    pub(crate) fn start(node: Handle, round_ms: u64, addresses: Addresses) -> Arc<Self> {
        let discovery = Arc::new(Self {
            node,
            round_ms,
            run: u64::from_ne_bytes(random()),
            report: Mutex::default(),
        });
        tokio::spawn(Arc::clone(&discovery).follow(addresses));
        discovery
    }

    pub(crate) fn report(&self) -> Discovering {
        lock(&self.report).clone()
    }

    /// A channel whose addresses change starts afresh, and so announces itself at once.
    async fn follow(self: Arc<Self>, mut addresses: Addresses) {
        let mut running: BTreeMap<Channel, JoinHandle<()>> = BTreeMap::new();
        loop {
            let wanted = channels(&addresses.borrow_and_update());
            let mut names = Vec::from_iter(wanted.iter().map(|it| it.source.interface.clone()));
            names.dedup();
            lock(&self.report).interfaces = names;
            let mut earlier = std::mem::take(&mut running);
            for channel in wanted {
                let start = || tokio::spawn(Arc::clone(&self).serve(channel.clone()));
                let task = earlier.remove(&channel).unwrap_or_else(start);
                running.insert(channel, task);
            }
            earlier.values().for_each(JoinHandle::abort);
            if addresses.changed().await.is_err() {
                return;
            }
        }
    }

    async fn serve(self: Arc<Self>, channel: Channel) {
        let mut has_complained = false;
        loop {
            let Err(error) = self.converse(&channel).await;
            if !std::mem::replace(&mut has_complained, true) {
                let (interface, group) = (&channel.source.interface, channel.group());
                tracing::warn!(
                    "cannot use {group} on {interface} for discovery, will keep trying: {error}"
                );
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    async fn converse(&self, channel: &Channel) -> io::Result<std::convert::Infallible> {
        let socket = channel.open()?;
        let (started, label) = (Instant::now(), u64::from_ne_bytes(random()));
        let now_ms = || started.elapsed().as_millis() as u64;
        let mut schedule = Schedule::new(self.round_ms);
        let mut packet = [0; MAX_PACKET_BYTES];
        loop {
            let due = started + Duration::from_millis(schedule.next_ms());
            let received = tokio::time::timeout_at(due, socket.recv_from(&mut packet)).await;
            if let Ok(received) = received {
                let (length, sender) = received?;
                match mdns::read(&packet[..length]) {
                    Some(Heard::Question) => schedule.reply_soon(now_ms()),
                    Some(Heard::Beacon(sealed)) => {
                        if let Some(theirs) = self.open(&sealed, sender.ip()) {
                            schedule.hear(now_ms(), &self.beacon(channel, false), theirs);
                        }
                    }
                    None => {}
                }
            }
            if now_ms() < schedule.next_ms() {
                continue;
            }
            let (is_reply, strangers) = schedule.speak(now_ms());
            let beacon = self.beacon(channel, is_reply);
            for sealed in self.node.link.seal_beacon(&beacon.encode()) {
                let message = mdns::announcement(label, channel.source.ip(), beacon.port, &sealed);
                // A beacon that cannot leave is lost, as it might be on the air.
                let _ = socket.send_to(&message, channel.group()).await;
            }
            for (stranger, is_overdue) in strangers {
                let mut targets = stranger.targets(&channel.addresses);
                targets.truncate(if is_overdue { usize::MAX } else { 1 });
                targets
                    .into_iter()
                    .for_each(|target| self.node.protocol.discover(target));
            }
        }
    }

    fn beacon(&self, channel: &Channel, is_reply: bool) -> Beacon {
        let ring = self.node.protocol.report().ring;
        Beacon {
            is_reply,
            partition: ring.label.id,
            id: ring.id,
            run: self.run,
            port: self.node.link.local_addr().port(),
            ips: Beacon::offer(&channel.addresses),
        }
    }

    fn open(&self, sealed: &[u8], sender: IpAddr) -> Option<Beacon> {
        let opened = self.node.link.open_beacon(sealed);
        if opened.is_none() && lock(&self.report).other_key_at.replace(sender).is_none() {
            tracing::info!(
                "a ringdns node at {sender} has another cluster key, and is left alone; to be one \
                 cluster, nodes need the same --key-file"
            );
        }
        Beacon::decode(&opened?)
    }
}
