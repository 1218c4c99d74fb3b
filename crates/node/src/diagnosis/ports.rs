//! Whether a node's ports are free, and who has them if not.

use std::fs;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;

use socket2::Type;

use super::host::entries;
use super::{Finding, Severity};
use crate::config::{Config, DEFAULT_HTTP, DEFAULT_PEER};
use crate::model::Listening;
use crate::sys::socket::{self, Stack};

const DNS_PORT: u16 = 53;
/// The states of a listening socket in /proc/net: TCP_LISTEN, and TCP_CLOSE for unconnected UDP.
const TABLES: [(&str, &str); 4] = [("udp", "07"), ("udp6", "07"), ("tcp", "0A"), ("tcp6", "0A")];

/// A socket that listens on a port.
struct Holder {
    address: SocketAddr,
    inode: String,
}

/// For a node that is not running: tries each address that it would listen on.
pub(super) fn check_all(config: &Config) -> Vec<Finding> {
    let both = [Type::DGRAM, Type::STREAM];
    let dns = config.dns.iter().map(|dns| check("--dns", *dns, &both));
    let peer = check("--peer", config.peer.unwrap_or(DEFAULT_PEER), &both[..1]);
    let mut http = check("--http", config.http.unwrap_or(DEFAULT_HTTP), &both[1..]);
    if config.http.is_none() {
        // The node would go on without HTTP.
        http.severity = http.severity.min(Severity::Warning);
    }
    let port_53 = check_port_53(&config.dns);
    dns.chain([peer, http]).chain(port_53).collect()
}

/// For a node that answers DNS at `dns`: warns if it could not move to the standard port.
pub fn check_port_53(dns: &[SocketAddr]) -> Option<Finding> {
    if dns.iter().any(|address| address.port() == DNS_PORT) {
        return None;
    }
    let everywhere = (Ipv6Addr::UNSPECIFIED, DNS_PORT).into();
    let holder = holders(everywhere).next()?;
    let mut finding = taken("--dns", everywhere, Some(&holder)).with(Severity::Warning);
    finding.cause += "; this matters only if ringdns is to answer there";
    Some(finding)
}

fn check(flag: &str, address: SocketAddr, kinds: &[Type]) -> Finding {
    let Err(error) = kinds.iter().try_for_each(|kind| try_bind(address, *kind)) else {
        return Finding::ok("port", format!("{address} is free for {flag}"));
    };
    // A lack of permission hides that the port is also taken, so look for a listener.
    match (error.kind(), holders(address).next()) {
        (ErrorKind::AddrInUse, holder) | (ErrorKind::PermissionDenied, holder @ Some(_)) => {
            taken(flag, address, holder.as_ref())
        }
        (ErrorKind::PermissionDenied, None) => Finding::problem(
            "port-forbidden",
            format!("this user may not listen on {address}"),
            "A port below 1024 needs CAP_NET_BIND_SERVICE: use the packaged service, or run \
             `setcap cap_net_bind_service=+ep` on the binary.",
        ),
        _ => bad_address(flag, address, &error),
    }
}

/// Reports listening addresses that the host does not have. A running node waits for them.
pub(super) fn check_addresses(listen: &Listening) -> impl Iterator<Item = Finding> {
    let dns = listen.dns.iter().map(|dns| ("--dns", *dns));
    dns.chain([("--peer", listen.peer)])
        .filter_map(|(flag, address)| {
            let mut any_port = address;
            any_port.set_port(0);
            let error = try_bind(any_port, Type::DGRAM).err()?;
            Some(bad_address(flag, address, &error))
        })
}

fn bad_address(flag: &str, address: SocketAddr, error: &io::Error) -> Finding {
    Finding::problem(
        "bad-address",
        format!("nothing can reach {flag} {address}: {error}"),
        "Give the host that address, or use one of its own, or 0.0.0.0 or [::] for all.",
    )
}

fn try_bind(address: SocketAddr, kind: Type) -> io::Result<()> {
    let (socket, address) = socket::open(address, kind, Stack::Dual)?;
    socket.set_reuse_address(kind == Type::STREAM)?;
    socket.bind(&address.into())
}

fn taken(flag: &str, wanted: SocketAddr, holder: Option<&Holder>) -> Finding {
    let port = wanted.port();
    let program = holder.and_then(Holder::program);
    let who = match &program {
        Some((name, pid)) => format!("{name} (process {pid})"),
        None => format!("a program that `sudo ss -lnptu sport = :{port}` names"),
    };
    let taken = holder.map_or(wanted, |holder| holder.address);
    let is_stub = taken.ip() == Ipv4Addr::new(127, 0, 0, 53);
    // The kernel cuts a program's name to 15 bytes.
    let free_it = match program.as_ref().map(|(name, _)| name.as_str()) {
        name if name == Some("systemd-resolve") || (name.is_none() && is_stub) => {
            "Set DNSStubListener=no in /etc/systemd/resolved.conf and restart systemd-resolved"
        }
        Some("dnsmasq") => {
            "Set port=0 in dnsmasq's configuration, which keeps its DHCP, and restart it"
        }
        Some("ringdns") => {
            "If that is the node that you mean, name its folder with --data; if not, stop it"
        }
        _ => "Stop that program",
    };
    Finding::problem(
        "port-taken",
        format!("port {port} is taken: {who} listens on {taken}"),
        format!("{free_it}. Or give {flag} an address or a port that it does not use."),
    )
}

/// The listening sockets that conflict with `wanted`. Empty except on Linux.
fn holders(wanted: SocketAddr) -> impl Iterator<Item = Holder> {
    let listening = TABLES.into_iter().flat_map(|(table, state)| {
        let text = fs::read_to_string(format!("/proc/self/net/{table}")).unwrap_or_default();
        Vec::from_iter(text.lines().filter_map(|line| Holder::parse(line, state)))
    });
    listening.filter(move |holder| overlap(holder.address, wanted))
}

fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    let covers = |a: IpAddr, b: IpAddr| a.is_unspecified() && (a.is_ipv6() || b.is_ipv4());
    a.port() == b.port() && (a.ip() == b.ip() || covers(a.ip(), b.ip()) || covers(b.ip(), a.ip()))
}

impl Holder {
    fn parse(line: &str, listening: &str) -> Option<Self> {
        let [_, local, _, state, _, _, _, _, _, inode, ..] =
            line.split_whitespace().collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let (ip, port) = local.split_once(':').filter(|_| state == listening)?;
        // An address is printed as 32-bit words of the machine's own byte order.
        let words = hex::decode(ip).ok()?;
        let words = words.as_chunks::<4>().0.iter();
        let octets = Vec::from_iter(words.flat_map(|word| u32::from_be_bytes(*word).to_ne_bytes()));
        let ip = match <[u8; 4]>::try_from(&octets[..]) {
            Ok(v4) => IpAddr::from(v4),
            Err(_) => IpAddr::from(<[u8; 16]>::try_from(octets).ok()?),
        };
        Some(Self {
            address: (ip.to_canonical(), u16::from_str_radix(port, 16).ok()?).into(),
            inode: inode.into(),
        })
    }

    /// Its name and process id, if this user may see them.
    fn program(&self) -> Option<(String, u32)> {
        let socket = format!("socket:[{}]", self.inode);
        entries(Path::new("/proc")).find_map(|process| {
            let pid = process.file_name()?.to_str()?.parse().ok()?;
            let mut open = entries(&process.join("fd")).flat_map(fs::read_link);
            open.find(|target| target.as_os_str() == socket.as_str())?;
            let name = fs::read_to_string(process.join("comm")).ok()?;
            Some((name.trim().escape_debug().to_string(), pid))
        })
    }
}
