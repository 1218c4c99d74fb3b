//! The checker. It alone sees every node.

pub mod answers;
pub mod commits;
pub mod history;
pub mod ledger;
pub mod oracle;
pub mod promises;
pub mod recollection;
pub mod recovery;
pub mod requests;
mod settled;
pub mod zones;
