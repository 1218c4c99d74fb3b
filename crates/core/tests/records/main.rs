//! The record rules, through the public interface.

mod conflicts;
mod drafts;
mod laws;
mod listing;
mod owned;
mod promises;
mod roll_out;
mod settling;
mod site;
mod trust;
mod ttls;
