//! A ring of any size in 64 KiB.

use std::array::from_fn;
use std::sync::LazyLock;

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

/// The gaps between hashed ids are uneven, and the printed algorithm's speed depends on that. So
/// each block of 64 nodes lies at the points of one of these random layouts, in 2^-32 of the block.
static LAYOUTS: LazyLock<[[u32; 64]; 256]> = LazyLock::new(|| {
    from_fn(|layout| {
        let mut points = from_fn(|node| (mix((layout * 64 + node + 1) as u64) >> 32) as u32);
        points.sort_unstable();
        points
    })
});

#[derive(Debug, Clone, Copy)]
pub(super) struct Ring {
    pub nodes: u64,
    pub salt: u64,
    layouts: &'static [[u32; 64]; 256],
}

impl Ring {
    pub fn new(nodes: u64, seed: u64) -> Self {
        Self {
            nodes,
            salt: mix(seed.wrapping_add(1)),
            layouts: &LAYOUTS,
        }
    }

    fn layout(self, block: u64) -> &'static [u32; 64] {
        &self.layouts[(mix(block ^ self.salt) >> 56) as usize]
    }

    pub fn successor(self, node: u64) -> u64 {
        if node + 1 < self.nodes { node + 1 } else { 0 }
    }

    /// How many fingers lie beyond the successor.
    pub fn fingers(self) -> u32 {
        self.nodes.ilog2().max(1)
    }

    /// The point that a finger aims at: its block, then 32 bits within that.
    /// Finger 0 is half the ring away, finger 1 a quarter, and so on.
    pub fn aim(self, node: u64, index: u32) -> u64 {
        let (block, length) = (node / 64, self.nodes << 26);
        let own = block << 32 | u64::from(self.layout(block)[node as usize % 64]);
        let point = own.min(length - 1) + (length >> 1 >> index);
        point.checked_sub(length).unwrap_or(point)
    }

    pub fn first_from(self, point: u64) -> u64 {
        let block = point >> 32;
        let within = self.layout(block).partition_point(|&at| at < point as u32);
        let node = block * 64 + within as u64;
        if node < self.nodes { node } else { 0 }
    }

    pub fn finger(self, node: u64, index: u32) -> u64 {
        self.first_from(self.aim(node, index))
    }
}
