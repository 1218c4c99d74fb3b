//! Signed writes, and the rules that resolve them into records.

mod cbor;
mod id;
mod name;
mod reserved;
mod resolve;
mod rrset;
mod shared_bytes;
mod siblings;
mod signing;
mod simple;
mod version_vector;
mod view;
mod write;

pub(crate) use cbor::*;
pub use id::*;
pub use name::*;
pub(crate) use reserved::*;
pub(crate) use resolve::*;
pub use rrset::*;
pub use signing::*;
pub use version_vector::*;
pub use view::*;
pub use write::*;
