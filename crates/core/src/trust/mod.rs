//! Who may write what, in a cluster with an administrator's key.
//!
//! Grants and revocations only ever accumulate, and a write is judged by those held. A write that
//! is refused is simply not kept: repair offers it again once its grant has come.

mod admin;
mod ledger;
mod namesakes;
mod policy;

pub use admin::{AdminKey, AdminKeyError, Administrator, DEFAULT_QUOTA_BYTES};
pub(crate) use ledger::{Ledger, Verdict};
pub(crate) use namesakes::{FreshClaims, accusations};
pub(crate) use policy::{Decree, Standing, grantee_of};
pub use policy::{Grant, Policy};
