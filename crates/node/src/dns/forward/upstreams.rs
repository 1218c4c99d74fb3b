//! Asking the upstream resolvers, with the defences of RFC 5452 section 9.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use ringdns_dns::{Fetched, Unusable, UpstreamQuestion};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpStream, UdpSocket};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::dns::framing;

/// How long one lookup may take: below the five seconds after which stub resolvers give up.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(4);
/// How long to wait for an upstream before asking the next one as well.
const STAGGER: Duration = Duration::from_millis(400);
/// Times that each upstream is asked, as a datagram may be lost.
const ROUNDS: usize = 2;
/// Sockets open at once: well within the usual limit of 1,024 open files.
const MAX_SOCKETS: usize = 256;
/// The receive buffer: above the advertised size, for upstreams that ignore that.
const RECEIVE_BYTES: usize = 4096;

pub(super) struct Upstreams {
    addrs: Vec<SocketAddr>,
    /// Index of the upstream that answered last, which is asked first.
    preferred: AtomicUsize,
    sockets: Semaphore,
}

impl Upstreams {
    pub(super) fn new(addrs: Vec<SocketAddr>) -> Self {
        Self {
            addrs,
            preferred: AtomicUsize::new(0),
            sockets: Semaphore::new(MAX_SOCKETS),
        }
    }

    pub(super) async fn ask(self: &Arc<Self>, question: &UpstreamQuestion) -> Option<Fetched> {
        timeout(LOOKUP_TIMEOUT, self.race(question)).await.ok()?
    }

    async fn race(self: &Arc<Self>, question: &UpstreamQuestion) -> Option<Fetched> {
        let count = self.addrs.len();
        let first = self.preferred.load(Ordering::Relaxed);
        let mut attempts = JoinSet::new();
        for turn in first..first + count * ROUNDS {
            attempts.spawn(self.clone().attempt(turn % count, question.clone()));
            if let Ok(Some(Ok(Some(answer)))) = timeout(STAGGER, attempts.join_next()).await {
                return Some(answer);
            }
        }
        loop {
            if let Ok(Some(answer)) = attempts.join_next().await? {
                return Some(answer);
            }
        }
    }

    async fn attempt(self: Arc<Self>, index: usize, question: UpstreamQuestion) -> Option<Fetched> {
        let _permit = self.sockets.acquire().await.ok()?;
        let upstream = self.addrs[index];
        exchange(upstream, &question)
            .await
            .inspect(|_| self.preferred.store(index, Ordering::Relaxed))
            .inspect_err(|error| tracing::debug!(%upstream, %error, "an upstream gave no answer"))
            .ok()
    }
}

async fn exchange(upstream: SocketAddr, question: &UpstreamQuestion) -> io::Result<Fetched> {
    let mut edns = true;
    let mut result = over_udp(upstream, question, edns).await?;
    // RFC 6891 section 7: this is how a server says that it knows no EDNS.
    if result == Err(Unusable::NotUnderstood) {
        edns = false;
        result = over_udp(upstream, question, edns).await?;
    }
    if result == Err(Unusable::Truncated) {
        result = over_tcp(upstream, question, edns).await?;
    }
    result.map_err(io::Error::other)
}

async fn over_udp(
    upstream: SocketAddr,
    question: &UpstreamQuestion,
    edns: bool,
) -> io::Result<Result<Fetched, Unusable>> {
    let any: IpAddr = match upstream {
        SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    // A new socket has a new random port, and once connected it hears only the upstream.
    let socket = UdpSocket::bind((any, 0)).await?;
    socket.connect(upstream).await?;
    let id = random_id()?;
    socket.send(&question.message(id, edns)).await?;
    let mut buffer = vec![0; RECEIVE_BYTES];
    loop {
        let length = socket.recv(&mut buffer).await?;
        match question.read_reply(id, &buffer[..length]) {
            Err(Unusable::Unrelated) => {}
            result => return Ok(result),
        }
    }
}

async fn over_tcp(
    upstream: SocketAddr,
    question: &UpstreamQuestion,
    edns: bool,
) -> io::Result<Result<Fetched, Unusable>> {
    let id = random_id()?;
    let mut framed = Vec::new();
    framing::frame(&question.message(id, edns), &mut framed)?;
    let mut stream = TcpStream::connect(upstream).await?;
    stream.write_all(&framed).await?;
    Ok(question.read_reply(id, &framing::read_message(&mut stream).await?))
}

fn random_id() -> io::Result<u16> {
    let random = getrandom::u32().map_err(|error| io::Error::other(error.to_string()))?;
    Ok(random as u16)
}
