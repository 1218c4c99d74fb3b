//! Checking the signatures of writes that came from a peer.

use crate::config::Config;
use crate::record::Write;
use crate::replica::Replica;
use crate::wire::Payload;

/// The writes of one message that passed the check.
#[derive(Debug)]
pub(crate) struct Verified {
    pub writes: Vec<Write>,
    /// None failed it.
    pub is_genuine: bool,
}

impl Verified {
    pub fn of<'a>(config: &Config, writes: impl Iterator<Item = &'a [u8]>) -> Self {
        let checked: Vec<_> = writes.map(|bytes| config.verifier.verify(bytes)).collect();
        Self {
            is_genuine: checked.iter().all(Result::is_ok),
            writes: checked.into_iter().flatten().collect(),
        }
    }

    /// Checks a payload's whole writes, and the one that its fragment completed. Writes that the
    /// replica holds already are skipped.
    pub(super) fn of_payload(
        config: &Config,
        replica: &Replica,
        payload: &Payload<'_>,
        assembled: Option<&[u8]>,
    ) -> Self {
        let writes = payload.writes.iter().map(|it| &***it).chain(assembled);
        Self::of(config, writes.filter(|bytes| !replica.holds(bytes)))
    }
}
