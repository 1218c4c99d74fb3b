//! `recvmmsg` and `sendmmsg`, with a source address for each reply.

use std::io;
use std::mem::{self, size_of};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, SocketAddrV6, UdpSocket};
use std::os::fd::AsRawFd;

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo, iovec, mmsghdr, sockaddr_in, sockaddr_in6};
use socket2::SockRef;

use super::{Arrival, LocalAddr, Route, canonical, in_family};

/// Both members are plain integers without padding. Every value starts out zeroed and is changed
/// only through one of them, so either may always be read. The same goes for [`PacketInfo`].
#[repr(C)]
#[derive(Clone, Copy)]
union Address {
    v4: sockaddr_in,
    v6: sockaddr_in6,
}

#[repr(C)]
#[derive(Clone, Copy)]
union PacketInfo {
    v4: in_pktinfo,
    v6: in6_pktinfo,
}

/// The one control message that is asked for or sent.
#[repr(C)]
#[derive(Clone, Copy)]
struct Control {
    header: cmsghdr,
    info: PacketInfo,
}

// SAFETY: CMSG_LEN is arithmetic.
const CONTROL_HEADER_BYTES: usize = unsafe { libc::CMSG_LEN(0) } as usize;
const _: () = assert!(mem::offset_of!(Control, info) == CONTROL_HEADER_BYTES);

/// What one message header points to, besides the payload.
#[derive(Clone, Copy)]
struct Slot {
    address: Address,
    control: Control,
    payload: iovec,
}

fn zeroed<const N: usize>() -> ([mmsghdr; N], [Slot; N]) {
    // SAFETY: these hold only integers and raw pointers, for which zero is a valid value.
    unsafe { mem::zeroed() }
}

fn point_at(header: &mut mmsghdr, slot: &mut Slot, address_bytes: usize, control_bytes: usize) {
    let header = &mut header.msg_hdr;
    header.msg_name = (&raw mut slot.address).cast();
    header.msg_namelen = address_bytes as _;
    header.msg_iov = &raw mut slot.payload;
    header.msg_iovlen = 1;
    header.msg_control = (&raw mut slot.control).cast();
    header.msg_controllen = control_bytes as _;
}

pub(super) fn configure(socket: &socket2::Socket, addr: SocketAddr) -> io::Result<()> {
    // A socket bound to one address needs no help to reply from it, and is faster without.
    match addr.ip() {
        ip if !ip.is_unspecified() => {}
        IpAddr::V4(_) => set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1)?,
        IpAddr::V6(_) => set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1)?,
    }
    // A forged ICMP message must not make replies fragment (RFC 9715 section 3.1). Emulated
    // kernels may lack the option, which is no reason not to serve.
    let _ = set_option(
        socket,
        libc::IPPROTO_IP,
        libc::IP_MTU_DISCOVER,
        libc::IP_PMTUDISC_OMIT,
    );
    Ok(())
}

fn set_option(socket: &socket2::Socket, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (pointer, length) = ((&raw const value).cast(), size_of::<c_int>() as _);
    // SAFETY: the pointer and length describe `value`, which outlives the call.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, length) }).map(drop)
}

pub fn recv<const N: usize>(
    udp: &UdpSocket,
    buffers: &mut [impl AsMut<[u8]>; N],
    arrivals: &mut [Arrival; N],
) -> io::Result<usize> {
    let (mut headers, mut slots) = zeroed::<N>();
    for ((header, slot), buffer) in headers.iter_mut().zip(&mut slots).zip(buffers) {
        let buffer = buffer.as_mut();
        slot.payload.iov_len = buffer.len();
        slot.payload.iov_base = buffer.as_mut_ptr().cast();
        point_at(header, slot, size_of::<Address>(), size_of::<Control>());
    }
    let (flags, no_timeout) = (libc::MSG_WAITFORONE as _, std::ptr::null_mut());
    // SAFETY: each of the N headers points, with true lengths, into `slots` and `buffers`, which
    // are writable and are not otherwise touched until the call returns.
    let count = checked(unsafe {
        libc::recvmmsg(
            udp.as_raw_fd(),
            headers.as_mut_ptr(),
            N as _,
            flags,
            no_timeout,
        )
    })?;
    for ((header, slot), arrival) in headers[..count].iter().zip(&slots).zip(arrivals) {
        let (peer, local) = (slot.address.get(), slot.control.get());
        *arrival = (header.msg_len as usize, Route { peer, local });
    }
    Ok(count)
}

/// Sends up to `N` datagrams and returns how many. An error means that the first failed.
pub fn send<const N: usize>(
    udp: &UdpSocket,
    ipv6: bool,
    datagrams: &[(&[u8], Route)],
) -> io::Result<usize> {
    let (mut headers, mut slots) = zeroed::<N>();
    for ((header, slot), (payload, route)) in headers.iter_mut().zip(&mut slots).zip(datagrams) {
        slot.payload.iov_len = payload.len();
        slot.payload.iov_base = payload.as_ptr().cast_mut().cast();
        let address_bytes = slot.address.set(in_family(route.peer, ipv6));
        let control_bytes = route.local.map_or(0, |local| slot.control.set(local));
        point_at(header, slot, address_bytes, control_bytes);
    }
    let (count, flags) = (datagrams.len().min(N) as _, libc::MSG_DONTWAIT as _);
    // SAFETY: the first `count` headers point, with true lengths, into `slots` and the payloads,
    // which outlive the call. The kernel writes only to the headers.
    checked(unsafe { libc::sendmmsg(udp.as_raw_fd(), headers.as_mut_ptr(), count, flags) })
}

pub(super) fn wake(udp: &UdpSocket) {
    // Linux reports that the socket is not connected, and wakes its readers all the same.
    let _ = SockRef::from(udp).shutdown(Shutdown::Read);
}

fn checked(result: c_int) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

impl Address {
    fn get(&self) -> SocketAddr {
        // SAFETY: see the type.
        let (v4, v6) = unsafe { (self.v4, self.v6) };
        if c_int::from(v4.sin_family) == libc::AF_INET {
            return (v4.sin_addr.s_addr.to_ne_bytes(), u16::from_be(v4.sin_port)).into();
        }
        let (ip, port) = (v6.sin6_addr.s6_addr.into(), u16::from_be(v6.sin6_port));
        canonical(SocketAddrV6::new(ip, port, 0, v6.sin6_scope_id).into())
    }

    /// Returns the length in bytes.
    fn set(&mut self, addr: SocketAddr) -> usize {
        match addr {
            SocketAddr::V4(addr) => {
                self.v4.sin_family = libc::AF_INET as _;
                self.v4.sin_port = addr.port().to_be();
                self.v4.sin_addr.s_addr = u32::from_ne_bytes(addr.ip().octets());
                size_of::<sockaddr_in>()
            }
            SocketAddr::V6(addr) => {
                self.v6.sin6_family = libc::AF_INET6 as _;
                self.v6.sin6_port = addr.port().to_be();
                self.v6.sin6_addr.s6_addr = addr.ip().octets();
                self.v6.sin6_scope_id = addr.scope_id();
                size_of::<sockaddr_in6>()
            }
        }
    }
}

impl Control {
    fn get(&self) -> Option<LocalAddr> {
        // SAFETY: see `Address`.
        let (v4, v6) = unsafe { (self.info.v4, self.info.v6) };
        let (ip, interface) = match (self.header.cmsg_level, self.header.cmsg_type) {
            (libc::IPPROTO_IP, libc::IP_PKTINFO) => (
                Ipv4Addr::from(v4.ipi_spec_dst.s_addr.to_ne_bytes()).into(),
                0,
            ),
            (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                match Ipv6Addr::from(v6.ipi6_addr.s6_addr) {
                    ip if ip.is_unicast_link_local() => (ip.into(), v6.ipi6_ifindex as _),
                    // Any other reply follows the routing table, which may name another interface.
                    ip => (ip.to_canonical(), 0),
                }
            }
            _ => return None,
        };
        Some(LocalAddr { ip, interface })
    }

    /// Returns the length in bytes. A dual-stack socket takes IPv4's message for an IPv4 peer.
    fn set(&mut self, local: LocalAddr) -> usize {
        let (level, kind, info_bytes) = match local.ip {
            IpAddr::V4(ip) => {
                self.info.v4.ipi_spec_dst.s_addr = u32::from_ne_bytes(ip.octets());
                (libc::IPPROTO_IP, libc::IP_PKTINFO, size_of::<in_pktinfo>())
            }
            IpAddr::V6(ip) => {
                self.info.v6.ipi6_addr.s6_addr = ip.octets();
                self.info.v6.ipi6_ifindex = local.interface as _;
                (
                    libc::IPPROTO_IPV6,
                    libc::IPV6_PKTINFO,
                    size_of::<in6_pktinfo>(),
                )
            }
        };
        (self.header.cmsg_level, self.header.cmsg_type) = (level, kind);
        self.header.cmsg_len = (CONTROL_HEADER_BYTES + info_bytes) as _;
        CONTROL_HEADER_BYTES + info_bytes
    }
}
