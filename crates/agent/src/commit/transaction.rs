//! What a request sees and may do while its group is drafted.

use ringdns_core::{
    Change, ChangeError, Delta, Draft, Identity, NodeId, Record, Repeat, Replica, Write,
};

use crate::survey::Survey;

/// Something that wants to write: a command, an UPDATE, an import, the node's own records.
pub trait Request {
    /// Checks what it must and makes its changes, and keeps the outcome for its acknowledgement.
    ///
    /// No other local write comes between its steps. The transaction already shows the writes of
    /// `survey`, which is what the ring holds of the names that the request was submitted with.
    fn apply(&mut self, transaction: &mut Transaction<'_>, survey: Survey);

    /// Whether its client has given up. Such a request is dropped if it still waits for lookups,
    /// where later requests overtake it: it would otherwise overwrite what they wrote.
    fn is_abandoned(&self) -> bool {
        false
    }
}

/// Signs changes into a draft. It lets a driver spread the signing over threads.
pub(super) type Signer<'a> =
    &'a dyn Fn(&mut Draft, &[Change], Repeat) -> Result<usize, ChangeError>;

/// The draft that the requests of one commit share.
pub struct Transaction<'a> {
    draft: Draft,
    author: &'a Identity,
    signer: Signer<'a>,
    ready_made: Delta,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(replica: Replica, author: &'a Identity, signer: Signer<'a>) -> Self {
        Self {
            draft: Draft::new(replica),
            author,
            signer,
            ready_made: Delta::default(),
        }
    }

    /// The records, with every earlier request applied.
    pub fn replica(&self) -> &Replica {
        self.draft.replica()
    }

    pub fn author(&self) -> NodeId {
        self.author.id()
    }

    /// Lets later changes see writes that other nodes hold. They are not stored here.
    pub fn consult(&mut self, writes: &[Write]) {
        self.draft.consult(writes.iter().cloned());
    }

    /// Until the next call, writes also withdraw these live records of the node's former id.
    pub(crate) fn withdraw_former(&mut self, former: Option<(NodeId, Vec<Record>)>) {
        self.draft.withdraw_former(former);
    }

    /// Makes all of the changes or none. Returns how many names were written.
    pub fn apply(&mut self, changes: &[Change], repeat: Repeat) -> Result<usize, ChangeError> {
        (self.signer)(&mut self.draft, changes, repeat)
    }

    /// As `apply`, with the same result, but nothing is written.
    pub fn rehearse(&self, changes: &[Change], repeat: Repeat) -> Result<usize, ChangeError> {
        (self.signer)(&mut Draft::new(self.replica().clone()), changes, repeat)
    }

    /// Takes an administrator's writes, all or none. Returns how many came into force.
    pub fn admit(&mut self, writes: Vec<Write>) -> Result<usize, ChangeError> {
        self.draft.admit(writes)
    }

    /// Commits writes that were made elsewhere, unchecked. Simulations use it to tell lies.
    pub fn include(&mut self, delta: Delta) {
        self.ready_made.added.extend(delta.added);
        self.ready_made.dropped.extend(delta.dropped);
    }

    pub(super) fn finish(mut self) -> Delta {
        let mut delta = self.draft.finish();
        delta.added.append(&mut self.ready_made.added);
        delta.dropped.append(&mut self.ready_made.dropped);
        delta
    }
}
