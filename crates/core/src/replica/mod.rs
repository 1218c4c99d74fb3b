//! The writes that a node holds, and how they change.

mod absences;
mod change;
mod claims;
mod draft;
mod editor;
mod evidence;
mod key;
mod ledger;
mod load;
mod merge;
mod owned;
mod quarantine;
mod range_set;
mod scoped;
mod state;
mod trie;

pub(crate) use absences::*;
pub use change::*;
pub(crate) use claims::*;
pub use draft::*;
pub(crate) use key::*;
pub use owned::*;
pub use range_set::*;
pub(crate) use scoped::*;
pub use state::*;
pub(crate) use trie::*;
