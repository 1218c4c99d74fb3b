//! Attesting to who claimed a node name first.

mod namesakes;

pub(crate) use namesakes::FreshClaims;
