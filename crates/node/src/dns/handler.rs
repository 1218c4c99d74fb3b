//! The interface through which the listeners pass on messages that are not plain queries.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;

use tokio::sync::mpsc;

use super::Transport;
use crate::sys::socket::{Route, Socket};

/// Deals with UPDATE, NOTIFY, AXFR, IXFR, and every message that has a TSIG record.
pub trait Handler: Send + Sync + 'static {
    /// Serves one message, in a task of its own. The listeners bound how many run at once.
    fn handle(
        self: Arc<Self>,
        request: Request,
        replies: Replies,
    ) -> Pin<Box<dyn Future<Output = ()> + Send>>;
}

/// A message with one question, whose records all lie within it.
#[derive(Debug, Clone)]
pub struct Request {
    pub message: Vec<u8>,
    pub client: SocketAddr,
    pub transport: Transport,
}

/// Sends replies to one client. Over TCP it takes any number of messages.
#[derive(Debug, Clone)]
pub struct Replies(pub(super) ReplyPath);

#[derive(Debug, Clone)]
pub(super) enum ReplyPath {
    Udp(Arc<Socket>, Route),
    Tcp(mpsc::Sender<Vec<u8>>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the client can no longer be reached")]
pub struct ClientGone;

impl Replies {
    /// Takes a message without its length prefix, and waits while a TCP client is behind.
    pub async fn send(&self, message: Vec<u8>) -> Result<(), ClientGone> {
        match &self.0 {
            ReplyPath::Udp(socket, route) => socket.send(&message, *route).map_err(|_| ClientGone),
            ReplyPath::Tcp(queue) => queue.send(message).await.map_err(|_| ClientGone),
        }
    }

    /// As [`Replies::send`], for a thread outside the runtime.
    pub fn blocking_send(&self, message: Vec<u8>) -> Result<(), ClientGone> {
        match &self.0 {
            ReplyPath::Udp(socket, route) => socket.send(&message, *route).map_err(|_| ClientGone),
            ReplyPath::Tcp(queue) => queue.blocking_send(message).map_err(|_| ClientGone),
        }
    }
}
