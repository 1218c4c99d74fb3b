//! Replicated records: signed writes, and the rules that merge them.

mod change;
mod clock;
mod draft;
pub(crate) mod index;
pub(crate) mod keys;
mod replica;
mod resolve;
mod rrset;
mod view;
pub(crate) mod write;

pub use change::{Change, Edit, Repeat};
pub use clock::{Dot, Mark};
pub use draft::{ChangeError, DEFAULT_TTL, Draft, Refusal};
pub use replica::{Delta, Replica};
pub use rrset::{RRset, Record, comparable_rdata};
pub use view::{Loser, NameView};
pub use write::{Write, WriteError};
