//! Replicated records: signed writes, and the rules that merge them.

mod change;
mod clock;
mod dormant;
mod draft;
mod editor;
mod evidence;
pub(crate) mod index;
pub(crate) mod keys;
mod load;
mod merge;
mod owned;
pub(crate) mod places;
mod replica;
pub(crate) mod reserved;
mod resolve;
pub(crate) mod rrset;
pub(crate) mod scoped;
mod siblings;
mod signing;
mod simple;
mod slice;
mod view;
pub(crate) mod write;

pub use change::{Change, Edit, Owned, Repeat};
pub use clock::{Dot, Mark};
pub use draft::{ChangeError, DEFAULT_TTL, Draft, Refusal};
pub use owned::Member;
pub use places::Place;
pub use replica::{Delta, Replica};
pub use rrset::{RRset, Record, comparable_rdata};
pub(crate) use signing::VerifyEach;
pub use signing::Workers;
pub use view::{Loser, NameView};
pub use write::{Write, WriteError};
