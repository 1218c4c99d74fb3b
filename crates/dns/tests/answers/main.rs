//! Queries against snapshots, with every reply read by a second decoder.

mod ferret;
mod footprint;
mod legality;
mod lookups;
mod protocol;
mod relay;
mod reverse;
mod support;
mod updates;
