//! DNS over TCP (RFC 7766): pipelined messages, with replies in the order that they are ready.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ringdns_dns::Transport;
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use super::DnsConfig;
use super::framing::{frame, read_message};
use super::handler::{Replies, ReplyPath, Request};
use super::service::{Context, Disposition, Service};

/// Replies that may wait for a client to read. Past that, its next message is not read.
const QUEUED_REPLIES: usize = 8;
/// KiB of one connection's messages that may wait for the handler or the forwarder. Each message is
/// rounded up to a whole KiB.
const WAITING_KIB: usize = 128;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub(super) struct Limits {
    connections: usize,
    idle: Duration,
}

impl From<&DnsConfig> for Limits {
    fn from(config: &DnsConfig) -> Self {
        Self {
            connections: config.max_tcp_connections,
            idle: config.tcp_idle_timeout,
        }
    }
}

/// Accepts and serves connections. Dropping this future closes the listener and all of them.
pub(super) async fn accept(listener: TcpListener, service: Arc<Service>, limits: Limits) {
    let mut tasks = JoinSet::new();
    let mut open: Vec<(AbortHandle, Arc<Connection>)> = Vec::new();
    loop {
        let (stream, client) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a DNS connection");
                sleep(PAUSE_AFTER_ERROR).await;
                continue;
            }
        };
        while tasks.try_join_next().is_some() {}
        open.retain(|(task, _)| !task.is_finished());
        // RFC 7766 section 6.2.3: idle connections must not keep a new client out.
        if open.len() >= limits.connections {
            let last_active = |&index: &usize| open[index].1.active_at_us.load(Ordering::Relaxed);
            if let Some(quietest) = (0..open.len()).min_by_key(last_active) {
                open.remove(quietest).0.abort();
            }
        }
        let connection = Arc::new(Connection {
            service: service.clone(),
            client: crate::sys::socket::canonical(client),
            idle: limits.idle,
            active_at_us: AtomicU64::new(0),
        });
        connection.note_activity();
        open.push((tasks.spawn(connection.clone().serve(stream)), connection));
    }
}

struct Connection {
    service: Arc<Service>,
    client: SocketAddr,
    idle: Duration,
    active_at_us: AtomicU64,
}

impl Connection {
    async fn serve(self: Arc<Self>, mut stream: TcpStream) {
        // Without it replies are only slower.
        let _ = stream.set_nodelay(true);
        let (reader, writer) = stream.split();
        let (queue, queued) = mpsc::channel(QUEUED_REPLIES);
        // The end of the client's messages is not the end of the replies that it is owed.
        let reading = async {
            self.read_messages(reader, queue).await;
            Ok(())
        };
        if let Err(error) = tokio::try_join!(reading, self.write_replies(writer, queued)) {
            tracing::debug!(client = %self.client, %error, "closed a DNS connection");
        }
    }

    async fn read_messages(&self, reader: ReadHalf<'_>, queue: mpsc::Sender<Vec<u8>>) {
        let mut reader = BufReader::new(reader);
        let waiting = Arc::new(Semaphore::new(WAITING_KIB));
        while let Ok(Ok(message)) = timeout(self.idle, read_message(&mut reader)).await {
            self.note_activity();
            let mut reply = Vec::new();
            match self.dispatch(&message, &mut reply) {
                Disposition::Reply if queue.send(reply).await.is_ok() => {}
                Disposition::Reply | Disposition::Drop => return,
                Disposition::Defer(work) => {
                    let kib = message.len().div_ceil(1024) as u32;
                    let permit = waiting.clone().acquire_many_owned(kib).await;
                    let request = Request {
                        message,
                        client: self.client,
                        transport: Transport::Tcp,
                    };
                    let replies = Replies(ReplyPath::Tcp(queue.clone()));
                    let service = self.service.clone();
                    tokio::spawn(async move {
                        service.complete(work, request, replies).await;
                        drop(permit);
                    });
                }
            }
        }
    }

    fn dispatch(&self, message: &[u8], reply: &mut Vec<u8>) -> Disposition {
        let service = &self.service;
        service.counters.tcp_messages.add(1);
        let context = Context {
            snapshot: &service.source.current(),
            transport: Transport::Tcp,
            uptime: service.uptime(),
            counters: &service.counters,
        };
        service.dispatch(&context, message, self.client.ip(), reply)
    }

    async fn write_replies(
        &self,
        mut writer: WriteHalf<'_>,
        mut queued: mpsc::Receiver<Vec<u8>>,
    ) -> io::Result<()> {
        let mut replies = Vec::new();
        while queued.recv_many(&mut replies, QUEUED_REPLIES).await > 0 {
            let mut bytes = Vec::new();
            for reply in replies.drain(..) {
                frame(&reply, &mut bytes)?;
            }
            // The time-out is on progress, so a slow link may take as long as it needs.
            let mut unsent = &bytes[..];
            while !unsent.is_empty() {
                timeout(self.idle, writer.write_buf(&mut unsent)).await??;
                self.note_activity();
            }
        }
        Ok(())
    }

    fn note_activity(&self) {
        let now_us = self.service.uptime().as_micros() as u64;
        self.active_at_us.store(now_us, Ordering::Relaxed);
    }
}
