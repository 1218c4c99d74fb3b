//! Talking to a running node over its control socket, or its HTTP port.

mod response;

use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use hyper::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, HOST};
use hyper::{Request, Version};
use ringdns_node::api::{Failure, MAX_PAGE_NAMES, Page};
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::response::{Connection, Response};
use crate::remote::{Remote, Url};

/// How long a node at a URL may stay silent: enough for the largest import on a small machine.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(1800);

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
        decode(&self.request("GET", path, "application/json", Vec::new())?)
    }

    pub fn get_text(&self, path: &str, query: &impl Serialize) -> Result<String> {
        let target = format!("{path}?{}", serde_urlencoded::to_string(query)?);
        let body = self.request("GET", &target, "text/plain", Vec::new())?;
        Ok(String::from_utf8(body)?)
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
        decode(&self.request("POST", path, "application/json", serde_json::to_vec(body)?)?)
    }

    /// The body of a successful response, or the node's own words for the failure.
    pub fn request(
        &self,
        method: &str,
        target: &str,
        content_type: &str,
        body: Vec<u8>,
    ) -> Result<Vec<u8>> {
        let response = self.send(method, target, content_type, body, ANSWER_TIMEOUT)?;
        response.into_body().map_err(|_| no_answer(method))
    }

    /// The body of an endless response. From a URL, reads fail after `idle_timeout` of silence.
    pub fn follow(&self, target: &str, idle_timeout: Duration) -> Result<impl BufRead + use<>> {
        let response = self.send("GET", target, "text/plain", Vec::new(), idle_timeout)?;
        Ok(BufReader::new(response))
    }

    /// Where the node's HTTP port is, if the command goes there and not to the control socket.
    pub fn url(&self) -> Option<&Url> {
        self.remote.url(self.data.as_deref())
    }

    pub fn token(&self) -> Result<String> {
        self.remote.token(self.data.as_deref())
    }

    /// Sends a request. Any status but a success becomes an error.
    fn send(
        &self,
        method: &str,
        target: &str,
        content_type: &str,
        body: Vec<u8>,
        idle_timeout: Duration,
    ) -> Result<Response> {
        // With HTTP/1.0 a stream simply ends with its connection, however the node stops.
        let request = Request::builder()
            .version(Version::HTTP_10)
            .method(method)
            .header(CONTENT_TYPE, content_type)
            .header(CONTENT_LENGTH, body.len());
        let (request, connection) = match self.url() {
            Some(url) => {
                let request = request
                    .uri(format!("{}{target}", url.path))
                    .header(HOST, &url.host)
                    .header(AUTHORIZATION, format!("Bearer {}", self.token()?));
                (request, Connection::Tcp(url.connect()?, idle_timeout))
            }
            None => {
                let request = request.uri(target).header(HOST, "localhost");
                (request, Connection::Unix(self.connect()?))
            }
        };
        let response = connection
            .send(request.body(body)?)
            .map_err(|_| no_answer(method))?;
        match response.status() {
            200..300 => Ok(response),
            status => {
                let body = response.into_body().map_err(|_| no_answer(method))?;
                Err(failure(status, &body))
            }
        }
    }

    fn connect(&self) -> Result<UnixStream> {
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

fn no_answer(method: &str) -> anyhow::Error {
    let doubt = match method {
        "GET" => "",
        _ => "; the change may or may not have been made",
    };
    anyhow!("the node stopped before it had answered{doubt}")
}

fn failure(status: u16, body: &[u8]) -> anyhow::Error {
    match serde_json::from_slice::<Failure>(body) {
        Ok(failure) => anyhow!(failure.error),
        Err(_) => anyhow!(
            "the node answered with HTTP status {status}; is it another version of ringdns?"
        ),
    }
}

pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body)
        .context("cannot read the node's answer; is it another version of ringdns?")
}
