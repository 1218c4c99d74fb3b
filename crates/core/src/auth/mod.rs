//! Who may write what, and how much, in a cluster with an administrator's key.
//!
//! Grants and revocations only ever accumulate, and a write is judged by those held. A peer's write
//! that is refused is simply not kept: anti-entropy offers it again once its grant has come.

mod admin;
mod admin_key;
mod policy;
mod quarantine;
pub(crate) mod quota;
mod refusal;
mod revocation;

pub use admin::{Administrator, DEFAULT_QUOTA_BYTES, SignedRevocation};
pub use admin_key::{AdminKey, AdminKeyError};
pub use policy::{Grant, Policy};
pub(crate) use policy::{Permission, PolicyChange, grantee_of};
pub(crate) use quarantine::{Quarantine, needs_grant};
pub(crate) use quota::Admission;
pub use refusal::Refusal;
