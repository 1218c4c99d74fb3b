//! One HTTP/1 request on one connection, for health checks and for the command line.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http_body_util::{BodyExt, Full};
use hyper::Request;
use hyper::body::{Bytes, Incoming};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::JoinSet;
use tokio::time::{Instant, Sleep, sleep};

const MAX_HEAD_BYTES: usize = 64 << 10;

/// A response whose head has arrived. Dropping it closes the connection.
pub struct Response {
    pub status: u16,
    body: Incoming,
    _connection: JoinSet<hyper::Result<()>>,
}

/// Sends a request, and waits for the head of the response.
///
/// This, and reading the body, fail once no byte has moved either way for `idle_timeout`.
pub async fn send(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<Vec<u8>>,
    idle_timeout: Option<Duration>,
) -> io::Result<Response> {
    let stream = ClientStream {
        stream,
        has_written: false,
        idle: idle_timeout.map(|timeout| (timeout, Box::pin(sleep(timeout)))),
    };
    let (mut sender, connection) = http1::Builder::new()
        .max_buf_size(MAX_HEAD_BYTES)
        // Sends a large body from where it is, without a copy.
        .writev(true)
        // Small devices have sloppy servers, and little but their status matters.
        .title_case_headers(true)
        .ignore_invalid_headers_in_responses(true)
        .handshake(TokioIo::new(stream))
        .await
        .map_err(io_error)?;
    let mut task = JoinSet::new();
    task.spawn(connection);
    let response = sender.send_request(request.map(Full::<Bytes>::from)).await;
    let response = response.map_err(io_error)?;
    Ok(Response {
        status: response.status().as_u16(),
        body: response.into_body(),
        _connection: task,
    })
}

impl Response {
    /// The next part of the body, or `None` at its end. A body that is cut short is an error.
    pub async fn chunk(&mut self) -> io::Result<Option<Bytes>> {
        while let Some(frame) = self.body.frame().await {
            if let Ok(data) = frame.map_err(io_error)?.into_data() {
                return Ok(Some(data));
            }
        }
        Ok(None)
    }
}

/// The cause of a failure, in words for a user.
fn io_error(error: hyper::Error) -> io::Error {
    match error
        .source()
        .and_then(<dyn Error>::downcast_ref::<io::Error>)
    {
        Some(cause) => io::Error::new(cause.kind(), cause.to_string()),
        None if error.is_parse() => io::Error::new(ErrorKind::InvalidData, "the reply is not HTTP"),
        None => io::Error::other(error),
    }
}

/// Adds an idle timeout to a stream, and lets hyper get a response that comes early.
///
/// A server may answer before the request has arrived, as a shell script does. It may also refuse
/// a request and close the connection before it has read the body. So reads wait for the first
/// write, and a failed write is ignored: the response, or its absence, says more.
struct ClientStream<S> {
    stream: S,
    has_written: bool,
    idle: Option<(Duration, Pin<Box<Sleep>>)>,
}

impl<S> ClientStream<S> {
    /// Restarts the idle timer if `poll` is ready, and fails if it is not and the time is up.
    fn timed<T>(&mut self, poll: Poll<T>, context: &mut Context<'_>) -> Poll<io::Result<T>> {
        match (&poll, &mut self.idle) {
            (Poll::Ready(_), Some((timeout, timer))) => {
                timer.as_mut().reset(Instant::now() + *timeout);
            }
            (Poll::Pending, Some((_, timer))) => {
                ready!(timer.as_mut().poll(context));
                return Poll::Ready(Err(ErrorKind::TimedOut.into()));
            }
            (_, None) => {}
        }
        poll.map(Ok)
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ClientStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if !self.has_written {
            return Poll::Pending;
        }
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        self.timed(read, context)?
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ClientStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if !std::mem::replace(&mut self.has_written, true) {
            // Lets the read that has been waiting go ahead.
            context.waker().wake_by_ref();
        }
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.timed(written.map(|it| it.unwrap_or(bytes.len())), context)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncWriteExt, duplex};

    use super::*;

    const WHOLE: &[u8] = b"HTTP/1.0 200 OK\r\ncontent-length: 2\r\n\r\n{}";

    async fn read(mut response: Response) -> io::Result<(u16, Vec<u8>)> {
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            body.extend(chunk);
        }
        Ok((response.status, body))
    }

    /// Sends a large request to a server that has answered already, and has closed the connection.
    async fn ask(answer: &[u8]) -> io::Result<(u16, Vec<u8>)> {
        let (client, mut server) = duplex(1024);
        server.write_all(answer).await?;
        drop(server);
        read(send(client, Request::new(vec![0; 1 << 20]), None).await?).await
    }

    #[tokio::test]
    async fn a_response_counts_although_the_request_was_never_read() {
        let refusal = ask(b"HTTP/1.1 413 No\r\nnot a header\r\n\r\ntoo large").await;
        assert_eq!(refusal.unwrap(), (413, b"too large".into()));
    }

    #[tokio::test]
    async fn a_response_that_was_cut_short_is_no_answer() {
        assert_eq!(ask(WHOLE).await.unwrap(), (200, b"{}".into()));
        for length in 0..WHOLE.len() {
            assert!(ask(&WHOLE[..length]).await.is_err(), "{length}");
        }
    }

    #[tokio::test]
    async fn another_protocol_is_named_as_the_cause() {
        let error = ask(b"SSH-2.0-OpenSSH\r\n").await.unwrap_err();
        assert_eq!(error.to_string(), "the reply is not HTTP");
    }

    #[tokio::test]
    async fn silence_times_out_wherever_it_starts() {
        for (request_bytes, sent) in [(1 << 20, 0), (0, 0), (0, WHOLE.len() - 1)] {
            let (client, mut server) = duplex(1024);
            server.write_all(&WHOLE[..sent]).await.unwrap();
            let request = Request::new(vec![0; request_bytes]);
            let timeout = Some(Duration::from_millis(20));
            let answer = async { read(send(client, request, timeout).await?).await };
            assert_eq!(answer.await.unwrap_err().kind(), ErrorKind::TimedOut);
        }
    }
}
