//! One datagram a call, and the system picks each reply's source. On a host with several
//! addresses, listen on each instead of on the wildcard.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use socket2::SockRef;

use super::{Arrival, Route, canonical, in_family};

const STOP_CHECK_INTERVAL: Duration = Duration::from_millis(250);

pub(super) fn configure(socket: &socket2::Socket, _: SocketAddr) -> io::Result<()> {
    socket.set_read_timeout(Some(STOP_CHECK_INTERVAL))
}

pub fn recv<const N: usize>(
    udp: &UdpSocket,
    buffers: &mut [impl AsMut<[u8]>; N],
    arrivals: &mut [Arrival; N],
) -> io::Result<usize> {
    let (length, peer) = udp.recv_from(buffers[0].as_mut())?;
    arrivals[0] = (length, canonical(peer).into());
    Ok(1)
}

pub fn send<const N: usize>(
    udp: &UdpSocket,
    ipv6: bool,
    datagrams: &[(&[u8], Route)],
) -> io::Result<usize> {
    let (payload, route) = datagrams[0];
    let peer = in_family(route.peer, ipv6).into();
    SockRef::from(udp).send_to_with_flags(payload, &peer, libc::MSG_DONTWAIT)?;
    Ok(1)
}

/// Does nothing: here the read timeout wakes the readers.
pub(super) fn wake(_: &UdpSocket) {}
