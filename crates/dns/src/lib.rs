//! DNS as pure functions for ringdns.
