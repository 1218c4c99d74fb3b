//! The record rules, through the public interface.

mod conflicts;
mod drafts;
mod floors;
mod laws;
mod listing;
mod owned;
mod promises;
mod revocations;
mod roll_out;
mod settling;
mod site;
mod trust;
mod ttls;
