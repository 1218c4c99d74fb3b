//! Zone transfers in both directions (RFC 5936, RFC 1995), and NOTIFY (RFC 1996).

mod client;
mod inbound;
mod outbound;
#[cfg(test)]
mod tests;

pub use client::{Call, CallError, Credentials};
pub use inbound::{Diff, Inbound, Received, Soa};
pub use outbound::{History, Outbound};
