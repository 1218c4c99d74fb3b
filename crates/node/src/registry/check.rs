//! Health checks: a TCP connection or an HTTP GET, repeated at an interval.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use hyper::header::{ACCEPT, CONNECTION, HOST, USER_AGENT};
use hyper::{Request, Uri};
use tokio::io::{
    AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, DuplexStream, duplex,
};
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedReadHalf;
use tokio::sync::{Semaphore, watch};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::Instant;

use crate::sys::http_client;

const MAX_TARGET_BYTES: usize = 1024;
/// Room for the head that `pass_status` makes.
const HEAD_BYTES: usize = 16;
/// How much of a response is read and dropped, and for how long after its status.
const MAX_DRAINED_BYTES: usize = 64 << 10;
const DRAIN_TIMEOUT: Duration = Duration::from_millis(100);
const MAX_ADDRESSES: usize = 2;
const LOOKUP_INTERVAL: Duration = Duration::from_secs(30);
/// Passes in a row that bring a failed instance back. One failure takes it out; asking for more
/// here damps flapping.
const PASSES_TO_RECOVER: u32 = 2;
/// Limits the host name lookups that run at once. They cannot be interrupted, and must not take all
/// of the blocking threads that the API needs too.
static LOOKUPS: Semaphore = Semaphore::const_new(4);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Check {
    host: String,
    port: u16,
    /// `None` if a connection is enough.
    request: Option<Get>,
    interval: Duration,
    timeout: Duration,
}

/// The request of an HTTP check.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Get {
    host_header: String,
    path_and_query: String,
}

impl Check {
    pub(super) fn parse(
        target: &str,
        interval: Duration,
        timeout: Duration,
    ) -> Result<Self, String> {
        let refuse = |why: &str| format!("{target:?} is not a check: {why}");
        let usage = || refuse("use tcp:HOST:PORT or http://HOST[:PORT]/PATH");
        if target.len() > MAX_TARGET_BYTES {
            return Err(format!("a check may have at most {MAX_TARGET_BYTES} bytes"));
        }
        let uri: Uri = match target.strip_prefix("tcp:") {
            Some(rest) => format!("tcp://{}", rest.trim_start_matches("//")).parse(),
            None => target.parse(),
        }
        .map_err(|_| usage())?;
        let authority = uri.authority().ok_or_else(usage)?;
        if authority.as_str().contains('@') {
            return Err("a check cannot hold a user name or a password".into());
        }
        let (port, request) = match (uri.scheme_str(), uri.path_and_query()) {
            (Some("tcp"), _) if matches!(uri.path(), "" | "/") => (authority.port_u16(), None),
            (Some("http"), _) => {
                let query = uri.query().map(|query| format!("?{query}"));
                let (path, query) = (uri.path(), query.unwrap_or_default());
                let request = Get {
                    host_header: authority.to_string(),
                    path_and_query: format!("{path}{query}"),
                };
                let default = (authority.as_str() == authority.host()).then_some(80);
                (authority.port_u16().or(default), Some(request))
            }
            (Some("https"), _) => return Err(refuse("TLS is not supported, so use tcp:HOST:PORT")),
            _ => return Err(usage()),
        };
        let host = authority.host().trim_matches(['[', ']']).to_owned();
        let port = port.filter(|port| *port != 0 && !host.is_empty());
        Ok(Self {
            host,
            port: port.ok_or_else(usage)?,
            request,
            interval,
            timeout,
        })
    }

    /// Tries all addresses at once, and passes if one does.
    async fn run(&self, addresses: &[SocketAddr]) -> Result<(), String> {
        let mut attempts = JoinSet::new();
        for &address in addresses {
            attempts.spawn(attempt(address, self.request.clone()));
        }
        let mut cause = format!("{} has no address", self.host);
        while let Some(Ok(result)) = attempts.join_next().await {
            match result {
                Ok(()) => return Ok(()),
                Err(error) => cause = error.to_string(),
            }
        }
        Err(cause)
    }
}

async fn attempt(address: SocketAddr, get: Option<Get>) -> anyhow::Result<()> {
    let stream = TcpStream::connect(address).await?;
    let Some(get) = get else {
        return Ok(());
    };
    let request = Request::get(get.path_and_query)
        .header(HOST, get.host_header)
        .header(USER_AGENT, "ringdns")
        .header(ACCEPT, "*/*")
        .header(CONNECTION, "close")
        .body(Vec::new())?;
    let (reader, writer) = stream.into_split();
    let (mut reader, (head_sink, head)) = (BufReader::new(reader), duplex(HEAD_BYTES));
    let ((), response) = tokio::try_join!(
        pass_status(&mut reader, head_sink),
        http_client::send(tokio::io::join(head, writer), request, None),
    )?;
    let status = response.status;
    anyhow::ensure!((200..400).contains(&status), "HTTP status {status}");
    tokio::spawn(tokio::time::timeout(DRAIN_TIMEOUT, drain(reader, response)));
    Ok(())
}

/// Passes the status of the final response on as its whole head. Only that counts, and a service
/// may be a shell script that never ends its head, or sends text that a parser would refuse.
async fn pass_status(
    reader: &mut BufReader<OwnedReadHalf>,
    mut head: DuplexStream,
) -> io::Result<()> {
    let mut reader = reader.take(MAX_DRAINED_BYTES as u64);
    let mut start = [0; "HTTP/1.1 200".len()];
    loop {
        match reader.read_exact(&mut start).await {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
            read => read?,
        };
        // A higher minor version is read as 1.1 (RFC 9110 section 2.5).
        if start.starts_with(b"HTTP/1.") {
            start[7] = b'1';
        }
        if !start.starts_with(b"HTTP/1.1 1") {
            break;
        }
        skip_head(&mut reader).await?;
    }
    // If the parser has given up already, its error says more.
    let _ = head.write_all(&[&start[..], b"\r\n\r\n"].concat()).await;
    Ok(())
}

/// Skips the rest of an interim response, from within its status line.
async fn skip_head(reader: &mut (impl AsyncBufRead + Unpin)) -> io::Result<()> {
    let mut lines = reader.split(b'\n');
    lines.next_segment().await?;
    while (lines.next_segment().await?).is_some_and(|line| !line.trim_ascii().is_empty()) {}
    Ok(())
}

/// Reads the body, since closing on unread bytes resets the connection, which servers log as an
/// error.
async fn drain(reader: BufReader<OwnedReadHalf>, _keeps_it_open: http_client::Response) {
    let mut rest = reader.take(MAX_DRAINED_BYTES as u64);
    let _ = tokio::io::copy(&mut rest, &mut tokio::io::sink()).await;
}

/// Looks a host up again and again. Keeps its last addresses while lookups fail, as the resolver
/// may be across a split.
async fn follow_host(host: String, port: u16, found: watch::Sender<Option<Vec<SocketAddr>>>) {
    if let Ok(ip) = host.parse::<IpAddr>() {
        return drop(found.send_replace(Some(vec![(ip, port).into()])));
    }
    while let Ok(permit) = LOOKUPS.acquire().await {
        let host = host.clone();
        let lookup = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            Vec::from_iter((host, port).to_socket_addrs().unwrap_or_default())
        });
        let mut addresses = lookup.await.unwrap_or_default();
        addresses.sort_by_key(SocketAddr::is_ipv6);
        addresses.dedup_by_key(|address| address.is_ipv6());
        addresses.truncate(MAX_ADDRESSES);
        let has_failed = addresses.is_empty();
        if !has_failed || found.borrow().is_none() {
            found.send_replace(Some(addresses));
        }
        tokio::time::sleep(LOOKUP_INTERVAL / if has_failed { 10 } else { 1 }).await;
    }
}

/// Runs a check again and again until it is dropped.
pub(super) struct Monitor {
    tasks: [JoinHandle<()>; 2],
}

impl Monitor {
    /// Calls `report` with the first result, and with each that differs from the last.
    pub(super) fn start(
        check: Check,
        shown: String,
        report: impl Fn(Result<(), String>) + Send + 'static,
    ) -> Self {
        let (found, mut addresses) = watch::channel(None);
        let lookups = tokio::spawn(follow_host(check.host.clone(), check.port, found));
        let checks = tokio::spawn(async move {
            let (mut passes, mut reported) = (PASSES_TO_RECOVER, None);
            loop {
                let next = Instant::now() + check.interval;
                let run = tokio::time::timeout(check.timeout, async {
                    let found = addresses.wait_for(Option::is_some).await;
                    let found = found.ok().and_then(|found| found.clone());
                    check.run(&found.unwrap_or_default()).await
                });
                let timed_out = |_| Err(format!("no answer in {} ms", check.timeout.as_millis()));
                let result = run.await.unwrap_or_else(timed_out);
                passes = result.as_ref().map_or(0, |()| passes.saturating_add(1));
                let counts = result.is_err() || passes >= PASSES_TO_RECOVER;
                if counts && reported.as_ref() != Some(&result) {
                    let earlier = reported.replace(result.clone());
                    if earlier.map(|it| it.is_ok()) != Some(result.is_ok()) {
                        match &result {
                            Ok(()) => tracing::info!("the check {shown} passes"),
                            Err(cause) => tracing::warn!("the check {shown} fails: {cause}"),
                        }
                    }
                    report(result);
                }
                tokio::time::sleep_until(next).await;
            }
        });
        Self {
            tasks: [lookups, checks],
        }
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        self.tasks.iter().for_each(JoinHandle::abort);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(target: &str) -> Result<Check, String> {
        Check::parse(target, Duration::ZERO, Duration::ZERO)
    }

    #[test]
    fn targets_are_read_as_people_write_them() {
        for (target, host, port, path) in [
            ("tcp:localhost:22", "localhost", 22, None),
            ("tcp://10.0.0.1:22", "10.0.0.1", 22, None),
            ("tcp:[::1]:22", "::1", 22, None),
            ("http://web", "web", 80, Some("/")),
            ("HTTP://[::1]:81/a?b=c#d", "::1", 81, Some("/a?b=c")),
        ] {
            let check = parse(target).unwrap();
            assert_eq!((check.host.as_str(), check.port), (host, port));
            assert_eq!(check.request.map(|get| get.path_and_query).as_deref(), path);
        }
    }

    #[tokio::test]
    async fn only_the_status_line_of_a_response_counts() {
        let many_headers = format!("HTTP/1.1 200 OK\r\n{}\r\n", "a: b\r\n".repeat(500));
        for (response, closes, passes) in [
            ("HTTP/1.1 200 OK\n", false, true),
            ("HTTP/1.0 204", true, true),
            ("HTTP/1.1 200 OK\r\nContent-Length: x\r\n\r\n", true, true),
            (&many_headers, true, true),
            ("HTTP/1.1 200", false, true),
            ("HTTP/1.2 200\tO\0K\r\n", false, true),
            (
                "HTTP/1.1 103 Hints\r\nLink: a\r\n\r\nHTTP/1.1 200 OK\r\n",
                false,
                true,
            ),
            ("HTTP/1.1 100\n\nHTTP/1.1 500 Oops\n", false, false),
            ("HTTP/1.1 100 Continue\r\n", true, false),
            ("HTTP/1.1 503 Busy\r\n", false, false),
            ("SSH-2.0-OpenSSH\r\n", false, false),
            ("", true, false),
        ] {
            let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
            let (address, check) = (listener.local_addr().unwrap(), parse("http://web").unwrap());
            let serve = async {
                let (mut stream, _) = listener.accept().await.unwrap();
                stream.write_all(response.as_bytes()).await.unwrap();
                if closes {
                    stream.shutdown().await.unwrap();
                }
                stream
            };
            let (result, _stream) = tokio::join!(attempt(address, check.request), serve);
            assert_eq!(result.is_ok(), passes, "{response:?}: {result:?}");
        }
    }

    #[test]
    fn bad_targets_are_refused_with_the_cause() {
        for bad in [
            "",
            "22",
            "web:80",
            "tcp:web",
            "tcp::80",
            "tcp:web:0",
            "tcp:a:1/b",
            "udp://a:1",
            "http://a:99999/",
            "http://a/\r\nX: y",
        ] {
            assert!(parse(bad).unwrap_err().contains("tcp:HOST:PORT"), "{bad}");
        }
        assert!(parse("https://web/").unwrap_err().contains("TLS"));
        assert!(
            !parse("http://me:secret@web/")
                .unwrap_err()
                .contains("secret")
        );
    }
}
