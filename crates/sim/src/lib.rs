//! Many ringdns cores on a deterministic virtual network.
