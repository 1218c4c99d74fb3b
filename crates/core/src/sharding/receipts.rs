//! The receiving side of a hand-off: a receipt goes out only once the writes are on disk.

use std::collections::VecDeque;

use crate::context::Context;
use crate::event::Event;
use crate::replica::RangeSet;
use crate::wire::{Contact, MAX_SENT_RANGES, Message, Receipt};

/// Beyond this many, the oldest is dropped. Its sender will ask again.
const MAX_WAITING: usize = 256;

#[derive(Debug, Clone)]
struct Waiting {
    flush: u64,
    to: Contact,
    nonce: u64,
    ranges: RangeSet,
}

/// The receipts that wait for the caller to flush its disk.
#[derive(Debug, Clone, Default)]
pub(super) struct Receipts {
    last_flush: u64,
    waiting: VecDeque<Waiting>,
}

impl Receipts {
    /// Asks the caller for a flush, after which `to` gets a receipt for these ranges.
    pub fn promise(&mut self, cx: &mut Context, to: Contact, nonce: u64, ranges: RangeSet) {
        if self.waiting.len() >= MAX_WAITING {
            self.waiting.pop_front();
        }
        self.last_flush += 1;
        self.waiting.push_back(Waiting {
            flush: self.last_flush,
            to,
            nonce,
            ranges,
        });
        cx.emit(Event::Flush(self.last_flush));
    }

    /// Sends the receipts that a flush covers, each for the part that is still `held`.
    pub fn release(&mut self, cx: &mut Context, flush: u64, held: &RangeSet) {
        let flushed = self.waiting.partition_point(|it| it.flush <= flush);
        for waiting in self.waiting.drain(..flushed) {
            let receipt = Receipt {
                nonce: waiting.nonce,
                ranges: waiting.ranges.intersection(held).at_most(MAX_SENT_RANGES),
            };
            cx.send(waiting.to.addr, Message::Receipt(receipt));
        }
    }

    /// Drops all waiting receipts, because the writes that they vouch for may be dropped.
    pub fn cancel(&mut self) {
        self.waiting.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{arc, contact, context, expect_message};

    #[test]
    fn a_receipt_waits_for_its_own_flush_and_covers_only_what_is_still_held() {
        let (mut cx, mut receipts) = (context(0), Receipts::default());
        receipts.promise(&mut cx, contact(1), 11, arc(10, 30));
        receipts.promise(&mut cx, contact(2), 22, arc(10, 30));
        assert_eq!(
            (cx.events(), cx.sent()),
            (vec![Event::Flush(1), Event::Flush(2)], vec![])
        );
        receipts.release(&mut cx, 1, &arc(20, 40));
        let receipt = expect_message!(Receipt, cx.sent_one());
        assert_eq!((receipt.nonce, receipt.ranges), (11, arc(20, 30)));
        receipts.cancel();
        receipts.release(&mut cx, 2, &arc(20, 40));
        assert_eq!(cx.sent(), []);
    }
}
