//! The ringdns daemon.

pub mod dns;
pub mod socket;
