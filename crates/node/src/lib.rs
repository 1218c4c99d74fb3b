//! The ringdns daemon.
