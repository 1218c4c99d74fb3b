//! DNS as pure functions for ringdns.

pub mod text;
pub mod zonefile;
