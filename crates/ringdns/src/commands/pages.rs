//! `ringdns dashboard` and `ringdns demo`.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::sync::Arc;

use anyhow::{Context, Result};
use ringdns_node::api::Status;
use ringdns_node::socket::ListenError;
use ringdns_node::{DemoFailure, serve_demo};
use ringdns_sim::demo::{Demo, DemoError};

use super::status;
use crate::output;

const DEMO_PORT: u16 = 8054;

#[derive(clap::Args)]
pub struct DemoArgs {
    /// Where to serve the page [default: 127.0.0.1:8054, or any free port if that is taken]
    #[arg(long, value_name = "ADDR:PORT")]
    http: Option<SocketAddr>,
}

pub fn dashboard(status::Args { node, format }: &status::Args) -> Result<()> {
    let status: Status = node.get("/v1/status")?;
    let page = match node.url() {
        Some(url) => format!("http://{}{}/", url.host, url.path),
        None => page_at(status.listen.http.context(
            "this node serves no HTTP, as its port was taken; restart it with another --http",
        )?),
    };
    // A browser sends the part after the # to no server.
    let link = format!("{page}#token={}", node.token()?);
    let value = serde_json::json!({"url": link});
    format.print(&value, |out, _| writeln!(out, "{link}"))?;
    output::note("whoever has this link can read and change the records, so keep it to yourself");
    Ok(())
}

pub fn demo(args: &DemoArgs) -> Result<()> {
    let loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let bind = |address| {
        TcpListener::bind(address).map_err(|error| ListenError::new("HTTP", address, error))
    };
    let listener = match args.http {
        Some(address) => bind(address)?,
        None => bind(loopback(DEMO_PORT)).or_else(|_| bind(loopback(0)))?,
    };
    let page = page_at(listener.local_addr()?);
    output::print(|out| writeln!(out, "{page}"))?;
    output::note("open that in a browser; Ctrl-C stops the demo");
    let demo = Demo::default();
    let respond = move |request: &[u8]| {
        demo.respond(request).map_err(|error| match error {
            DemoError::Invalid(cause) => DemoFailure::Invalid(cause),
            DemoError::Forgotten => DemoFailure::Gone(error.to_string()),
        })
    };
    Ok(serve_demo(listener, Arc::new(respond))?)
}

/// The URL of a listener. Loopback replaces the wildcard address, which no browser can open.
fn page_at(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    format!("http://{address}/")
}
