use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use ringdns_core::{Name, NameView, RRset};
use ringdns_dns::{Snapshot, text};
use ringdns_node::dns::{DnsConfig, DnsServer, Handler};
use tokio::runtime::Runtime;

/// Reached only when a test fails.
pub const PATIENCE: Duration = Duration::from_secs(60);
pub const SOA: &str = "ns. admin. 1 1 1 1 60";

pub struct Server {
    pub addr: SocketAddr,
    pub snapshot: Arc<ArcSwap<Snapshot>>,
    pub listeners: DnsServer,
    pub runtime: Runtime,
}

pub fn config() -> DnsConfig {
    DnsConfig {
        listen: vec!["127.0.0.1:0".parse().unwrap()],
        threads: 2,
        tcp_idle_timeout: 2 * PATIENCE,
        ..DnsConfig::default()
    }
}

impl Server {
    /// Serves an empty zone.
    pub fn start(zone: &str, config: &DnsConfig, handler: Option<Arc<dyn Handler>>) -> Self {
        let runtime = Runtime::new().unwrap();
        let snapshot = Arc::<ArcSwap<Snapshot>>::default();
        let entered = runtime.enter();
        let listeners = DnsServer::start(config, snapshot.clone(), handler).unwrap();
        drop(entered);
        let server = Self {
            addr: listeners.local_addrs()[0],
            snapshot,
            listeners,
            runtime,
        };
        server.set(zone, "SOA", 60, &[SOA]);
        server
    }

    pub fn set(&self, owner: &str, rtype: &str, ttl: u32, values: &[impl AsRef<str>]) {
        let rtype = text::parse_type(rtype).unwrap();
        let rdata = |value: &str| text::parse_rdata(rtype, value, &Name::root()).unwrap();
        let rdatas = values.iter().map(|value| rdata(value.as_ref())).collect();
        let view = NameView {
            name: Name::from_dotted(owner).unwrap(),
            rrsets: vec![RRset { rtype, ttl, rdatas }],
            losers: Vec::new(),
            revision: 1,
            serial_base: None,
        };
        self.snapshot
            .store(self.snapshot.load().updated([view]).into());
    }

    pub fn over_udp(&self, query: &[u8]) -> Vec<u8> {
        let socket = udp_socket();
        socket.send_to(query, self.addr).unwrap();
        receive(&socket).0
    }

    pub fn connect(&self) -> Connection {
        let stream = TcpStream::connect(self.addr).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Connection(stream)
    }
}

pub fn udp_socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

pub fn receive(socket: &UdpSocket) -> (Vec<u8>, SocketAddr) {
    let mut buffer = [0; 2048];
    let (length, from) = socket.recv_from(&mut buffer).unwrap();
    (buffer[..length].to_vec(), from)
}

pub struct Connection(pub TcpStream);

impl Connection {
    pub fn send(&mut self, message: &[u8]) {
        self.0.write_all(&framed(message)).unwrap();
    }

    /// `None` once the server has closed the connection.
    pub fn receive(&mut self) -> Option<Vec<u8>> {
        let mut length = [0; 2];
        if let Err(error) = self.0.read_exact(&mut length) {
            assert_ne!(error.kind(), std::io::ErrorKind::WouldBlock, "timed out");
            return None;
        }
        let mut message = vec![0; u16::from_be_bytes(length).into()];
        self.0.read_exact(&mut message).unwrap();
        Some(message)
    }

    pub fn exchange(&mut self, query: &[u8]) -> Option<Vec<u8>> {
        self.send(query);
        self.receive()
    }
}

pub fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u16).to_be_bytes(), message].concat()
}

/// With RD and EDNS.
pub fn query(id: u16, owner: &str, qtype: u16) -> Vec<u8> {
    let mut message = [id, 0x0100, 1, 0, 0, 1].map(u16::to_be_bytes).concat();
    message.extend(Name::from_dotted(owner).unwrap().as_wire());
    message.extend([qtype, 1].map(u16::to_be_bytes).concat());
    message.extend([0, 0, 41, 4, 208, 0, 0, 0, 0, 0, 0]);
    message
}

pub fn id(message: &[u8]) -> u16 {
    u16::from_be_bytes([message[0], message[1]])
}

/// The response code and the number of answers.
pub fn outcome(reply: &[u8]) -> (u8, u16) {
    (reply[3] & 15, u16::from_be_bytes([reply[6], reply[7]]))
}
