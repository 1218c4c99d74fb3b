//! What the daemon takes from the operating system. All of its unsafe code is in here.

pub(crate) mod clock;
pub(crate) mod files;
#[allow(unsafe_code)]
pub(crate) mod heap;
pub mod http_client;
pub(crate) mod interfaces;
pub mod socket;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Bytes from the operating system's random number generator.
pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system's generator blocks, and does not fail");
    bytes
}

/// Locks a mutex even if it is poisoned. A panic already stops the node, and the other threads
/// should still store what they can.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
