//! Health checks.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use axum::http::Uri;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Notify, Semaphore, watch};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::Instant;

const MAX_TARGET_BYTES: usize = 1024;
const MAX_ADDRESSES: usize = 2;
const LOOKUP_INTERVAL: Duration = Duration::from_secs(30);
/// One failure takes an instance out. More is asked to bring it back, so that it flaps less.
const PASSES_TO_RECOVER: u32 = 2;
/// A lookup cannot be interrupted, and must not take all of the threads that the API needs too.
static LOOKUPS: Semaphore = Semaphore::const_new(4);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Check {
    host: String,
    port: u16,
    /// `None` if a connection is enough.
    request: Option<String>,
    interval: Duration,
    timeout: Duration,
}

/// `None` until the first check has ended.
pub(super) type Health = Option<Result<(), String>>;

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
                let request = format!(
                    "GET {path}{query} HTTP/1.1\r\nHost: {authority}\r\nUser-Agent: ringdns\r\n\
                     Accept: */*\r\nConnection: close\r\n\r\n"
                );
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

    async fn run(&self, addresses: &[SocketAddr]) -> Result<(), String> {
        let mut attempts = JoinSet::new();
        for &address in addresses {
            attempts.spawn(attempt(address, self.request.clone()));
        }
        let mut cause = format!("{} has no address", self.host);
        while let Some(Ok(outcome)) = attempts.join_next().await {
            match outcome {
                Ok(()) => return Ok(()),
                Err(error) => cause = error.to_string(),
            }
        }
        Err(cause)
    }
}

async fn attempt(address: SocketAddr, request: Option<String>) -> std::io::Result<()> {
    let mut stream = TcpStream::connect(address).await?;
    let Some(request) = request else {
        return Ok(());
    };
    stream.write_all(request.as_bytes()).await?;
    let mut start = [0; "HTTP/1.1 200".len()];
    stream.read_exact(&mut start).await?;
    let status = str::from_utf8(&start).ok().and_then(|start| {
        let (_, status) = start.strip_prefix("HTTP/1.")?.split_once(' ')?;
        status.parse::<u16>().ok()
    });
    match status {
        Some(200..400) => {
            // Closing on unread bytes resets the connection, which servers log as an error.
            let mut rest = stream.take(64 << 10);
            let drain = async move { tokio::io::copy(&mut rest, &mut tokio::io::sink()).await };
            tokio::spawn(tokio::time::timeout(Duration::from_millis(100), drain));
            Ok(())
        }
        Some(status) => Err(std::io::Error::other(format!("HTTP status {status}"))),
        None => Err(std::io::Error::other("the reply is not HTTP")),
    }
}

/// Keeps the last addresses of a host while lookups fail: the resolver may be across a split.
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
    pub(super) check: Check,
    pub(super) health: watch::Receiver<Health>,
    tasks: [JoinHandle<()>; 2],
}

impl Monitor {
    /// `changed` is notified when the check starts to pass or to fail.
    pub(super) fn start(check: Check, shown: String, changed: Arc<Notify>) -> Self {
        let (found, mut addresses) = watch::channel(None);
        let (report, health) = watch::channel::<Health>(None);
        let lookups = tokio::spawn(follow_host(check.host.clone(), check.port, found));
        let own = check.clone();
        let checks = tokio::spawn(async move {
            let mut passes = PASSES_TO_RECOVER;
            loop {
                let next = Instant::now() + own.interval;
                let run = tokio::time::timeout(own.timeout, async {
                    let found = addresses.wait_for(Option::is_some).await;
                    let found = found.ok().and_then(|found| found.clone());
                    own.run(&found.unwrap_or_default()).await
                });
                let timed_out = |_| Err(format!("no answer in {} ms", own.timeout.as_millis()));
                let outcome = run.await.unwrap_or_else(timed_out);
                passes = outcome.as_ref().map_or(0, |()| passes.saturating_add(1));
                if outcome.is_err() || passes >= PASSES_TO_RECOVER {
                    let earlier = report.send_replace(Some(outcome.clone()));
                    if earlier.map(|it| it.is_ok()) != Some(outcome.is_ok()) {
                        match outcome {
                            Ok(()) => tracing::info!("the check {shown} passes"),
                            Err(cause) => tracing::warn!("the check {shown} fails: {cause}"),
                        }
                        changed.notify_one();
                    }
                }
                tokio::time::sleep_until(next).await;
            }
        });
        Self {
            check,
            health,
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
        for (target, host, port, start) in [
            ("tcp:localhost:22", "localhost", 22, None),
            ("tcp://10.0.0.1:22", "10.0.0.1", 22, None),
            ("tcp:[::1]:22", "::1", 22, None),
            ("http://web", "web", 80, Some("GET / HTTP")),
            (
                "HTTP://[::1]:81/a?b=c#d",
                "::1",
                81,
                Some("GET /a?b=c HTTP"),
            ),
        ] {
            let check = parse(target).unwrap();
            assert_eq!((check.host.as_str(), check.port), (host, port));
            assert_eq!(
                check
                    .request
                    .as_deref()
                    .and_then(|it| it.split("/1.1").next()),
                start
            );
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
