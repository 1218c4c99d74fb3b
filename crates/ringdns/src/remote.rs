//! `--url`, and where its token comes from. No flag takes the token itself, since every user of a
//! machine can read a process's arguments.

use std::net::{Ipv6Addr, TcpStream, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use ringdns_node::{HTTP_TOKEN, Secret};

const DEFAULT_PORT: u16 = 8053;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default, clap::Args)]
pub struct Remote {
    /// Reach the node at its --http address, with a token from --token-file or RINGDNS_TOKEN
    #[arg(long, env = "RINGDNS_URL", value_name = "URL")]
    url: Option<Url>,
    /// A copy of http.token from that node's data folder
    #[arg(long, env = "RINGDNS_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Url {
    /// The host and the port.
    pub host: String,
    /// What a proxy puts before the routes, with no last slash.
    pub path: String,
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

impl Remote {
    /// The URL to use, if any. A `--data` flag beats a URL that only comes from the environment.
    pub fn url(&self, data: Option<&Path>) -> Option<&Url> {
        let inherited_url = variable("RINGDNS_URL").and_then(|url| url.parse().ok());
        let inherited_data = variable("RINGDNS_DATA").map(PathBuf::from);
        let has_data_flag = data.is_some() && data != inherited_data.as_deref();
        let yields = has_data_flag && self.url == inherited_url;
        self.url.as_ref().filter(|_| !yields)
    }

    /// Finds the API token. The default folder's is never sent to a URL, which may be another
    /// machine's.
    pub fn token(&self, data: Option<&Path>) -> Result<String> {
        let way_out = format!("The token is in {HTTP_TOKEN} in the node's data folder.");
        let in_folder = || -> Result<Secret> {
            let folder = crate::installed::data_folder(data.map(Into::into))?;
            Secret::load(&folder.join(HTTP_TOKEN), &way_out)
        };
        let token = match (&self.token_file, variable("RINGDNS_TOKEN")) {
            _ if self.url(data).is_none() => in_folder()?,
            (Some(file), _) => Secret::load(file, &way_out)?,
            (None, Some(text)) => Secret::parse(&text)
                .map_err(|cause| anyhow!("RINGDNS_TOKEN holds no token: {cause}. {way_out}"))?,
            (None, None) if data.is_some() => in_folder()?,
            (None, None) => {
                bail!("--url needs a token: pass --token-file, or set RINGDNS_TOKEN. {way_out}")
            }
        };
        Ok(token.reveal().trim_end().into())
    }
}

impl Url {
    pub fn connect(&self) -> Result<TcpStream> {
        let unreachable = || format!("cannot reach the node at http://{}", self.host);
        let mut result = Err(std::io::ErrorKind::AddrNotAvailable.into());
        for address in self.host.to_socket_addrs().with_context(unreachable)? {
            result = result.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
        }
        result.with_context(unreachable)
    }
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (rest, default_port) = match text.split_once("://") {
            None => (text, DEFAULT_PORT),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => (rest, 80),
            Some(_) => return Err("only http:// is spoken; for encryption, use an SSH tunnel"),
        };
        let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let is_odd = |c: char| !c.is_ascii_graphic() || "@?#".contains(c);
        if host.is_empty() || rest.contains(is_odd) || host.parse::<Ipv6Addr>().is_ok() {
            return Err("expected http://HOST:PORT, with an IPv6 address in brackets");
        }
        let host = match host.rsplit_once(':').filter(|_| !host.ends_with(']')) {
            Some((_, port)) if port.parse::<u16>().is_err() => return Err("the port is not valid"),
            Some(_) => host.into(),
            None => format!("{host}:{default_port}"),
        };
        let path = path.trim_end_matches('/').into();
        Ok(Self { host, path })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_read_as_people_type_them() {
        for (text, host, path) in [
            ("http://127.0.0.1:1/", "127.0.0.1:1", ""),
            ("HTTP://a.example/dns/", "a.example:80", "/dns"),
            ("[::1]", "[::1]:8053", ""),
            ("a.example:9", "a.example:9", ""),
        ] {
            let url: Url = text.parse().unwrap();
            assert_eq!((url.host.as_str(), url.path.as_str()), (host, path));
        }
        for text in ["https://a", "http://", "::1", "a:b", "u@a", "a/\r\nX: y"] {
            assert!(text.parse::<Url>().is_err(), "{text}");
        }
    }
}
