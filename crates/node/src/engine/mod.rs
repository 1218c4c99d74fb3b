//! The threads that hold a node's state, and how work passes between them.
//!
//! - `link` opens the packets of peers, and drops those of strangers.
//! - `protocol` owns the core. It never signs, syncs or waits for the others.
//! - `writer` owns the node's key and the store. It turns changes into durable writes, and stores
//!   what peers sent.
//! - `served` rebuilds the snapshot that queries read, and then acknowledges writes.

mod cores;
mod journal;
mod load;
pub(crate) mod lookups;
mod pacing;
mod protocol;
mod served;
mod tidying;
pub(crate) mod trust;
mod writer;

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ringdns_core::{Config, Identity, Node, Replicas};
use tokio::sync::Notify;

use crate::config::Seed;
use crate::engine::lookups::Lookups;
use crate::engine::trust::Trust;
use crate::peer::Link;
use crate::peer::seeds::Seeds;
use crate::storage::store::{Backlog, Store, Stored};
use crate::sys::random;
pub(crate) use load::Loaded;
pub(crate) use protocol::ProtocolHandle;
use protocol::{Input, Protocol};
pub(crate) use served::Served;
use writer::Scribe;
pub(crate) use writer::{WriteError, Writer};

pub(crate) struct Parts<'a> {
    pub(crate) identity: Identity,
    pub(crate) node_key_path: PathBuf,
    pub(crate) link: Link,
    pub(crate) trust: Trust,
    pub(crate) store: Store,
    pub(crate) loaded: Loaded,
    /// What the first commit is to store.
    pub(crate) backlog: Backlog,
    pub(crate) stored: Stored,
    pub(crate) seeds: &'a [Seed],
    pub(crate) timing: Config,
    pub(crate) replicas: Replicas,
    pub(crate) lookup_cache: Duration,
}

/// How the API and the DNS listeners reach a running node.
#[derive(Clone)]
pub(crate) struct Handle {
    pub(crate) writer: Writer,
    pub(crate) trust: Arc<Trust>,
    pub(crate) served: Arc<Served>,
    pub(crate) protocol: ProtocolHandle,
    pub(crate) link: Arc<Link>,
    pub(crate) lookups: Arc<Lookups>,
    pub(crate) replicas: Replicas,
    pub(crate) journal: Arc<Mutex<journal::Journal>>,
}

pub(crate) struct Engine {
    pub(crate) handle: Handle,
    ended: Arc<Notify>,
    link: JoinHandle<()>,
    protocol: JoinHandle<()>,
    writer: JoinHandle<()>,
    served: JoinHandle<()>,
}

impl Engine {
    pub(crate) fn start(parts: Parts<'_>) -> Result<Self> {
        let Loaded { replica, sketch } = parts.loaded;
        let Stored {
            peers,
            knowledge,
            address_book,
            ..
        } = parts.stored;
        let mut config = parts.timing;
        config.replicas = parts.replicas;
        let mut core = Node::new(0, config, &parts.identity, random(), replica, &peers);
        if let Some(knowledge) = knowledge {
            core.restore_knowledge(&knowledge);
        }
        core.restore_address_book(&address_book);
        if !parts.seeds.is_empty() {
            core.expect_seeds();
        }
        let served = Arc::new(Served::new(&core, sketch));
        let (writer, writer_inbox) = Writer::new(parts.backlog);
        let (protocol, protocol_inbox) = ProtocolHandle::new(core.status());
        let lookups = Lookups::new(Arc::clone(&served), protocol.clone(), parts.lookup_cache);
        let handle = Handle {
            writer,
            trust: Arc::new(parts.trust),
            served,
            protocol,
            link: Arc::new(parts.link),
            lookups: Arc::new(lookups),
            replicas: parts.replicas,
            journal: Arc::default(),
        };

        let ended = Arc::new(Notify::new());
        let node = handle.clone();
        let link = spawn("link", &ended, move || {
            let own_id = || node.protocol.report().ring.id;
            node.link.receive(own_id, |route, payload| {
                node.protocol.send(Input::Datagram(route, payload));
            });
        })?;
        let driver = Protocol::new(core, handle.clone());
        let protocol = spawn("protocol", &ended, move || driver.run(&protocol_inbox))?;
        let scribe = Scribe::new(
            parts.identity,
            parts.node_key_path,
            parts.store,
            handle.clone(),
        );
        let writer = spawn("writer", &ended, move || scribe.run(&writer_inbox))?;
        let served = Arc::clone(&handle.served);
        let served = spawn("served", &ended, move || served.run())?;

        // This one is never joined: a lookup cannot be interrupted, and must not delay a stop.
        let (seeds, seeded) = (Seeds::new(parts.seeds), handle.protocol.clone());
        let follow = move || seeds.follow(|addresses| seeded.send(Input::Seeds(addresses)));
        thread::Builder::new().name("seeds".into()).spawn(follow)?;
        Ok(Self {
            handle,
            ended,
            link,
            protocol,
            writer,
            served,
        })
    }

    /// Resolves if a thread ends unasked. A node must not go on with a part missing.
    pub(crate) async fn failed(&self) {
        self.ended.notified().await;
    }

    /// Stores what is still only in memory, and ends the threads.
    pub(crate) fn stop(self) -> Result<()> {
        self.handle.link.stop();
        let link = self.link.join();
        self.handle.protocol.send(Input::Stop);
        let protocol = self.protocol.join();
        self.handle.writer.stop();
        let writer = self.writer.join();
        self.handle.served.stop();
        let served = self.served.join();
        let ends = link.and(protocol).and(writer).and(served);
        ends.map_err(|_| anyhow!("a thread of the node panicked; this is a bug in ringdns"))
    }
}

fn spawn(
    name: &str,
    ended: &Arc<Notify>,
    work: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>> {
    struct NotifyOnDrop(Arc<Notify>);

    impl Drop for NotifyOnDrop {
        fn drop(&mut self) {
            self.0.notify_one();
        }
    }

    let guard = NotifyOnDrop(Arc::clone(ended));
    let spawned = thread::Builder::new().name(name.into()).spawn(move || {
        let _guard = guard;
        work();
    });
    spawned.with_context(|| format!("cannot start the {name} thread"))
}
