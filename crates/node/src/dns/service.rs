//! What becomes of one message, whichever way it came.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use ringdns_dns::{CookieSecret, Query, Reply, ReplyOptions, Snapshot, Transport};

use super::DnsConfig;
use super::counters::SharedCounters;
use super::forward::Forwarder;
use super::handler::{Handler, Replies, Request};
use super::rate_limit::{RateLimiter, Verdict};
use crate::engine::lookups::Lookups;

pub(crate) struct Service {
    pub(super) snapshot: Arc<ArcSwap<Snapshot>>,
    /// For all that happens outside the UDP workers.
    pub(super) counters: SharedCounters,
    handler: Option<Arc<dyn Handler>>,
    forwarder: Option<Arc<Forwarder>>,
    lookups: Option<Arc<Lookups>>,
    rate_limiter: Option<RateLimiter>,
    /// Cookies never outlive the process, so its uptime is clock enough for them.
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

pub(super) enum Outcome {
    /// The buffer holds the reply.
    Reply,
    Silence,
    /// Call [`Service::complete`] in a task.
    Later(Errand),
}

/// Work that has to wait for something.
pub(super) enum Errand {
    Handle(Arc<dyn Handler>),
    /// The answer needs a name that the snapshot has no say on.
    Resolve(ReplyOptions),
}

impl Service {
    pub(crate) fn new(
        config: &DnsConfig,
        snapshot: Arc<ArcSwap<Snapshot>>,
        handler: Option<Arc<dyn Handler>>,
    ) -> Self {
        let mut secret = [0; 16];
        getrandom::fill(&mut secret).expect("the system has a random number generator");
        Self {
            snapshot,
            counters: SharedCounters::default(),
            handler,
            forwarder: Forwarder::new(&config.forward).map(Arc::new),
            lookups: None,
            rate_limiter: RateLimiter::new(config.rate_limit_per_second),
            cookie_secret: CookieSecret::new(secret),
            started: Instant::now(),
        }
    }

    /// Without this, names that other nodes hold get SERVFAIL.
    pub(crate) fn fetching_from(self, lookups: Arc<Lookups>) -> Self {
        Self {
            lookups: Some(lookups),
            ..self
        }
    }

    pub(super) fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    /// Takes no lock, allocates nothing and never waits.
    pub(super) fn dispatch(
        &self,
        context: &Context,
        message: &[u8],
        client: IpAddr,
        buffer: &mut Vec<u8>,
    ) -> Outcome {
        let Some(query) = Query::parse(message) else {
            context.counters.dropped.add(1);
            return Outcome::Silence;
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
            (Verdict::Ignore, _) => return Outcome::Silence,
            (Verdict::Challenge, _) => reply.challenge(),
            (Verdict::Answer, Some(handler)) if query.needs_handler() => {
                return Outcome::Later(Errand::Handle(handler.clone()));
            }
            (Verdict::Answer, None) if query.needs_handler() => reply.prohibit(),
            (Verdict::Answer, _) => {
                let is_unresolved = context.snapshot.answer(&mut reply).is_some();
                if reply.lacks_names() || (is_unresolved && is_forwarded(&query, &options)) {
                    return Outcome::Later(Errand::Resolve(options));
                }
            }
        }
        context.counters.count_reply(reply.finish());
        Outcome::Reply
    }

    pub(super) async fn complete(&self, errand: Errand, request: Request, replies: Replies) {
        match errand {
            Errand::Handle(handler) => {
                self.counters.passed_to_handler.add(1);
                handler.handle(request, replies).await;
            }
            Errand::Resolve(options) => {
                let reply = self.resolve(&request.message, options).await;
                if replies.send(reply).await.is_err() {
                    self.counters.dropped.add(1);
                }
            }
        }
    }

    async fn resolve(&self, message: &[u8], options: ReplyOptions) -> Vec<u8> {
        let query = Query::parse(message).expect("it was parsed before it was put off");
        let snapshot = match &self.lookups {
            Some(lookups) => lookups.snapshot_for(message).await,
            None => self.snapshot.load_full(),
        };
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
