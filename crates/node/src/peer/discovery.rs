//! The multicast DNS sockets of discovery, one for each channel. The agent decides what is said.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket};
use std::time::Duration;

use ringdns_agent::{Channel, channels};
use ringdns_dns::mdns::{self, Heard};
use socket2::{Domain, Socket, Type};
use tokio::task::JoinHandle;

use crate::sys::interfaces::Addresses;

/// RFC 6762 section 3.
const PORT: u16 = 5353;
const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xfb);
/// RFC 6762 section 11.
const HOP_LIMIT: u32 = 255;
/// The most of a packet that is read. A beacon is far shorter, so a longer one is somebody else's.
const MAX_PACKET_BYTES: usize = 1500;
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) enum Report {
    /// A channel can be used, with a socket for sending to its [`group`].
    Opened(Channel, UdpSocket),
    Closed(Channel),
    Heard(Multicast),
}

/// A multicast DNS message that concerns ringdns.
pub(crate) struct Multicast {
    pub(crate) on: Channel,
    pub(crate) from: IpAddr,
    pub(crate) heard: Heard,
}

/// The multicast address of a channel.
pub(crate) fn group(channel: &Channel) -> SocketAddr {
    match channel.source.ip() {
        IpAddr::V4(_) => (GROUP_V4, PORT).into(),
        IpAddr::V6(_) => SocketAddrV6::new(GROUP_V6, PORT, 0, channel.source.index).into(),
    }
}

/// The names of the interfaces that discovery uses now.
pub(crate) fn interfaces(addresses: &Addresses) -> Vec<String> {
    let channels = channels(&addresses.borrow()).into_iter();
    let mut names = Vec::from_iter(channels.map(|channel| channel.source.interface));
    names.dedup();
    names
}

/// Listens on the channels that the host has, as they come and go. One whose addresses change is
/// closed and opened anew.
pub(crate) async fn follow(
    mut addresses: Addresses,
    report: impl Fn(Report) + Clone + Send + Sync + 'static,
) {
    let mut running: BTreeMap<Channel, JoinHandle<()>> = BTreeMap::new();
    loop {
        let wanted = channels(&addresses.borrow_and_update());
        let (kept, gone) = running.into_iter().partition(|(it, _)| wanted.contains(it));
        running = kept;
        for (channel, task) in gone {
            task.abort();
            report(Report::Closed(channel));
        }
        for channel in wanted {
            let start = |it: &Channel| tokio::spawn(keep_open(it.clone(), report.clone()));
            running.entry(channel).or_insert_with_key(start);
        }
        if addresses.changed().await.is_err() {
            return;
        }
    }
}

async fn keep_open(channel: Channel, report: impl Fn(Report)) {
    let mut has_complained = false;
    loop {
        let Err(error) = listen(&channel, &report).await;
        report(Report::Closed(channel.clone()));
        if !std::mem::replace(&mut has_complained, true) {
            let (interface, group) = (&channel.source.interface, group(&channel));
            tracing::warn!(
                "cannot use {group} on {interface} for discovery, will keep trying: {error}"
            );
        }
        tokio::time::sleep(RETRY_INTERVAL).await;
    }
}

async fn listen(channel: &Channel, report: &impl Fn(Report)) -> io::Result<Infallible> {
    let socket = open(channel)?;
    report(Report::Opened(channel.clone(), socket.try_clone()?));
    let socket = tokio::net::UdpSocket::from_std(socket)?;
    let mut packet = [0; MAX_PACKET_BYTES];
    loop {
        let (length, sender) = socket.recv_from(&mut packet).await?;
        if let Some(heard) = mdns::read(&packet[..length]) {
            let (on, from) = (channel.clone(), sender.ip());
            report(Report::Heard(Multicast { on, from, heard }));
        }
    }
}

/// Opens a socket that is bound to the group. So it gets no unicast: none from afar, and none that
/// is meant for another responder on this host (RFC 6762 section 15.1).
fn open(channel: &Channel) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(group(channel)), Type::DGRAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(true)?;
    socket.bind(&group(channel).into())?;
    match channel.source.ip() {
        IpAddr::V4(ip) => {
            #[cfg(target_os = "linux")]
            socket.set_multicast_all_v4(false)?;
            socket.join_multicast_v4(&GROUP_V4, &ip)?;
            socket.set_multicast_if_v4(&ip)?;
            socket.set_multicast_ttl_v4(HOP_LIMIT)?;
        }
        IpAddr::V6(_) => {
            socket.join_multicast_v6(&GROUP_V6, channel.source.index)?;
            socket.set_multicast_if_v6(channel.source.index)?;
            socket.set_multicast_hops_v6(HOP_LIMIT)?;
        }
    }
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}
