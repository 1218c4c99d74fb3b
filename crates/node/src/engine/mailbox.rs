//! The one queue into the protocol thread.
//!
//! Packets are limited to a fixed number. Every other message has a sender that waits for its
//! answer, or comes at a fixed rate, so the limits on clients bound the queue.

use std::net::UdpSocket;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::time::Duration;

use ringdns_agent::{Channel, Commit, File, Reply, Survey, Ticket, Transaction, WriteError};
use ringdns_core::Node;
use tokio::sync::oneshot;

use crate::peer::Opened;
use crate::peer::discovery::Multicast;

/// The most packets in the queue. Further ones wait in the kernel's buffer.
pub(super) const MAX_PACKETS: usize = 64;

pub(crate) type Agent = ringdns_agent::Agent<WriteRequest>;

/// A write request of any source, as a closure and the way back to its caller.
pub(crate) struct WriteRequest {
    body: Option<Body>,
    answer: Option<Answer>,
    /// Tells the caller of a request that was never applied.
    refuse: oneshot::Sender<WriteError>,
}

type Body = Box<dyn FnOnce(&mut Transaction<'_>, Survey) -> Answer + Send>;
type Answer = Box<dyn FnOnce() + Send>;
type Call = Box<dyn FnOnce(&mut Agent, u64) + Send>;
type Command = Box<dyn FnOnce(&mut Agent, u64) -> Result<Ticket, Reply> + Send>;

impl WriteRequest {
    /// Also returns the request's result, which is there once the agent has acknowledged it.
    pub(super) fn new<T, F>(body: F) -> (Self, impl Future<Output = Result<T, WriteError>>)
    where
        T: Send + 'static,
        F: FnOnce(&mut Transaction<'_>, Survey) -> T + Send + 'static,
    {
        let ((answer, answered), (refuse, refused)) = (oneshot::channel(), oneshot::channel());
        let body: Body = Box::new(move |transaction, survey| {
            let result = body(transaction, survey);
            Box::new(move || drop(answer.send(result)))
        });
        let request = Self {
            body: Some(body),
            answer: None,
            refuse,
        };
        let outcome = async {
            match refused.await {
                Ok(error) => Err(error),
                Err(_) => answered.await.map_err(|_| WriteError::Stopping),
            }
        };
        (request, outcome)
    }

    pub(super) fn acknowledge(self, result: Result<(), WriteError>) {
        match result {
            Ok(()) => self.answer.into_iter().for_each(|answer| answer()),
            Err(error) => drop(self.refuse.send(error)),
        }
    }
}

impl ringdns_agent::Request for WriteRequest {
    fn apply(&mut self, transaction: &mut Transaction<'_>, survey: Survey) {
        self.answer = self.body.take().map(|body| body(transaction, survey));
    }

    fn is_abandoned(&self) -> bool {
        self.refuse.is_closed()
    }
}

pub(super) enum Message {
    Packet(Opened),
    Multicast(Multicast),
    /// Discovery has opened a channel, and beacons can be sent on this socket.
    ChannelOpened(Channel, UdpSocket),
    ChannelClosed(Channel),
    Call(Call),
    /// A call whose reply comes later, under its ticket, unless it is refused at once.
    Command(Command, oneshot::Sender<Reply>),
    Committed(Box<Commit<WriteRequest>>, Result<(), String>),
    Saved(File, Result<(), String>),
    Published,
    /// The commit thread has panicked, so no commit will ever end.
    Abort,
}

#[derive(Clone)]
pub(crate) struct Mailbox {
    messages: Sender<Message>,
    /// Holds one item for each packet in `messages`.
    packets: SyncSender<()>,
}

pub(super) struct Inbox {
    messages: Receiver<Message>,
    packets: Receiver<()>,
}

impl Mailbox {
    pub(super) fn new() -> (Self, Inbox) {
        let (messages, packets) = (mpsc::channel(), mpsc::sync_channel(MAX_PACKETS));
        let inbox = Inbox {
            messages: messages.1,
            packets: packets.1,
        };
        let (messages, packets) = (messages.0, packets.0);
        (Self { messages, packets }, inbox)
    }

    /// Never waits. Returns false if the node has stopped.
    pub(super) fn send(&self, message: Message) -> bool {
        self.messages.send(message).is_ok()
    }

    /// Passes a peer's packet on, and waits for room.
    pub(super) fn deliver(&self, packet: Opened) {
        if self.packets.send(()).is_ok() {
            self.send(Message::Packet(packet));
        }
    }

    /// Passes a multicast on if there is room. Its sender will be heard again.
    pub(super) fn offer(&self, multicast: Multicast) {
        if self.packets.try_send(()).is_ok() {
            self.send(Message::Multicast(multicast));
        }
    }

    /// Has the protocol thread run `call`, which must be quick.
    pub(super) fn tell(&self, call: impl FnOnce(&mut Agent, u64) + Send + 'static) -> bool {
        self.send(Message::Call(Box::new(call)))
    }

    pub(super) fn tell_core(&self, call: impl FnOnce(&mut Node, u64) + Send + 'static) -> bool {
        self.tell(|agent, now_ms| agent.with_core(now_ms, call))
    }
}

impl Inbox {
    /// The next message, if one comes in time.
    pub(super) fn receive(&self, patience: Duration) -> Option<Message> {
        let message = match self.messages.recv_timeout(patience) {
            Err(RecvTimeoutError::Timeout) => return None,
            received => received.unwrap_or(Message::Abort),
        };
        if matches!(message, Message::Packet(_) | Message::Multicast(_)) {
            let _ = self.packets.try_recv();
        }
        Some(message)
    }
}
