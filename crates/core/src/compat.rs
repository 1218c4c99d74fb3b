//! Released items that now have another name, or that the core itself no longer needs.
//!
//! The aliases are not deprecated, since they are the only public names of their types.

use crate::record::{Name, NameView, VersionEntry, Write};
use crate::replica::{Prefix, Replica, Token};
use crate::wire::PartitionId;

/// A partition id: names a partition by its lowest node id, and has a version.
pub type Label = PartitionId;

/// One entry of a version vector.
pub type Mark = VersionEntry;

/// A token: the position of a name on the ring.
pub type Place = Token;

impl Replica {
    /// The name's token. It depends on the zones that this replica knows.
    pub fn place(&self, name: &Name) -> Token {
        self.token(name)
    }

    /// Each name that has more than one write.
    #[deprecated(note = "count `writes_to` a name, or use `conflicts`")]
    pub fn contested_names(&self) -> impl Iterator<Item = Name> {
        let names = self.trie().range(Prefix::ALL.keys()).by_name();
        let contested = names.filter(|writes| writes.len() > 1);
        contested.map(|writes| writes[0].name())
    }
}

impl Write {
    /// The name's view in a replica that has no administrator, and no other write to the name.
    /// `None` for a reserved name, and for records that depend on who is in reach.
    #[deprecated(note = "use `Replica::view` or `Replica::views`")]
    pub fn lone_view(&self) -> Option<NameView> {
        let mut replica = Replica::new();
        replica.merge([self.clone()]);
        replica
            .view(&self.name())
            .filter(|_| !self.has_owned_values())
    }
}
