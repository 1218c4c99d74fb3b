//! The writes that a node holds, and how they change.
//!
//! A user's [`Change`] becomes signed writes in a [`Draft`]. Those, and writes from peers, enter a
//! [`Replica`] by a merge, whose [`Delta`] tells the store what to do. What a name serves, its
//! view, is worked out from the held writes on demand.
//!
//! The writes are kept in a Merkle trie, in the order of their names' [`Token`]s. So two nodes can
//! compare any [`RangeSet`] of tokens by hash.

mod absences;
mod basis;
mod carry;
mod change;
mod claims;
mod compose;
mod conflicts;
mod delta;
mod draft;
mod editor;
mod evidence;
mod key;
mod landmarks;
mod ledger;
mod member;
mod merge;
mod owned_index;
mod range_set;
mod rescue;
mod scoped;
mod serial_floors;
mod state;
mod succession;
mod summary;
mod trie;
mod view;
mod write_set;

pub(crate) use absences::{Absences, Gap};
pub use change::{Change, ChangeError, Edit, Owned, Repeat};
pub(crate) use claims::{Accusation, Claims, MAX_ACCUSATIONS};
pub use conflicts::{BIND_RECORDS_PER_TYPE, Conflict, Hidden, Reason};
pub use delta::Delta;
pub use draft::Draft;
pub use key::Token;
pub(crate) use key::{Key, Prefix, name_key, point_of, token_of};
pub use landmarks::Occlusion;
pub use member::Member;
pub(crate) use range_set::RangeSet;
pub(crate) use rescue::Exposure;
pub(crate) use scoped::ScopedTrie;
pub use serial_floors::SerialFloors;
pub(crate) use serial_floors::raised_floors;
pub use state::Replica;
pub(crate) use trie::TrieEntry;
