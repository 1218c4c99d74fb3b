//! The threads that drive the agent, which is the whole node as a state machine without I/O.
//!
//! - `receive` opens the packets of peers, and drops those of strangers.
//! - `protocol` owns the agent: it gives it every input, and passes its outputs on.
//! - `commit` drafts and signs write requests, and writes the store and the key files.
//! - `publish` builds each view, saves its serials, and puts it in place for queries and the API.

mod commit;
mod compaction;
mod handle;
mod journal;
pub(crate) mod lookups;
mod mailbox;
mod protocol;
mod publish;
mod signing;
pub(crate) mod trust;

use std::collections::BTreeSet;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ringdns_agent::{Agent, Check, Settings, Stored, View};
use ringdns_core::Name;
use ringdns_dns::internal::SerialMark;
use tokio::sync::{Notify, mpsc::UnboundedSender};

use self::commit::{CommitLoop, Task};
pub(crate) use self::handle::Handle;
use self::lookups::Lookups;
use self::mailbox::{Mailbox, Message};
use self::protocol::Protocol;
pub(crate) use self::publish::Published;
use self::trust::Trust;
use crate::config::Seed;
use crate::peer::Transport;
use crate::peer::seeds::Seeds;
use crate::storage::folder::StateFiles;
use crate::storage::serials::SerialFile;
use crate::storage::store::Store;
use crate::sys::random;

/// What an engine is started from.
pub(crate) struct Parts<'a> {
    pub(crate) settings: Settings,
    pub(crate) stored: Stored,
    pub(crate) store: Store,
    /// The file of serial marks, and what it holds.
    pub(crate) serials: (SerialFile, Vec<(Name, SerialMark)>),
    pub(crate) files: StateFiles,
    pub(crate) transport: Transport,
    pub(crate) trust: Trust,
    pub(crate) seeds: &'a [Seed],
    pub(crate) lookup_cache: Duration,
    /// Gets the set of health checks to run, once for each change of the registrations.
    pub(crate) checks: UnboundedSender<BTreeSet<Check>>,
}

pub(crate) struct Engine {
    pub(crate) handle: Handle,
    ended: Arc<Notify>,
    /// Lets the protocol thread begin. If it is dropped unused, that thread ends.
    go: mpsc::Sender<()>,
    receive: JoinHandle<()>,
    protocol: JoinHandle<()>,
    commit: JoinHandle<()>,
    publish: JoinHandle<()>,
}

impl Engine {
    /// Loads the records and starts the threads. Nothing is written or sent until
    /// [`begin`](Self::begin), so a node that then fails to start leaves no trace in the cluster.
    pub(crate) fn start(parts: Parts<'_>) -> Result<Self> {
        let replicas = parts.settings.protocol.replicas;
        let (mut agent, state) = Agent::new(parts.settings, parts.stored, random());
        let (mut serial_file, marks) = parts.serials;
        let first = View::first(state, replicas, &marks);
        agent.handle_serials(0, &first.serials);
        let published = Arc::new(Published::new(first, &mut serial_file));
        let (mailbox, inbox) = Mailbox::new();
        let (tasks, task_queue) = mpsc::channel();
        let (publications, publication_queue) = mpsc::channel();
        let lookups = Lookups::new(Arc::clone(&published), mailbox.clone(), parts.lookup_cache);
        let handle = Handle {
            published,
            transport: Arc::new(parts.transport),
            lookups: Arc::new(lookups),
            trust: Arc::new(parts.trust),
            journal: Arc::default(),
            replicas,
            mailbox,
            tasks,
            milestones: Default::default(),
        };

        let ended = Arc::new(Notify::new());
        let node = handle.clone();
        let receive = spawn("receive", &ended, move || {
            let own_id = || node.view().status.ring.id;
            (node.transport).receive(own_id, |packet| node.mailbox.deliver(packet));
        })?;
        let driver = Protocol::new(agent, handle.clone(), publications, parts.checks);
        let (go, wait_for_go) = mpsc::channel();
        let protocol = spawn("protocol", &ended, move || {
            if wait_for_go.recv().is_ok() {
                driver.run(&inbox);
            }
        })?;
        let commit_loop = CommitLoop::new(parts.store, parts.files, handle.mailbox.clone());
        let commit = spawn("commit", &ended, move || commit_loop.run(&task_queue))?;
        let node = handle.clone();
        let publish = spawn("publish", &ended, move || {
            for publication in publication_queue {
                node.published.advance(*publication, &mut serial_file);
                node.mailbox.send(Message::Published);
            }
        })?;

        // This one is never joined: a lookup cannot be interrupted, and must not delay a stop.
        let (seeds, mailbox) = (Seeds::new(parts.seeds), handle.mailbox.clone());
        let offer = move |seeds: Vec<_>| {
            mailbox.tell_core(move |core, now_ms| core.set_seeds(now_ms, &seeds))
        };
        let thread = thread::Builder::new().name("seeds".into());
        thread.spawn(move || seeds.follow(offer))?;
        Ok(Self {
            handle,
            ended,
            go,
            receive,
            protocol,
            commit,
            publish,
        })
    }

    /// Lets the node talk to its peers and publish its records.
    pub(crate) fn begin(&self) {
        let _ = self.go.send(());
    }

    /// Resolves if a thread ends unasked. A node must not go on with a part missing.
    pub(crate) async fn failed(&self) {
        self.ended.notified().await;
    }

    /// Stores what is still only in memory, and ends the threads.
    pub(crate) fn stop(self) -> Result<()> {
        drop(self.go);
        self.handle.transport.stop();
        let receive = self.receive.join();
        self.handle.tell(|agent, now_ms| agent.stop(now_ms));
        let protocol = self.protocol.join();
        let _ = self.handle.tasks.send(Task::Stop);
        let ends = receive.and(protocol).and(self.commit.join());
        (ends.and(self.publish.join()))
            .map_err(|_| anyhow!("a thread of the node panicked; this is a bug in ringdns"))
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
