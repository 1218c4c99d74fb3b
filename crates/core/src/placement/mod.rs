//! Placement: which part of the key ring a node holds, and how writes get to their holders.
//!
//! With full replication the arc is the whole ring, and all of this is idle.

mod arc;
mod courier;
mod coverage;
mod gateways;

pub(crate) use arc::Placement;
pub(crate) use courier::Courier;
pub use coverage::Coverage;
pub(crate) use coverage::Knowledge;
