//! How a peer is reached, and at what rate. Every packet that the core sends passes through here.

mod outbox;
mod rtt;
mod window;

pub(crate) use outbox::Outbox;
pub use outbox::Transmit;
pub(crate) use rtt::{RoundTrip, resend_ms};
pub(crate) use window::RequestWindow;
