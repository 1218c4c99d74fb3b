//! Keeping the gateways, the full replicas of a sharded cluster, up to date.
//!
//! A gateway pulls each token range from its holders now and then. They remember it, and push new
//! writes to it as they come.

use crate::context::Context;
use crate::replica::RangeSet;
use crate::wire::{Contact, Message, SyncRequest};

/// Further gateways get new writes from these, or by their own background scan.
const MAX_GATEWAYS: usize = 8;

/// The gateways that have pulled from this node.
#[derive(Debug, Clone, Default)]
pub(super) struct Gateways {
    /// The latest to be met comes first.
    contacts: Vec<Contact>,
    /// Writes have been pushed to them since the last gossip tick.
    have_been_pushed_to: bool,
}

impl Gateways {
    pub fn remember(&mut self, gateway: Contact) {
        if !self.contacts.contains(&gateway) {
            self.contacts.retain(|other| other.id != gateway.id);
            self.contacts.insert(0, gateway);
            self.contacts.truncate(MAX_GATEWAYS);
        }
    }

    pub fn forget(&mut self, gateway: Contact) {
        self.contacts.retain(|other| *other != gateway);
    }

    /// Notes that there are new writes, and returns whom to push them to.
    pub fn note_new_writes(&mut self, cx: &mut Context) -> Vec<Contact> {
        if !self.contacts.is_empty() {
            self.have_been_pushed_to = true;
            cx.request_trickle_reset();
        }
        self.contacts.clone()
    }

    /// Sends a sync request after pushes, which may be lost, or hold only a part of a burst.
    pub fn tick(&mut self, cx: &mut Context, held: &RangeSet) {
        if std::mem::take(&mut self.have_been_pushed_to) {
            for gateway in &self.contacts {
                let request = SyncRequest {
                    scope: Some(held.clone()),
                    receipt: None,
                    kept: None,
                };
                cx.send(gateway.addr, Message::SyncRequest(request));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{arc, contact, context};

    #[test]
    fn the_latest_gateways_get_one_sync_request_after_new_writes() {
        let (mut cx, mut gateways) = (context(0), Gateways::default());
        (1..=10).for_each(|number| gateways.remember(contact(number)));
        gateways.forget(contact(5));
        assert_eq!(gateways.note_new_writes(&mut cx).len(), 7);
        (0..2).for_each(|_| gateways.tick(&mut cx, &arc(1, 2)));
        assert_eq!(cx.recipients(), [10, 9, 8, 7, 6, 4, 3]);
    }
}
