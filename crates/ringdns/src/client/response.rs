//! A blocking interface to the asynchronous HTTP client, since commands have nothing else to do.

use std::io::{self, Read};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use hyper::Request;
use hyper::body::{Buf, Bytes};
use ringdns_node::internal::http_client;
use tokio::runtime::{Builder, Runtime};

/// An open connection to a node.
pub enum Connection {
    /// The control socket. It needs no timeout: the system closes it if the node ends.
    Unix(UnixStream),
    /// The HTTP port, and how long it may stay silent.
    Tcp(TcpStream, Duration),
}

/// A response whose head has arrived. Reading from it gives the body.
pub struct Response {
    response: http_client::Response,
    unread: Bytes,
    runtime: Runtime,
}

impl Connection {
    pub fn send(self, request: Request<Vec<u8>>) -> io::Result<Response> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let response = runtime.block_on(async {
            match self {
                Self::Unix(stream) => {
                    stream.set_nonblocking(true)?;
                    let stream = tokio::net::UnixStream::from_std(stream)?;
                    http_client::send(stream, request, None).await
                }
                Self::Tcp(stream, idle_timeout) => {
                    stream.set_nonblocking(true)?;
                    let stream = tokio::net::TcpStream::from_std(stream)?;
                    http_client::send(stream, request, Some(idle_timeout)).await
                }
            }
        })?;
        Ok(Response {
            response,
            unread: Bytes::new(),
            runtime,
        })
    }
}

impl Response {
    pub fn status(&self) -> u16 {
        self.response.status
    }

    pub fn into_body(mut self) -> io::Result<Vec<u8>> {
        let mut body = Vec::new();
        self.read_to_end(&mut body)?;
        Ok(body)
    }
}

impl Read for Response {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            match self.runtime.block_on(self.response.chunk())? {
                Some(chunk) => self.unread = chunk,
                None => return Ok(0),
            }
        }
        (&mut self.unread).reader().read(buffer)
    }
}
