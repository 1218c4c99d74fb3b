//! Keeping each zone's serial from falling.
//!
//! The *count* is what the held writes give: a base, or a higher floor, plus their number. It falls
//! when writes stop counting or are lost. The *mark* is what the node last served, and its driver
//! keeps that on disk. A node serves the count while that rises. Otherwise it goes on from its
//! mark, and is *ahead* until it has attested a floor that makes the count the same everywhere.

mod forced;
mod marks;
mod raiser;

pub use forced::RETRANSFER_ADVICE;
pub use marks::{MAX_SERIAL_MARKS, Serials};
pub(crate) use raiser::Raiser;
