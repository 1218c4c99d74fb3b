//! What each kind of client request checks and changes, once its names have been looked up.

mod change;
mod update;

pub use change::{Rejected, change};
pub use update::update;
