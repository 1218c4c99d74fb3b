//! Spreading writes: at once down the finger tree, and at a gentle pace for ever.

mod assembly;
mod eager;
mod turns;

pub(crate) use eager::Pushes;
pub(crate) use turns::Turns;
