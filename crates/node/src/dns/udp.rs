//! A UDP worker: receive a batch, answer it from one snapshot, send a batch.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use ringdns_dns::{MAX_UDP_REPLY_BYTES, Transport};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::counters::SharedCounters;
use super::handler::{Replies, ReplyPath, Request};
use super::service::{Context, DeferredWork, Disposition, Service};
use crate::sys::socket::{BATCH, NO_ARRIVAL, Route, Socket};

/// Longest message that is read. A longer one is cut short, and so gets FORMERR.
const MAX_MESSAGE_BYTES: usize = 4096;
/// Distance between buffers. The extra cache line keeps their first bytes in different cache sets.
const BUFFER_BYTES: usize = MAX_MESSAGE_BYTES + 64;
/// Messages of one worker that may wait for the handler or the forwarder. More are dropped.
const MAX_DEFERRED: usize = 2048;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

pub(super) struct Worker {
    socket: Arc<Socket>,
    service: Arc<Service>,
    counters: Arc<SharedCounters>,
    runtime: Handle,
    deferred_permits: Arc<Semaphore>,
}

struct Buffers {
    messages: Vec<u8>,
    replies: [Vec<u8>; BATCH],
}

impl Buffers {
    fn new() -> Self {
        Self {
            messages: vec![0; BATCH * BUFFER_BYTES],
            replies: std::array::from_fn(|_| Vec::with_capacity(MAX_UDP_REPLY_BYTES)),
        }
    }
}

impl Worker {
    pub(super) fn new(
        socket: Arc<Socket>,
        service: Arc<Service>,
        counters: Arc<SharedCounters>,
    ) -> Self {
        Self {
            socket,
            service,
            counters,
            runtime: Handle::current(),
            deferred_permits: Arc::new(Semaphore::new(MAX_DEFERRED)),
        }
    }

    /// Serves queries until the socket is stopped.
    pub(super) fn run(self) {
        let mut buffers = Buffers::new();
        loop {
            match self.serve_batch(&mut buffers) {
                Ok(0) => return,
                Ok(_) => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot receive DNS queries over UDP");
                    std::thread::sleep(PAUSE_AFTER_ERROR);
                }
            }
        }
    }

    /// Waits for messages and answers them. Returns how many came.
    fn serve_batch(&self, buffers: &mut Buffers) -> io::Result<usize> {
        let mut slots = buffers.messages.chunks_mut(BUFFER_BYTES);
        let mut messages: [_; BATCH] = std::array::from_fn(|_| {
            &mut slots.next().expect("there is a buffer for each")[..MAX_MESSAGE_BYTES]
        });
        let mut arrivals = [NO_ARRIVAL; BATCH];
        let count = self.socket.recv_batch(&mut messages, &mut arrivals)?;
        self.counters.udp_messages.add(count);

        // Loaded after the wait, so that an acknowledged write is in it.
        let snapshot = self.service.source.current();
        let context = Context {
            snapshot: &snapshot,
            transport: Transport::Udp,
            uptime: self.service.uptime(),
            counters: &self.counters,
        };
        let mut outgoing = [(&[][..], NO_ARRIVAL.1); BATCH];
        let mut reply_count = 0;
        let received = arrivals[..count].iter().zip(&messages);
        let received = received.map(|(&(length, route), message)| (&message[..length], route));
        if count > 1 {
            snapshot.prefetch(received.clone().map(|(message, _)| message));
        }
        for ((message, route), reply) in received.zip(&mut buffers.replies) {
            match self
                .service
                .dispatch(&context, message, route.peer.ip(), reply)
            {
                Disposition::Reply => {
                    outgoing[reply_count] = (reply, route);
                    reply_count += 1;
                }
                Disposition::Drop => {}
                Disposition::Defer(work) => self.defer(work, message, route),
            }
        }
        let failures = self.socket.send_batch(&outgoing[..reply_count]);
        self.counters.dropped.add(failures);
        Ok(count)
    }

    fn defer(&self, work: DeferredWork, message: &[u8], route: Route) {
        let Ok(permit) = self.deferred_permits.clone().try_acquire_owned() else {
            return self.counters.dropped.add(1);
        };
        let request = Request {
            message: message.to_vec(),
            client: route.peer,
            transport: Transport::Udp,
        };
        let replies = Replies(ReplyPath::Udp(self.socket.clone(), route));
        let service = self.service.clone();
        self.runtime.spawn(async move {
            service.complete(work, request, replies).await;
            drop(permit);
        });
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use arc_swap::ArcSwap;
    use ringdns_core::{Config, Contact, Identity, Name, Node, NodeId, Replica, Replicas, Write};
    use ringdns_dns::Snapshot;

    use super::*;
    use crate::dns::DnsConfig;

    fn zone() -> Replica {
        let mut replica = Replica::new();
        replica.merge([Write::zone_genesis(&Name::from_dotted("z").unwrap())]);
        replica
    }

    #[tokio::test]
    async fn serving_a_batch_allocates_nothing() {
        let soa_query = b"\0\0\0\0\0\x01\0\0\0\0\0\0\x01z\0\0\x06\0\x01";
        let counters = serve_without_allocating(Snapshot::default(), soa_query);
        assert_eq!((counters.noerror, counters.dropped), (BATCH as u64, 0));
    }

    #[tokio::test]
    async fn nor_does_serving_names_in_a_sharded_node_s_arc() {
        let (mut config, identity) = (Config::default(), Identity::new(&[1; 32], 1));
        config.replicas = Replicas::Count(1);
        let mut node = Node::new(0, config, &identity, [0; 32], zone(), &[]);
        // So close behind this node that it takes next to nothing.
        let successor = Contact {
            id: NodeId(identity.id().0.wrapping_add(1 << 70)),
            addr: "127.0.0.1:9".parse().unwrap(),
        };
        node.assume_links(&[successor], successor);
        let snapshot = Snapshot::sharded().covering(&node.coverage());
        assert!(!snapshot.is_complete());
        let query = b"\0\0\0\0\0\x01\0\0\0\0\0\0\x01a\x01z\0\0\x01\0\x01";
        assert_eq!(
            serve_without_allocating(snapshot, query).nxdomain,
            BATCH as u64
        );
    }

    fn serve_without_allocating(empty: Snapshot, query: &[u8]) -> crate::dns::Counters {
        let snapshot = ArcSwap::from_pointee(empty.updated(zone().views()));
        let source = crate::dns::Source::Snapshots(snapshot.into());
        let service = Service::new(&DnsConfig::default(), source, None);
        let socket = Arc::new(Socket::bind("0.0.0.0:0".parse().unwrap()).unwrap());
        let server = ("127.0.0.1", socket.local_addr().port());
        let worker = Worker::new(socket, service.into(), Arc::default());
        let (client, mut buffers) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Buffers::new());
        // A thread's first look at the snapshot sets up its slot.
        worker.service.source.current();

        for _ in 0..BATCH {
            client.send_to(query, server).unwrap();
        }
        let used = allocation_counter::measure(|| {
            let mut served = 0;
            while served < BATCH {
                served += worker.serve_batch(&mut buffers).unwrap();
            }
        });
        assert_eq!(used.count_total, 0);
        crate::dns::Counters::sum([&*worker.counters].into_iter())
    }
}
