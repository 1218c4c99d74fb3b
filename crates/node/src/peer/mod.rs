//! How a node reaches its peers: the sealed UDP transport, discovery on local links, and seeds.

pub(crate) mod discovery;
pub(crate) mod probes;
pub(crate) mod seeds;
mod transport;

pub(crate) use transport::{Opened, Transport};
