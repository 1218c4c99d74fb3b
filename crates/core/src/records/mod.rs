//! Replicated records: signed writes, and the rules that merge them.

mod change;
mod rrset;
mod view;

pub use change::{Change, Edit, Repeat};
pub use rrset::{RRset, Record, comparable_rdata};
pub use view::{Loser, NameView};
