//! The DNS listeners on loopback.

mod forwarding;
mod serving;
mod support;
