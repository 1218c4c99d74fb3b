//! Other people's servers, set up by the recipes in the manual.

pub use crate::support::Server;
use crate::support::network::Network;

/// The first block of code under a heading.
pub fn recipe(manual: &'static str, heading: &str) -> &'static str {
    let (_, section) = manual.split_once(&format!("## {heading}\n")).unwrap();
    let block = section.split("```").nth(1).unwrap();
    block.split_once('\n').unwrap().1
}

const SECRET: &str = "c2l4dGVlbiBvciBtb3JlIGJ5dGVzIGZvciBhIHRlc3Q=";

/// A recipe for updates or transfers, with the node on host 0 and the other server on host 1.
pub fn interop_recipe(network: &Network, heading: &str) -> String {
    let manual = concat!(
        include_str!("../../../../docs/guides/updates.md"),
        include_str!("../../../../docs/guides/transfers.md"),
    );
    let hosts = [("192.0.2.1", 0), ("192.0.2.2", 1), ("192.0.2.3", 2)];
    let text = recipe(manual, heading).replace("SECRET", SECRET);
    hosts.iter().fold(text, |text, &(address, host)| {
        text.replace(address, &network.ipv4(host).to_string())
    })
}

/// A key file that goes with the recipes.
pub fn key_file(name: &str) -> String {
    format!("key {name} {{ algorithm hmac-sha256; secret \"{SECRET}\"; }};")
}
