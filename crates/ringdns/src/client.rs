//! Talking to a running node over its control socket.

use std::io::{self, ErrorKind, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use ringdns_node::api::{Failure, MAX_PAGE_NAMES, Page};
use serde::Serialize;
use serde::de::DeserializeOwned;

const MAX_RESPONSE_HEADERS: usize = 32;

/// The node that a command is for.
#[derive(clap::Args)]
pub struct Client {
    /// The node's data folder [default: ~/.local/share/ringdns]
    #[arg(long, env = "RINGDNS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
}

impl Client {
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
        let mut stream = self.connect()?;
        // HTTP/1.0 has no chunked bodies, and the response ends when the connection does.
        let head = format!(
            "{method} {target} HTTP/1.0\r\nHost: localhost\r\nContent-Type: {content_type}\r\n\
             Content-Length: {}\r\n\r\n",
            body.len()
        );
        // A node may refuse a request before it has read all of it, and its answer says more
        // than the error of the socket would.
        let _ = stream
            .write_all(head.as_bytes())
            .and_then(|()| stream.write_all(body));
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
        Err(match serde_json::from_slice::<Failure>(&response) {
            Ok(failure) => anyhow!(failure.error),
            Err(_) => anyhow!(
                "the node answered with HTTP status {status}; is it another version of ringdns?"
            ),
        })
    }

    fn connect(&self) -> Result<impl Read + Write + use<>> {
        let folder = ringdns_node::data_folder(self.data.clone())?;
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

fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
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
