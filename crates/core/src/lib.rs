//! The ringdns protocol as a pure state machine.

mod id;
mod name;
mod records;

pub use id::{Identity, NodeId};
pub use name::{Name, NameError};
pub use records::{Change, Edit, Loser, NameView, RRset, Record, Repeat, comparable_rdata};
