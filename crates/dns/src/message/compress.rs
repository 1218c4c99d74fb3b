//! Name compression (RFC 1035 section 4.1.4).

use crate::wire;

/// How many suffixes are remembered. Later names are still compressed, but never pointed to.
const CAPACITY: usize = 128;
const POINTER: u16 = 0xc000;

/// Which earlier names a compression pointer may point to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reuse {
    /// For owners, which may take on the letter case of the question.
    AnyCase,
    /// For names in record data, which are served as they were written.
    SameCase,
    /// For data in which RFC 3597 section 4 forbids compression.
    Never,
}

/// Where the names written so far, and their suffixes, start.
pub(super) struct Compressor {
    offsets: [u16; CAPACITY],
    /// Uncompressed lengths, which rule out most candidates.
    lengths: [u8; CAPACITY],
    count: usize,
}

impl Compressor {
    pub(super) fn new() -> Self {
        Self {
            offsets: [0; CAPACITY],
            lengths: [0; CAPACITY],
            count: 0,
        }
    }

    /// Splits a name that is about to be appended to `message` into bytes to copy and a pointer.
    pub(super) fn compress<'n>(
        &mut self,
        message: &[u8],
        name: &'n [u8],
        reuse: Reuse,
    ) -> (&'n [u8], Option<u16>) {
        let known = self.count;
        for suffix in wire::suffixes(name).take_while(|suffix| suffix.len() > 1) {
            let labels = &name[..name.len() - suffix.len()];
            let earlier = (0..known).find(|&index| {
                reuse != Reuse::Never
                    && usize::from(self.lengths[index]) == suffix.len()
                    && is_written_at(message, self.offsets[index].into(), suffix, reuse)
            });
            if let Some(index) = earlier {
                return (labels, Some(POINTER | self.offsets[index]));
            }
            let offset = message.len() + labels.len();
            if self.count < CAPACITY && offset <= usize::from(!POINTER) {
                self.offsets[self.count] = offset as u16;
                self.lengths[self.count] = suffix.len() as u8;
                self.count += 1;
            }
        }
        (name, None)
    }

    /// Forgets the names that were cut off when the message shrank to `length`.
    pub(super) fn truncate(&mut self, length: usize) {
        self.count = self.offsets[..self.count].partition_point(|&at| usize::from(at) < length);
    }
}

fn is_written_at(message: &[u8], mut at: usize, mut name: &[u8], reuse: Reuse) -> bool {
    loop {
        while message[at] >= 0xc0 {
            at = usize::from(u16::from_be_bytes([message[at], message[at + 1]]) & !POINTER);
        }
        if message[at] != name[0] {
            return false;
        }
        if name[0] == 0 {
            return true;
        }
        let (label, rest) = name.split_at(1 + usize::from(name[0]));
        let written = &message[at..at + label.len()];
        if written != label && !(reuse == Reuse::AnyCase && written.eq_ignore_ascii_case(label)) {
            return false;
        }
        (at, name) = (at + label.len(), rest);
    }
}
