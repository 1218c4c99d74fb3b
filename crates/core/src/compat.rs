//! Released items that now have another name, or that the core itself no longer needs.

use crate::record::{Name, VersionEntry};
use crate::replica::{Replica, Token};

/// One entry of a version vector.
pub type Mark = VersionEntry;

/// A token: the position of a name on the ring.
pub type Place = Token;

impl Replica {
    /// The name's token. It depends on the zones that this replica knows.
    pub fn place(&self, name: &Name) -> Token {
        self.token(name)
    }
}
