//! UDP sockets that reply from the address that was asked, one datagram or a batch at a time.

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod linux;
#[cfg(any(test, not(target_os = "linux")))]
mod portable;

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};

use socket2::{Domain, SockRef, Type};

#[cfg(target_os = "linux")]
use self::linux as sys;
#[cfg(not(target_os = "linux"))]
use self::portable as sys;

/// The bare system calls, for the benchmark's client and echo.
#[doc(hidden)]
pub mod raw {
    pub use super::sys::{recv, send};
}

/// The most datagrams that one system call moves.
pub const BATCH: usize = 32;
/// Room for a burst of a few thousand datagrams, if the system allows as much.
const KERNEL_BUFFER_BYTES: usize = 1 << 20;
const TCP_BACKLOG: i32 = 1024;

/// The remote and the local address of a datagram.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    pub peer: SocketAddr,
    /// The address that the peer used. Without it the system picks the source.
    pub local: Option<LocalAddr>,
}

/// One of this host's addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LocalAddr {
    pub ip: IpAddr,
    /// Zero unless the address is link-local.
    interface: u32,
}

impl From<SocketAddr> for Route {
    fn from(peer: SocketAddr) -> Self {
        Self { peer, local: None }
    }
}

/// A datagram's length and route.
pub type Arrival = (usize, Route);

pub const NO_ARRIVAL: Arrival = {
    let peer = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);
    (0, Route { peer, local: None })
};

/// Whether an IPv6 wildcard address takes IPv4 too.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stack {
    Dual,
    Single,
}

/// A port could not be opened.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen for {what} on {addr}: {cause}{}", cure(.cause, .addr))]
pub struct ListenError {
    what: &'static str,
    addr: SocketAddr,
    cause: io::Error,
}

impl ListenError {
    /// `what` completes "cannot listen for ...".
    pub fn new(what: &'static str, addr: SocketAddr, cause: io::Error) -> Self {
        Self { what, addr, cause }
    }
}

fn cure(cause: &io::Error, addr: &SocketAddr) -> String {
    let port = addr.port();
    match cause.kind() {
        ErrorKind::AddrInUse if port == 53 => "; another DNS server has the port, often \
            systemd-resolved or dnsmasq (`ss -lnptu sport = :53` names it): stop it, or listen on \
            an address that it does not use"
            .into(),
        ErrorKind::AddrInUse => {
            format!(
                "; stop the program that `ss -lnptu sport = :{port}` names, or choose another port"
            )
        }
        ErrorKind::PermissionDenied if port < 1024 => "; a port below 1024 needs root or \
            CAP_NET_BIND_SERVICE (`setcap cap_net_bind_service=+ep` on the binary grants it)"
            .into(),
        ErrorKind::AddrNotAvailable => {
            "; this host has no such address: use one of its own, or 0.0.0.0 or [::] for all".into()
        }
        _ => String::new(),
    }
}

/// An unbound socket for `addr`, and the address to bind: IPv4's wildcard stands in for a
/// dual-stack one on a host without IPv6.
pub(crate) fn open(
    addr: SocketAddr,
    kind: Type,
    stack: Stack,
) -> io::Result<(socket2::Socket, SocketAddr)> {
    let dual_stack = addr.is_ipv6() && addr.ip().is_unspecified() && stack == Stack::Dual;
    match socket2::Socket::new(Domain::for_address(addr), kind, None) {
        Err(error) if dual_stack && error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {
            open((Ipv4Addr::UNSPECIFIED, addr.port()).into(), kind, stack)
        }
        Ok(socket) if addr.is_ipv6() => socket.set_only_v6(!dual_stack).map(|()| (socket, addr)),
        result => result.map(|socket| (socket, addr)),
    }
}

/// Binds to an address, on Linux even if the host does not have it yet: at boot an interface may
/// get its address after the node starts.
fn bind_ahead(socket: &socket2::Socket, addr: SocketAddr) -> io::Result<()> {
    match socket.bind(&addr.into()) {
        #[cfg(target_os = "linux")]
        Err(error) if error.kind() == ErrorKind::AddrNotAvailable => {
            socket.set_freebind_v4(true)?;
            socket.bind(&addr.into())?;
            tracing::warn!(
                "this host has no address {}, so nothing can reach {addr} until it gets it",
                addr.ip()
            );
            Ok(())
        }
        bound => bound,
    }
}

pub(crate) fn listen(addr: SocketAddr, stack: Stack) -> io::Result<tokio::net::TcpListener> {
    let (socket, addr) = open(addr, Type::STREAM, stack)?;
    // A restart must not wait for the last run's connections to time out.
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    bind_ahead(&socket, addr)?;
    socket.listen(TCP_BACKLOG)?;
    tokio::net::TcpListener::from_std(socket.into())
}

/// A UDP socket for any number of threads. IPv4 peers have IPv4 addresses, on a dual-stack
/// socket too.
#[derive(Debug)]
pub struct Socket {
    udp: UdpSocket,
    local_addr: SocketAddr,
    stopped: AtomicBool,
}

impl Socket {
    /// Binds a socket. `[::]` takes IPv4 as well.
    pub fn bind(addr: SocketAddr) -> io::Result<Self> {
        Self::bind_with(addr, Stack::Dual, |_| Ok(()))
    }

    /// `count` sockets on one port, among which the system spreads the peers.
    pub(crate) fn bind_group(
        addr: SocketAddr,
        stack: Stack,
        count: usize,
    ) -> io::Result<Vec<Self>> {
        // The first is bound before it agrees to share, so that a taken port is an error.
        let mut group = vec![Self::bind_with(addr, stack, |_| Ok(()))?];
        while group.len() < count {
            let first = &group[0];
            group.push(if cfg!(target_os = "linux") {
                SockRef::from(&first.udp).set_reuse_port(true)?;
                Self::bind_with(first.local_addr, stack, |socket| {
                    socket.set_reuse_port(true)
                })?
            } else {
                Self::from_bound(first.udp.try_clone()?)?
            });
        }
        Ok(group)
    }

    fn bind_with(
        addr: SocketAddr,
        stack: Stack,
        prepare: impl FnOnce(&socket2::Socket) -> io::Result<()>,
    ) -> io::Result<Self> {
        let (socket, addr) = open(addr, Type::DGRAM, stack)?;
        // Some systems refuse a size above their cap, and their default then has to do.
        let _ = socket.set_recv_buffer_size(KERNEL_BUFFER_BYTES);
        let _ = socket.set_send_buffer_size(KERNEL_BUFFER_BYTES);
        sys::configure(&socket, addr)?;
        prepare(&socket)?;
        bind_ahead(&socket, addr)?;
        Self::from_bound(socket.into())
    }

    fn from_bound(udp: UdpSocket) -> io::Result<Self> {
        Ok(Self {
            local_addr: udp.local_addr()?,
            udp,
            stopped: AtomicBool::new(false),
        })
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.local_addr
    }

    /// Waits for a datagram, which is cut to the buffer's size. `None` after [`Socket::stop`].
    pub fn recv(&self, buffer: &mut [u8]) -> io::Result<Option<(usize, Route)>> {
        let mut arrivals = [NO_ARRIVAL];
        let count = self.recv_batch(&mut [buffer], &mut arrivals)?;
        Ok((count > 0).then_some(arrivals[0]))
    }

    /// Waits for a datagram and takes any others that have come. Zero after [`Socket::stop`].
    pub(crate) fn recv_batch<const N: usize>(
        &self,
        buffers: &mut [impl AsMut<[u8]>; N],
        arrivals: &mut [Arrival; N],
    ) -> io::Result<usize> {
        loop {
            let result = sys::recv(&self.udp, buffers, arrivals);
            if self.stopped.load(Ordering::Acquire) {
                return Ok(0);
            }
            match result {
                Ok(0) => {}
                Err(error)
                    if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => {}
                result => return result,
            }
        }
    }

    /// Sends a datagram without blocking. With a full send buffer it is lost, as it might be on the
    /// way.
    pub fn send(&self, payload: &[u8], route: Route) -> io::Result<()> {
        let send =
            |route| sys::send::<1>(&self.udp, self.local_addr.is_ipv6(), &[(payload, route)]);
        match send(route) {
            // The remembered source address may have left this host since.
            Err(error) if route.local.is_some() && error.kind() != ErrorKind::WouldBlock => {
                send(route.peer.into()).map(drop)
            }
            result => result.map(drop),
        }
    }

    /// Sends datagrams without blocking. Returns how many could not be sent.
    pub(crate) fn send_batch(&self, mut datagrams: &[(&[u8], Route)]) -> usize {
        let mut failures = 0;
        while !datagrams.is_empty() {
            let sent = sys::send::<BATCH>(&self.udp, self.local_addr.is_ipv6(), datagrams);
            // An error is about the first datagram alone; the others still deserve their try.
            let sent = sent.unwrap_or(0);
            failures += usize::from(sent == 0);
            datagrams = &datagrams[sent.max(1)..];
        }
        failures
    }

    /// Ends every present and future wait for a datagram. Sending still works.
    pub fn stop(&self) {
        self.stopped.store(true, Ordering::Release);
        sys::wake(&self.udp);
    }
}

/// An IPv4-mapped address as IPv4; any other as it is, with its scope.
pub(crate) fn canonical(addr: SocketAddr) -> SocketAddr {
    match addr.ip().to_canonical() {
        ip @ IpAddr::V4(_) => SocketAddr::new(ip, addr.port()),
        IpAddr::V6(_) => addr,
    }
}

/// `addr` as a socket of the given family wants it.
fn in_family(addr: SocketAddr, ipv6: bool) -> SocketAddr {
    match addr {
        SocketAddr::V4(v4) if ipv6 => (v4.ip().to_ipv6_mapped(), v4.port()).into(),
        _ => addr,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn client() -> UdpSocket {
        let client = UdpSocket::bind("127.0.0.1:0").unwrap();
        client
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        client
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_wildcard_socket_replies_from_the_address_that_was_asked() {
        for wildcard in ["0.0.0.0:0", "[::]:0"] {
            let socket = Socket::bind(wildcard.parse().unwrap()).unwrap();
            let asked = SocketAddr::from(([127, 0, 0, 9], socket.local_addr().port()));
            let client = client();
            client.send_to(b"ping", asked).unwrap();
            let mut buffer = [0; 16];
            let (length, route) = socket.recv(&mut buffer).unwrap().unwrap();
            assert_eq!(&buffer[..length], b"ping");
            assert_eq!(route.peer, client.local_addr().unwrap());
            socket.send(b"pong", route).unwrap();
            assert_eq!(client.recv_from(&mut buffer).unwrap(), (4, asked));
        }
    }

    #[test]
    fn a_source_address_that_is_gone_does_not_stop_a_send() {
        let socket = Socket::bind("0.0.0.0:0".parse().unwrap()).unwrap();
        let client = client();
        let (peer, ip) = (client.local_addr().unwrap(), [192, 0, 2, 77].into());
        let local = Some(LocalAddr { ip, interface: 0 });
        socket.send(b"hello", Route { peer, local }).unwrap();
        assert_eq!(client.recv(&mut [0; 16]).unwrap(), 5);
    }

    #[test]
    fn one_bad_datagram_does_not_hold_up_its_batch() {
        let socket = Socket::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let client = client();
        let route = client.local_addr().unwrap().into();
        let oversized = vec![0; 70_000];
        assert_eq!(
            socket.send_batch(&[(b"a", route), (&oversized, route), (b"bc", route)]),
            1
        );
        assert_eq!([(); 2].map(|()| client.recv(&mut [0; 16]).unwrap()), [1, 2]);
    }

    #[test]
    fn stop_ends_a_wait() {
        let socket = Socket::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| socket.recv(&mut [0; 16]).unwrap());
            socket.stop();
            assert_eq!(waiter.join().unwrap(), None);
        });
    }

    #[test]
    fn a_group_does_not_share_its_port_with_another() {
        let group = Socket::bind_group("127.0.0.1:0".parse().unwrap(), Stack::Dual, 3).unwrap();
        let addr = group[0].local_addr();
        assert!(group.iter().all(|socket| socket.local_addr() == addr));
        let error = Socket::bind_group(addr, Stack::Dual, 3).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::AddrInUse);
    }

    #[test]
    fn the_portable_calls_echo_a_datagram() {
        let addr = "127.0.0.1:0".parse().unwrap();
        let udp = UdpSocket::bind(addr).unwrap();
        portable::configure(&SockRef::from(&udp), addr).unwrap();
        let client = client();
        client.send_to(b"ping", udp.local_addr().unwrap()).unwrap();
        let (mut buffers, mut arrivals) = ([[0; 16]], [NO_ARRIVAL]);
        while portable::recv(&udp, &mut buffers, &mut arrivals).is_err() {}
        let [(length, route)] = arrivals;
        portable::send::<1>(&udp, false, &[(&buffers[0][..length], route)]).unwrap();
        portable::wake(&udp);
        assert_eq!(client.recv(&mut [0; 16]).unwrap(), 4);
    }
}
