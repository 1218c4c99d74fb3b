//! The records that a node keeps up by itself: its node record, and its live records.
//!
//! A reconciliation pass compares what should be published with what is, and writes the difference.
//! So a rename, a new address, a failed check, a new id and a record that somebody removed are all
//! one case, and a restart with nothing changed writes nothing.

mod instance;
mod pass;
mod provenance;
mod reconciler;
mod registrations;
mod takeover;
mod wanted;

use std::sync::Arc;

pub use self::instance::{Check, Health, Instance, Selector, check_limits};
pub use self::pass::{Pass, node_record_name};
pub use self::provenance::Provenance;
use self::reconciler::PassReport;
pub(crate) use self::reconciler::Reconciler;
pub use self::registrations::RegistryError;
pub(crate) use self::registrations::{EditStep, Registrations, RegistryEdit};
pub(crate) use self::takeover::Takeover;

/// The node's registrations, and how publishing its records went.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RegistryStatus {
    pub instances: Arc<Vec<Instance>>,
    pub last_pass: Arc<PassReport>,
}
