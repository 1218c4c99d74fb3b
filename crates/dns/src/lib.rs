//! The DNS side of ringdns, as functions that touch no socket, clock or file.
//!
//! A [`Snapshot`] answers a [`Query`] by filling in a [`Reply`]. Updates, transfers and signed
//! messages go through [`exchange`] instead. [`text`] and [`zonefile`] read and write records as
//! text.

mod answer;
pub mod exchange;
pub mod import;
pub mod mdns;
mod message;
mod snapshot;
pub mod text;
pub mod transfer;
pub mod tsig;
pub mod update;
mod wire;
pub mod zonefile;

pub use answer::Unresolved;
pub use message::{
    Cookie, CookieSecret, ExtendedError, Fetched, MAX_UDP_REPLY_BYTES, Query, Rcode, Reply,
    ReplyOptions, ReplySummary, Transport, Unusable, UpstreamQuestion,
};
pub use snapshot::{Certainty, Lacking, Snapshot};

/// What the other crates of this workspace need beyond the public items.
///
/// This is no public interface: anything here may change or go in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::snapshot::{SerialMark, ZoneSums};
}
