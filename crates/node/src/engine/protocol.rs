//! The thread that owns the agent. Peers give up on a silent node within seconds, so it leaves
//! users' writes, the disk and the building of views to other threads.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::UdpSocket;
use std::ops::ControlFlow;
use std::sync::mpsc::Sender;
use std::thread;
use std::time::{Duration, Instant};

use ringdns_agent::{Channel, Check, Output, Publication, Reply, Ticket};
use ringdns_core::Event;
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;

use super::commit::Task;
use super::compaction::Compaction;
use super::handle::Handle;
use super::mailbox::{Agent, Inbox, MAX_PACKETS, Message, WriteRequest};
use crate::peer::discovery;
use crate::sys::lock;

const MAX_SLEEP: Duration = Duration::from_secs(60);

pub(super) struct Protocol {
    agent: Agent,
    /// The agent's time 0.
    started: Instant,
    node: Handle,
    publications: Sender<Box<Publication>>,
    checks: UnboundedSender<BTreeSet<Check>>,
    /// Who waits for the reply to each command.
    commands: HashMap<Ticket, oneshot::Sender<Reply>>,
    beacon_sockets: BTreeMap<Channel, UdpSocket>,
    compaction: Compaction,
    /// The stored writes that the agent may still be merging. Compaction hears of them afterwards.
    unapplied_writes: usize,
}

impl Protocol {
    pub(super) fn new(
        agent: Agent,
        node: Handle,
        publications: Sender<Box<Publication>>,
        checks: UnboundedSender<BTreeSet<Check>>,
    ) -> Self {
        Self {
            agent,
            started: Instant::now(),
            node,
            publications,
            checks,
            commands: HashMap::new(),
            beacon_sockets: BTreeMap::new(),
            compaction: Compaction::default(),
            unapplied_writes: 0,
        }
    }

    pub(super) fn run(mut self, inbox: &Inbox) {
        while self.turn(inbox).is_continue() {}
    }

    fn turn(&mut self, inbox: &Inbox) -> ControlFlow<()> {
        self.drain()?;
        if self.unapplied_writes > 0 && !self.agent.is_busy() {
            let applied = std::mem::take(&mut self.unapplied_writes);
            self.note_new_writes(applied);
        }
        let mut patience = (self.time_to_timeout()).min(self.compaction.wait(Instant::now()));
        // Waiting packets go before timers, or a busy node would blame its peers for replies that
        // it has not read yet.
        for _ in 0..MAX_PACKETS {
            let Some(message) = inbox.receive(std::mem::take(&mut patience)) else {
                break;
            };
            self.handle(message)?;
            self.drain()?;
        }
        if self.time_to_timeout().is_zero() {
            self.agent.handle_timeout(self.now_ms());
        }
        self.compact();
        ControlFlow::Continue(())
    }

    fn now_ms(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    fn time_to_timeout(&self) -> Duration {
        match self.agent.is_busy() {
            true => Duration::ZERO,
            false => Duration::from_millis(self.agent.poll_timeout().saturating_sub(self.now_ms()))
                .min(MAX_SLEEP),
        }
    }

    fn handle(&mut self, message: Message) -> ControlFlow<()> {
        let (now_ms, agent) = (self.now_ms(), &mut self.agent);
        match message {
            Message::Packet(it) => agent.handle_packet(now_ms, it.from, it.key, &it.payload),
            Message::Multicast(it) => agent.handle_multicast(now_ms, &it.on, it.from, &it.heard),
            Message::ChannelOpened(channel, socket) => {
                self.beacon_sockets.insert(channel.clone(), socket);
                agent.open_channel(now_ms, channel);
            }
            Message::ChannelClosed(channel) => {
                self.beacon_sockets.remove(&channel);
                agent.close_channel(&channel);
            }
            Message::Call(call) => call(agent, now_ms),
            Message::Command(start, reply) => match start(agent, now_ms) {
                Ok(ticket) => drop(self.commands.insert(ticket, reply)),
                Err(refusal) => drop(reply.send(refusal)),
            },
            Message::Committed(commit, result) => {
                let stored = commit.changes().filter(|_| result.is_ok());
                self.unapplied_writes += stored.map_or(0, |(_, own)| own.added.len());
                agent.handle_commit(now_ms, *commit, result);
            }
            Message::Saved(file, result) => agent.handle_saved(now_ms, file, result),
            Message::Published => {
                agent.handle_serials(now_ms, &self.node.view().serials);
                agent.handle_published(now_ms);
                if self.compaction.note_view_published() {
                    self.assign(Task::ReleaseMemory);
                }
            }
            Message::Abort => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    fn drain(&mut self) -> ControlFlow<()> {
        while let Some(output) = self.agent.poll_output() {
            self.carry_out(output)?;
        }
        ControlFlow::Continue(())
    }

    fn carry_out(&mut self, output: Output<WriteRequest>) -> ControlFlow<()> {
        let node = &self.node;
        match output {
            Output::Send(datagram) => {
                lock(&node.journal).count(&datagram);
                (node.transport).send(datagram.to, datagram.key, &datagram.payload);
            }
            Output::Multicast(channel, message) => {
                // A beacon that cannot leave is lost, as it might be on the air.
                let socket = self.beacon_sockets.get(&channel);
                drop(socket.map(|it| it.send_to(&message, discovery::group(&channel))));
            }
            Output::Commit(job) => self.assign(Task::Commit(job)),
            Output::Save(file) => self.assign(Task::Save(file)),
            Output::Publish(publication) => {
                self.compaction.note_view_started();
                let _ = self.publications.send(publication);
            }
            Output::UseKeys(keyring) => node.transport.use_keys(keyring),
            Output::RunChecks(checks) => drop(self.checks.send(checks)),
            Output::Acknowledge(request, result) => request.acknowledge(result),
            Output::Reply(ticket, reply) => {
                drop(self.commands.remove(&ticket).map(|it| it.send(reply)));
            }
            Output::Event(event) => self.observe(event),
            Output::Ready => node.milestones.send_modify(|it| it.is_ready = true),
            Output::Left => node.milestones.send_modify(|it| it.has_left = true),
            Output::Stopped => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    /// Gives the commit thread a task. If that has ended, an `Abort` is on its way here.
    fn assign(&self, task: Task) {
        let _ = self.node.tasks.send(task);
    }

    fn observe(&mut self, event: Event) {
        lock(&self.node.journal).note(&event);
        match event {
            Event::Learned(delta) => self.note_new_writes(delta.added.len()),
            Event::Refused(refusal) => self.node.trust.note_refusal(refusal),
            Event::LookedUp(lookup) => self.node.lookups.finish(lookup),
            other => log(&other),
        }
    }

    fn note_new_writes(&mut self, count: usize) {
        (self.compaction).note(count, self.agent.core().held_writes(), Instant::now());
    }

    fn compact(&mut self) {
        let Some(part) = self.compaction.next_part(Instant::now()) else {
            return;
        };
        let (now_ms, agent) = (self.now_ms(), &mut self.agent);
        // Compact on a new thread, which allocates from another heap. In this thread's heap, the
        // new blocks would land among the old ones, whose pages could then not be freed.
        thread::scope(|scope| {
            drop(thread::Builder::new().spawn_scoped(scope, || agent.compact(now_ms, part)));
        });
    }
}

fn log(event: &Event) {
    use tracing::info;
    match event {
        Event::LabelChanged(partition) => {
            info!(id = %partition.id, version = partition.version, "the partition id changed");
        }
        Event::PeerLost(peer) => info!(id = %peer.id, "lost the peer at {}", peer.addr),
        Event::PeerReturned(peer) => info!(id = %peer.id, "the peer at {} is back", peer.addr),
        Event::CrossPartitionLink { peer, label } => {
            info!(partition = %label.id, "merging with another partition through {}", peer.addr);
        }
        Event::ReplicasDiffer { peer, theirs } => tracing::warn!(
            "the node at {} has --replicas {theirs}, and this one has not; nothing is lost, but \
             nodes keep extra copies until they agree",
            peer.addr
        ),
        _ => {}
    }
}
