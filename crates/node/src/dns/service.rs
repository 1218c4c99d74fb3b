//! Handling one DNS message, whether it came over UDP or TCP.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ringdns_dns::{CookieSecret, Query, Reply, ReplyOptions, Snapshot, Transport};

use super::DnsConfig;
use super::counters::SharedCounters;
use super::forward::Forwarder;
use super::handler::{Handler, Replies, Request};
use super::rate_limit::{RateLimiter, Verdict};
use super::source::Source;

/// What the UDP workers and the TCP connections share to answer messages.
pub(crate) struct Service {
    pub(super) source: Source,
    /// Counts all that happens outside the UDP workers.
    pub(super) counters: SharedCounters,
    handler: Option<Arc<dyn Handler>>,
    forwarder: Option<Arc<Forwarder>>,
    rate_limiter: Option<RateLimiter>,
    /// Signs DNS cookies (RFC 7873). They never outlive the process, so its uptime dates them.
    cookie_secret: CookieSecret,
    started: Instant,
}

/// What the messages of one batch have in common.
pub(super) struct Context<'a> {
    pub snapshot: &'a Snapshot,
    pub transport: Transport,
    pub uptime: Duration,
    pub counters: &'a SharedCounters,
}

/// What a listener is to do with a message.
pub(super) enum Disposition {
    /// The buffer holds the reply.
    Reply,
    /// No reply is sent.
    Drop,
    /// Call [`Service::complete`] in a task.
    Defer(DeferredWork),
}

/// Work that has to wait for the disk or the network, and so cannot be done on a UDP worker.
pub(super) enum DeferredWork {
    Handle(Arc<dyn Handler>),
    /// Answer a query that needs a name from another node, or from an upstream resolver.
    Resolve(ReplyOptions),
}

impl Service {
    pub(crate) fn new(
        config: &DnsConfig,
        source: Source,
        handler: Option<Arc<dyn Handler>>,
    ) -> Self {
        Self {
            source,
            counters: SharedCounters::default(),
            handler,
            forwarder: Forwarder::new(&config.forward).map(Arc::new),
            rate_limiter: RateLimiter::new(config.rate_limit_per_second),
            cookie_secret: CookieSecret::new(crate::sys::random()),
            started: Instant::now(),
        }
    }

    pub(super) fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    /// Answers a message from the snapshot if it can. Takes no lock, allocates nothing and never
    /// waits.
    pub(super) fn dispatch(
        &self,
        context: &Context,
        message: &[u8],
        client: IpAddr,
        buffer: &mut Vec<u8>,
    ) -> Disposition {
        let Some(query) = Query::parse(message) else {
            context.counters.dropped.add(1);
            return Disposition::Drop;
        };
        let now_seconds = context.uptime.as_secs() as u32;
        let options = ReplyOptions {
            transport: context.transport,
            recursion_available: self.forwarder.as_ref().is_some_and(|it| it.allows(client)),
            cookie: self.cookie_secret.exchange(&query, client, now_seconds),
        };
        let verdict = self.verdict(context, client, &options);
        let mut reply = Reply::new(&query, options, buffer);
        match (verdict, &self.handler) {
            (Verdict::Ignore, _) => return Disposition::Drop,
            (Verdict::Challenge, _) => reply.challenge(),
            (Verdict::Answer, Some(handler)) if query.needs_handler() => {
                return Disposition::Defer(DeferredWork::Handle(handler.clone()));
            }
            (Verdict::Answer, None) if query.needs_handler() => reply.prohibit(),
            (Verdict::Answer, _) => {
                let is_unresolved = context.snapshot.answer(&mut reply).is_some();
                if reply.lacks_names() || (is_unresolved && is_forwarded(&query, &options)) {
                    return Disposition::Defer(DeferredWork::Resolve(options));
                }
            }
        }
        context.counters.count_reply(reply.finish());
        Disposition::Reply
    }

    /// Does the work that [`Service::dispatch`] deferred, and sends the reply.
    pub(super) async fn complete(&self, work: DeferredWork, request: Request, replies: Replies) {
        match work {
            DeferredWork::Handle(handler) => {
                self.counters.passed_to_handler.add(1);
                handler.handle(request, replies).await;
            }
            DeferredWork::Resolve(options) => {
                let reply = self.resolve(&request.message, options).await;
                if replies.send(reply).await.is_err() {
                    self.counters.dropped.add(1);
                }
            }
        }
    }

    async fn resolve(&self, message: &[u8], options: ReplyOptions) -> Vec<u8> {
        let query = Query::parse(message).expect("it was parsed before it was deferred");
        let snapshot = self.source.for_query(message).await;
        let mut buffer = Vec::new();
        let mut reply = Reply::new(&query, options, &mut buffer);
        let unresolved = snapshot.answer(&mut reply);
        let unresolved = unresolved.filter(|_| is_forwarded(&query, &options));
        drop(snapshot);
        if let (Some(unresolved), Some(forwarder)) = (unresolved, &self.forwarder) {
            forwarder
                .answer(&unresolved, &mut reply, &self.counters)
                .await;
        }
        self.counters.count_reply(reply.finish());
        buffer
    }

    fn verdict(&self, context: &Context, client: IpAddr, options: &ReplyOptions) -> Verdict {
        let is_proven = context.transport == Transport::Tcp
            || options.cookie.is_some_and(|cookie| cookie.proves_address);
        let limiter = self.rate_limiter.as_ref().filter(|_| !is_proven);
        let verdict = limiter.map_or(Verdict::Answer, |it| it.check(client, context.uptime));
        if verdict != Verdict::Answer {
            context.counters.rate_limited.add(1);
        }
        verdict
    }
}

fn is_forwarded(query: &Query, options: &ReplyOptions) -> bool {
    options.recursion_available && query.recursion_desired()
}
