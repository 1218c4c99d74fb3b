//! How the API, the DNS listeners and the other tasks reach a running node.

use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex};

use ringdns_agent::{
    Instance, KeyChange, KeyError, MAX_ORDERED_NAMES, RegistryError, Reply, Selector, Survey,
    Ticket, Transaction, View, WriteError,
};
use ringdns_core::{Name, Replicas};
use tokio::sync::{oneshot, watch};

use super::commit::Task;
use super::journal::Journal;
use super::lookups::Lookups;
use super::mailbox::{Agent, Mailbox, Message, WriteRequest};
use super::publish::Published;
use super::trust::Trust;
use crate::peer::Transport;
use crate::peer::discovery::Report;

#[derive(Clone)]
pub(crate) struct Handle {
    pub(crate) published: Arc<Published>,
    pub(crate) transport: Arc<Transport>,
    pub(crate) lookups: Arc<Lookups>,
    pub(crate) trust: Arc<Trust>,
    pub(crate) journal: Arc<Mutex<Journal>>,
    pub(crate) replicas: Replicas,
    pub(super) mailbox: Mailbox,
    pub(super) tasks: Sender<Task>,
    pub(super) milestones: watch::Sender<Milestones>,
}

/// What has happened once in the node's life.
#[derive(Default)]
pub(super) struct Milestones {
    pub is_ready: bool,
    pub has_left: bool,
}

impl Handle {
    /// The node's published state. Read all parts of one answer from one view.
    pub(crate) fn view(&self) -> Arc<View> {
        self.published.current()
    }

    /// Looks `names` up, runs `request`, and resolves to its result once what it applied is on
    /// disk and in the view. Every source of writes comes this way.
    ///
    /// No other local write comes between the request's steps, so it can check prerequisites. It
    /// runs on the commit thread: parse beforehand.
    pub(crate) fn write<T, F>(
        &self,
        names: Vec<Name>,
        request: F,
    ) -> impl Future<Output = Result<T, WriteError>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&mut Transaction<'_>, Survey) -> T + Send + 'static,
    {
        let lookups = Arc::clone(&self.lookups);
        let (request, outcome) = WriteRequest::new(move |transaction, mut survey| {
            transaction.consult(lookups.add_cached(&mut survey));
            request(transaction, survey)
        });
        self.tell(|agent, now_ms| agent.submit(now_ms, names, request));
        outcome
    }

    /// Copies the names that a write or a survey is to look up. A node that has them all needs
    /// them only to keep small requests in order.
    pub(crate) fn to_look_up<'a>(&self, mut names: impl Iterator<Item = &'a Name>) -> Vec<Name> {
        let mut copies = Vec::from_iter(names.by_ref().take(MAX_ORDERED_NAMES + 1).cloned());
        if copies.len() > MAX_ORDERED_NAMES && self.view().coverage.is_complete() {
            return Vec::new();
        }
        copies.extend(names.cloned());
        copies
    }

    /// What the ring holds of some names.
    pub(crate) async fn survey(&self, names: Vec<Name>) -> Result<Survey, WriteError> {
        if names.is_empty() || self.view().coverage.is_complete() {
            return Ok(Survey::default());
        }
        let start = |agent: &mut Agent, now_ms| agent.survey(now_ms, names);
        let Some(Reply::Surveyed(survey)) = self.command(start, |e| Reply::Surveyed(Err(e))).await
        else {
            return Err(WriteError::Stopping);
        };
        let mut survey = survey?;
        self.lookups.add_cached(&mut survey);
        Ok(survey)
    }

    /// Returns the instance as it stands after its first check.
    pub(crate) async fn register(&self, new: Instance) -> Result<Vec<Instance>, RegistryError> {
        (self.edit_registry(|agent, now_ms| agent.register(now_ms, new))).await
    }

    /// Returns the instances that were removed.
    pub(crate) async fn deregister(&self, which: Selector) -> Result<Vec<Instance>, RegistryError> {
        (self.edit_registry(|agent, now_ms| agent.deregister(now_ms, which))).await
    }

    async fn edit_registry(
        &self,
        start: impl FnOnce(&mut Agent, u64) -> Result<Ticket, RegistryError> + Send + 'static,
    ) -> Result<Vec<Instance>, RegistryError> {
        match self.command(start, |e| Reply::Registry(Err(e))).await {
            Some(Reply::Registry(result)) => result,
            _ => Err(WriteError::Stopping.into()),
        }
    }

    pub(crate) async fn change_keys(&self, change: KeyChange) -> Result<(), KeyError> {
        let start = |agent: &mut Agent, now_ms| agent.change_keys(now_ms, change);
        match self.command(start, |e| Reply::Keys(Err(e))).await {
            Some(Reply::Keys(result)) => result,
            _ => Err(KeyError::Storage(WriteError::Stopping.to_string())),
        }
    }

    /// Starts a command and awaits its reply. It runs to its end even if the caller gives up.
    async fn command<E: 'static>(
        &self,
        start: impl FnOnce(&mut Agent, u64) -> Result<Ticket, E> + Send + 'static,
        refusal: fn(E) -> Reply,
    ) -> Option<Reply> {
        let (reply, replied) = oneshot::channel();
        let start = move |agent: &mut Agent, now_ms| start(agent, now_ms).map_err(refusal);
        self.mailbox.send(Message::Command(Box::new(start), reply));
        replied.await.ok()
    }

    /// Has the protocol thread run `call`, which must be quick. It never waits.
    pub(crate) fn tell(&self, call: impl FnOnce(&mut Agent, u64) + Send + 'static) {
        self.mailbox.tell(call);
    }

    /// As `tell`, with a result. Await it, or on a thread that may block, call `blocking_recv`.
    /// It is an error if the node has stopped.
    pub(crate) fn ask<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Agent, u64) -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (reply, replied) = oneshot::channel();
        self.tell(move |agent, now_ms| drop(reply.send(call(agent, now_ms))));
        replied
    }

    pub(crate) fn report_discovery(&self, report: Report) {
        match report {
            Report::Heard(multicast) => self.mailbox.offer(multicast),
            Report::Opened(channel, socket) => {
                self.mailbox.send(Message::ChannelOpened(channel, socket));
            }
            Report::Closed(channel) => drop(self.mailbox.send(Message::ChannelClosed(channel))),
        }
    }

    /// The store as one file would hold it, with every write that has been acknowledged.
    pub(crate) async fn store_image(&self) -> Result<Vec<u8>, WriteError> {
        let (reply, image) = oneshot::channel();
        let _ = self.tasks.send(Task::Image(reply));
        let image = image.await.map_err(|_| WriteError::Stopping)?;
        image.map_err(WriteError::Storage)
    }

    /// Resolves once the node's zones and its own records are published, or have been refused.
    pub(crate) async fn ready(&self) {
        let _ = self.milestones.subscribe().wait_for(|it| it.is_ready).await;
    }

    pub(crate) fn has_left(&self) -> bool {
        self.milestones.borrow().has_left
    }

    /// Resolves once the node has left: other nodes have confirmed all that it held.
    pub(crate) async fn left(&self) {
        let _ = self.milestones.subscribe().wait_for(|it| it.has_left).await;
    }
}
