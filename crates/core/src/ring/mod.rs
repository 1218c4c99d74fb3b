//! The Chord ring: who the neighbours are, whether they answer, and how pointers get mended.

mod exchange;
mod identity;
mod lost;
mod probes;
mod stabilise;
mod strays;
mod table;

pub(crate) use lost::LostLinks;
pub(crate) use probes::{Probes, Purpose};
pub(crate) use strays::Strays;
pub(crate) use table::{Peer, SUCCESSORS, Table};
