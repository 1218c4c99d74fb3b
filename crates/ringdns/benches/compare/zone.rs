//! The records that every server is given, and queries for them.

use std::fmt::Write;
use std::fs;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use hickory_proto::rr::RecordType;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::Name;
use tempfile::TempDir;

pub const APEX: &str = "mesh.internal";
pub const NXDOMAIN: u8 = 3;

/// One A record for each of `h0`, `h1` and so on.
pub struct Zone {
    pub records: u32,
    folder: TempDir,
}

impl Zone {
    pub fn new(records: u32) -> Self {
        let mut master = format!(
            "$ORIGIN {APEX}.\n$TTL 300\n@ SOA ns admin 1 3600 600 2419200 10\n@ NS ns\n\
             ns A 192.0.2.1\n"
        );
        let mut hosts = String::new();
        for host in 0..records {
            writeln!(master, "h{host} A {}", address_of(host)).unwrap();
            writeln!(hosts, "{} h{host}.{APEX}", address_of(host)).unwrap();
        }
        let folder = tempfile::tempdir().unwrap();
        let zone = Self { records, folder };
        zone.write("zone", &master);
        zone.write("hosts", &hosts);
        zone
    }

    /// `zone`, `hosts`, or a file from [`Zone::write`].
    pub fn path(&self, file: &str) -> String {
        self.folder.path().join(file).display().to_string()
    }

    pub fn write(&self, file: &str, text: &str) -> String {
        fs::write(self.path(file), text).unwrap();
        self.path(file)
    }

    /// Labels in random order, nine in ten of which exist.
    pub fn questions(&self, seed: u64) -> Vec<Question> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let question = |_| {
            let (exists, host) = (rng.random_bool(0.9), rng.random_range(0..self.records));
            let label = format!("{}{host}", if exists { 'h' } else { 'x' });
            Question { label, exists }
        };
        (0..500_000).map(question).collect()
    }
}

pub struct Question {
    pub label: String,
    pub exists: bool,
}

pub fn address_of(number: u32) -> Ipv4Addr {
    (0x0a00_0000 + number).into()
}

/// A query for the A records of a name in the zone.
pub fn query(id: u16, label: &str) -> Vec<u8> {
    let name = Name::from_dotted(&format!("{label}.{APEX}")).unwrap();
    let header = [id, 0, 1, 0, 0, 0].map(u16::to_be_bytes);
    [header.as_flattened(), name.as_wire(), &[0, 1, 0, 1]].concat()
}

pub fn rcode(reply: &[u8]) -> u8 {
    reply[3] & 15
}

/// Asks one question at a time.
pub struct Asker {
    socket: UdpSocket,
    last_id: u16,
}

impl Asker {
    pub fn new(timeout: Duration) -> Self {
        let socket = UdpSocket::bind("0.0.0.0:0").unwrap();
        socket.set_read_timeout(Some(timeout)).unwrap();
        Self { socket, last_id: 0 }
    }

    /// The response code, and the values as text. `None` if no reply comes in time.
    pub fn ask(
        &mut self,
        server: SocketAddr,
        label: &str,
        rtype: &str,
    ) -> Option<(u8, Vec<String>)> {
        self.last_id = self.last_id.wrapping_add(1);
        let (mut query, rtype) = (
            query(self.last_id, label),
            rtype.parse::<RecordType>().unwrap(),
        );
        // The type stands before the class, at the end.
        query.last_chunk_mut::<4>().unwrap()[..2].copy_from_slice(&u16::from(rtype).to_be_bytes());
        self.socket.send_to(&query, server).ok()?;
        let mut reply = [0; 512];
        let length = loop {
            let length = self.socket.recv(&mut reply).ok()?;
            if reply[..2] == query[..2] {
                break length;
            }
        };
        let message = hickory_proto::op::Message::from_vec(&reply[..length]).unwrap();
        let values = message.answers.iter().map(|record| record.data.to_string());
        Some((rcode(&reply), values.collect()))
    }

    /// Waits for any reply, however late. The socket keeps it, so none is missed.
    pub fn has_been_answered(&self, server: SocketAddr, label: &str, by_echo: bool) -> bool {
        let _ = self.socket.send_to(&query(0, label), server);
        let mut reply = [0; 512];
        self.socket.recv(&mut reply).is_ok() && (by_echo || reply[7] == 1)
    }
}
