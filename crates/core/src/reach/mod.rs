//! Who is out of reach, without probing everybody and without a clock.
//!
//! A settled ring skips exactly the nodes that are out of reach, so each node need only say what
//! lies between it and its successor. It says so in a write of its own, which counts only under
//! the label that it names. A heal changes the label, and so voids all such writes at once.

mod book;
mod gaps;
mod search;

pub(crate) use book::Book;
pub(crate) use gaps::Reach;
pub(crate) use search::Search;
