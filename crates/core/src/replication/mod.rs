//! Spreading writes: at once by broadcast, and reliably by gossip and anti-entropy.

mod anti_entropy;
mod broadcast;
mod trickle;
mod verify;

pub(crate) use anti_entropy::{AntiEntropy, CompletedPull, PullOrder, PullReason};
pub(crate) use broadcast::{Broadcast, MAX_PUSHED_WRITE_BYTES, Unreachable};
pub(crate) use trickle::Trickle;
pub(crate) use verify::Verified;
