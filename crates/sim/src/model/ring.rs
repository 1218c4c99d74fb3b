//! A ring that takes no memory.

/// SplitMix64's finaliser.
pub(super) fn mix(value: u64) -> u64 {
    let value = value.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

/// A number below `bound`, from the top half of a hash.
pub(super) fn below(bound: u64, hash: u64) -> u64 {
    ((hash >> 32) * bound) >> 32
}

pub(super) fn is_lost(loss: f64, draw: u64) -> bool {
    loss > 0.0 && (mix(draw) >> 11) as f64 / ((1_u64 << 53) as f64) < loss
}

/// The ring is cut into equal slots, and node `i` lies at a hashed point of slot `i`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ring {
    pub nodes: u64,
    pub salt: u64,
}

impl Ring {
    pub fn new(nodes: u64, seed: u64) -> Self {
        let salt = mix(seed.wrapping_add(1));
        Self { nodes, salt }
    }

    /// In 2^-32 of a slot.
    fn offset(self, node: u64) -> u64 {
        mix(node ^ self.salt) >> 32
    }

    fn wrap(self, node: u64) -> u64 {
        node.checked_sub(self.nodes).unwrap_or(node)
    }

    pub fn successor(self, node: u64) -> u64 {
        self.wrap(node + 1)
    }

    /// How many fingers lie beyond the successor.
    pub fn fingers(self) -> u32 {
        self.nodes.ilog2().max(1)
    }

    /// Finger 0 is half the ring away, finger 1 a quarter, and so on.
    pub fn finger(self, node: u64, index: u32) -> u64 {
        let point = (node << 32 | self.offset(node)) + (self.nodes << 31 >> index);
        let slot = self.wrap(point >> 32);
        self.wrap(slot + u64::from(self.offset(slot) < point & 0xffff_ffff))
    }
}
