//! Plain data types: the JSON of the control API, and what the layers above pass to each other.
//!
//! A field may be added to the JSON; none is renamed or taken away.

mod conflicts;
pub(crate) mod doctor;
mod failure;
mod grants;
mod keys;
mod members;
mod placement;
mod records;
mod registrations;
mod ring;
pub(crate) mod status;
mod watch;

pub use conflicts::*;
pub use failure::*;
pub use grants::*;
pub use keys::*;
pub use members::*;
pub use placement::*;
pub use records::*;
pub use registrations::*;
pub use ring::*;
pub use status::{Clash, Listening, Status};
pub use watch::*;
