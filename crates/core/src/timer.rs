//! The node's timers.

/// Everything that a node does because time has passed.
///
/// Each deadline is read from the component that owns it, so no copy here can go stale.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Timer {
    /// A ping is unanswered: resend it, or declare the peer failed.
    Probe,
    /// A push is unacknowledged: resend it, or route round the peer.
    Push,
    /// A step of a lookup is unanswered: ask the next best node.
    Lookup,
    /// A hand-off lacks receipts: ask again, or postpone it.
    HandOff,
    /// Try again to reach an earlier writer of some names.
    Writer,
    /// An anti-entropy request is unanswered: resend it, or abandon the pull.
    Pull,
    /// A catch-up has waited for long enough, or it is time to ask whether names have moved.
    Coverage,
    /// Retry one lost link or seed.
    Reconnect,
    /// Review this node's gap statement, and who is in reach.
    Presence,
    /// Ping some of the members that should lie before the successor.
    Search,
    /// Take the next step round the ring for the address book.
    AddressBook,
    /// Look for live records that their owners lack.
    Orphans,
    /// The gossip tick.
    Gossip,
    /// The predecessor has been quiet for longer than its gossip interval: check it.
    Predecessor,
}

impl Timer {
    /// Timers that are due together fire in this order.
    pub const ALL: [Self; 14] = [
        Self::Probe,
        Self::Push,
        Self::Lookup,
        Self::HandOff,
        Self::Writer,
        Self::Pull,
        Self::Coverage,
        Self::Reconnect,
        Self::Presence,
        Self::Search,
        Self::AddressBook,
        Self::Orphans,
        Self::Gossip,
        Self::Predecessor,
    ];
}
