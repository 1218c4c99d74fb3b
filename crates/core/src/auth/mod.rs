//! Who may write what, in a cluster with an administrator's key.

mod admin;
mod policy;

pub use admin::*;
pub use policy::*;
