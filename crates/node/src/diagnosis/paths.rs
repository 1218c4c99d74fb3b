//! Testing the path to one address: whether it answers, in which direction, and to what size.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use ringdns_core::{MAX_PAYLOAD_BYTES, SEAL_OVERHEAD_BYTES};

use crate::peer::Transport;
use crate::peer::probes::{Conversation, Kind, Probe};
use crate::sys::clock::wall_ms;

/// Probes sent for each test. With 30% loss each way, all of them fail about once in 3,000 times.
const TRIES: u32 = 12;
const SMALL_BYTES: usize = 64;
/// Payload sizes to try, in this order, when the largest does not pass.
const LESSER_BYTES: [usize; 4] = [1100, 900, 500, 250];
const UDP_HEADER_BYTES: usize = 8;

/// The result of testing the path to one address.
pub(super) enum Path {
    Answers(Answer),
    /// It answers probes from another port of this host, and not those from the peer port.
    OnlyOtherPort,
    /// Its packets arrived while our probes went unanswered.
    OnlyInbound,
    /// This host would not send, or the network said why it could not deliver.
    Refused(io::Error),
    Silent,
}

pub(super) struct Answer {
    pub(super) reply: Probe,
    /// How far its clock is ahead of ours.
    pub(super) clock_lead_ms: i128,
    pub(super) can_call_us: bool,
    /// Set if the protocol's largest packet does not pass: the largest IP packet that did.
    pub(super) limited_to_bytes: Option<usize>,
}

pub(super) fn test(transport: &Transport, target: SocketAddr, patience: Duration) -> Path {
    let tester = Tester {
        transport,
        target,
        patience,
        conversation: transport.probes.converse(),
    };
    let started = Instant::now();
    match tester.ask(Kind::Probe, SMALL_BYTES) {
        Ok(Some(reply)) => Path::Answers(tester.measure(reply)),
        unanswered => {
            let from_other_port = tester.ask_from_other_port();
            // A slow transport, or a node that has just come up, is not a blocked port.
            if let Ok(Some(reply)) = tester.ask_once(Kind::Probe, SMALL_BYTES) {
                return Path::Answers(tester.measure(reply));
            }
            let is_heard = transport
                .peers_heard_within(started.elapsed())
                .contains(&target);
            match (from_other_port, unanswered) {
                (Ok(true), _) => Path::OnlyOtherPort,
                (_, Err(error)) => Path::Refused(error),
                _ if is_heard => Path::OnlyInbound,
                (Err(error), _) => Path::Refused(error),
                (Ok(false), _) => Path::Silent,
            }
        }
    }
}

struct Tester<'a> {
    transport: &'a Transport,
    target: SocketAddr,
    patience: Duration,
    conversation: Conversation<'a>,
}

impl Tester<'_> {
    fn measure(&self, reply: Probe) -> Answer {
        let clock_lead_ms = i128::from(reply.wall_ms) - i128::from(wall_ms());
        let passes = |kind, bytes| matches!(self.ask(kind, bytes), Ok(Some(_)));
        let ip_header_bytes = if self.target.is_ipv4() { 20 } else { 40 };
        let limited_to_bytes = (!passes(Kind::Probe, MAX_PAYLOAD_BYTES)).then(|| {
            let mut sizes = LESSER_BYTES.into_iter();
            let payload = sizes.find(|bytes| passes(Kind::Probe, *bytes));
            payload.unwrap_or(SMALL_BYTES)
                + SEAL_OVERHEAD_BYTES
                + UDP_HEADER_BYTES
                + ip_header_bytes
        });
        Answer {
            reply,
            clock_lead_ms,
            can_call_us: passes(Kind::CallRequest, SMALL_BYTES),
            limited_to_bytes,
        }
    }

    /// Sends from the peer port until the reply comes, or patience runs out.
    fn ask(&self, kind: Kind, bytes: usize) -> io::Result<Option<Probe>> {
        let mut tries = (0..TRIES).map(|_| self.ask_once(kind, bytes));
        tries.find_map(Result::transpose).transpose()
    }

    fn ask_once(&self, kind: Kind, bytes: usize) -> io::Result<Option<Probe>> {
        let probe = self.conversation.probe(kind, bytes);
        self.transport.send_probe(self.target, &probe)?;
        let deadline = Instant::now() + self.patience / TRIES;
        let left = || deadline.saturating_duration_since(Instant::now());
        let mut replies =
            std::iter::from_fn(|| self.conversation.replies.recv_timeout(left()).ok());
        Ok(replies.find(|reply| {
            reply.bytes == bytes && (reply.kind == Kind::Call) == (kind == Kind::CallRequest)
        }))
    }

    /// Whether the target answers a probe from a new socket. Being connected, that also gets ICMP
    /// errors, which the peer socket does not.
    fn ask_from_other_port(&self) -> io::Result<bool> {
        let own = self.transport.local_addr();
        let mut source = match self.target {
            _ if !own.ip().is_unspecified() => own,
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        };
        source.set_port(0);
        let socket = UdpSocket::bind(source)?;
        socket.connect(self.target)?;
        socket.set_read_timeout(Some(self.patience / TRIES))?;
        let probe = self.conversation.probe(Kind::Probe, SMALL_BYTES).encode();
        let keyring = self.transport.keyring();
        let is_reply = |packet: &[u8]| {
            let opened = keyring.open(packet).ok();
            let reply = opened.and_then(|(_, payload)| Probe::decode(&payload));
            reply.is_some_and(|reply| reply.kind == Kind::Reply)
        };
        let mut packet = [0; SMALL_BYTES + SEAL_OVERHEAD_BYTES];
        for _ in 0..TRIES {
            for sealed in self.transport.seal_under_all(&probe) {
                socket.send(&sealed)?;
            }
            match socket.recv(&mut packet) {
                Ok(length) if is_reply(&packet[..length]) => return Ok(true),
                Err(error) if !is_timeout(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(false)
    }
}

fn is_timeout(error: &io::Error) -> bool {
    use ErrorKind::{Interrupted, TimedOut, WouldBlock};
    matches!(error.kind(), Interrupted | TimedOut | WouldBlock)
}
