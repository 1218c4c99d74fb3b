//! Talking to a running node over its control socket, or its HTTP port.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use ringdns_node::api::{Failure, MAX_PAGE_NAMES, Page};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::remote::{Remote, Url};

const MAX_RESPONSE_HEADERS: usize = 32;
const MAX_HEAD_BYTES: u64 = 64 << 10;

trait Stream: Read + Write {}

impl<T: Read + Write> Stream for T {}

/// The node that a command is for.
#[derive(clap::Args)]
pub struct Client {
    /// The node's data folder [default: ~/.local/share/ringdns]
    #[arg(long, env = "RINGDNS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl Client {
    /// Reaches a node only through the socket in its data folder.
    pub fn local(data: Option<PathBuf>) -> Self {
        let remote = Remote::default();
        Self { data, remote }
    }

    /// Whether a node listens in the data folder. An error if this user cannot tell.
    pub fn is_running(&self) -> Result<bool> {
        let folder = crate::installed::data_folder(self.data.clone())?;
        match ringdns_node::connect_control(&folder).map_err(|error| error.kind()) {
            Err(ErrorKind::NotFound | ErrorKind::ConnectionRefused) => Ok(false),
            _ => self.connect().map(|_| true),
        }
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        decode(&self.request("GET", path, "application/json", b"")?)
    }

    pub fn get_text(&self, path: &str, query: &impl Serialize) -> Result<String> {
        let target = format!("{path}?{}", serde_urlencoded::to_string(query)?);
        Ok(String::from_utf8(self.request(
            "GET",
            &target,
            "text/plain",
            b"",
        )?)?)
    }

    /// Every page of a list.
    pub fn get_all<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &impl Serialize,
    ) -> Result<Vec<T>> {
        let query = serde_urlencoded::to_string(query)?;
        let first = format!("{path}?limit={MAX_PAGE_NAMES}&{query}");
        let mut page: Page<T> = self.get(&first)?;
        crate::output::warn(page.warning.as_deref());
        let mut items = page.items;
        while let Some(cursor) = page.next {
            page = self.get(&format!("{first}&cursor={cursor}"))?;
            items.append(&mut page.items);
        }
        Ok(items)
    }

    pub fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        decode(&self.request("POST", path, "application/json", &serde_json::to_vec(body)?)?)
    }

    /// The body of a successful response, or the node's own words for the failure.
    pub fn request(
        &self,
        method: &str,
        target: &str,
        content_type: &str,
        body: &[u8],
    ) -> Result<Vec<u8>> {
        let mut stream = self.send(method, target, content_type, body, None)?;
        let mut response = Vec::new();
        let _ = stream.read_to_end(&mut response);

        let Some((status, body_start)) = parse_head(&response) else {
            let doubt = match method {
                "GET" => "",
                _ => "; the change may or may not have been made",
            };
            bail!("the node stopped before it had answered{doubt}");
        };
        response.drain(..body_start);
        if (200..300).contains(&status) {
            return Ok(response);
        }
        Err(failure(status, &response))
    }

    /// The body of a response that goes on and on. Reads fail after `patience` of silence.
    pub fn follow(&self, target: &str, patience: Duration) -> Result<impl BufRead + use<>> {
        let mut stream =
            BufReader::new(self.send("GET", target, "text/plain", b"", Some(patience))?);
        let mut response = Vec::new();
        let mut head = (&mut stream).take(MAX_HEAD_BYTES);
        while head.read_until(b'\n', &mut response)? > 0 && !response.ends_with(b"\r\n\r\n") {}
        if let Some((200, _)) = parse_head(&response) {
            return Ok(stream);
        }
        head.read_to_end(&mut response)?;
        let (status, body_start) =
            parse_head(&response).context("the node stopped before it had answered")?;
        Err(failure(status, &response[body_start..]))
    }

    /// Where the node's HTTP port is, if the command goes there and not to the control socket.
    pub fn url(&self) -> Option<&Url> {
        self.remote.url(self.data.as_deref())
    }

    pub fn token(&self) -> Result<String> {
        self.remote.token(self.data.as_deref())
    }

    fn send(
        &self,
        method: &str,
        target: &str,
        content_type: &str,
        body: &[u8],
        patience: Option<Duration>,
    ) -> Result<Box<dyn Stream>> {
        // HTTP/1.0 has no chunked bodies, and the response ends when the connection does.
        let (mut stream, start): (Box<dyn Stream>, _) = match self.url() {
            Some(url) => {
                let (Url { host, path, .. }, token) = (url, self.token()?);
                let headers = format!("Host: {host}\r\nAuthorization: Bearer {token}");
                let start = format!("{path}{target} HTTP/1.0\r\n{headers}");
                (Box::new(url.connect(patience)?), start)
            }
            None => {
                let start = format!("{target} HTTP/1.0\r\nHost: localhost");
                (Box::new(self.connect()?), start)
            }
        };
        let head = format!(
            "{method} {start}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        // A node may refuse a request before it has read all of it, and its answer says more
        // than the error of the socket would.
        let _ = stream
            .write_all(head.as_bytes())
            .and_then(|()| stream.write_all(body));
        Ok(stream)
    }

    fn connect(&self) -> Result<impl Read + Write + use<>> {
        let folder = crate::installed::data_folder(self.data.clone())?;
        ringdns_node::connect_control(&folder).map_err(|error: io::Error| {
            let folder = folder.display();
            let flag = self.data.as_ref().map(|_| format!(" --data {folder}"));
            match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                    "no node is running in {folder}; start one with `ringdns serve{}`, or name \
                     another data folder with --data",
                    flag.unwrap_or_default()
                ),
                ErrorKind::PermissionDenied => anyhow!(
                    "permission denied for the node in {folder}; run this as the user who runs the node"
                ),
                _ => anyhow!("cannot reach the node in {folder}: {error}"),
            }
        })
    }
}

fn failure(status: u16, body: &[u8]) -> anyhow::Error {
    match serde_json::from_slice::<Failure>(body) {
        Ok(failure) => anyhow!(failure.error),
        Err(_) => anyhow!(
            "the node answered with HTTP status {status}; is it another version of ringdns?"
        ),
    }
}

/// The status and where the body starts; `None` if the response was cut short.
fn parse_head(response: &[u8]) -> Option<(u16, usize)> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_RESPONSE_HEADERS];
    let mut head = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(body_start) = head.parse(response).ok()? else {
        return None;
    };
    let received = (response.len() - body_start).to_string();
    let mut lengths = head
        .headers
        .iter()
        .filter(|header| header.name.eq_ignore_ascii_case("content-length"));
    lengths
        .all(|length| length.value == received.as_bytes())
        .then_some((head.code?, body_start))
}

pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body)
        .context("cannot read the node's answer; is it another version of ringdns?")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_response_that_was_cut_short_is_no_answer() {
        let whole = b"HTTP/1.0 200 OK\r\ncontent-length: 2\r\n\r\n{}";
        assert_eq!(parse_head(whole), Some((200, whole.len() - 2)));
        for length in 0..whole.len() {
            assert_eq!(parse_head(&whole[..length]), None);
        }
    }
}
