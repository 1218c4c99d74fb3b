//! Many ringdns cores on a deterministic virtual network.
//!
//! [`Network`] hosts the very `Node` that the daemon runs. Nodes learn of each other only through
//! packets; [`check`] alone sees everything. The same seed always gives the same run.

pub mod check;
pub mod field;
mod network;
pub mod records;

pub use network::{
    Disk, Fate, Happening, Host, HostIndex, Links, LogEntry, LogLevel, Network, Packet, Radio,
    RadioSettings, Tally, Totals, Uplink,
};
