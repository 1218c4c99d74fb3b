//! Real daemons in network namespaces. These tests need root and Debian's packages, so they run
//! only with `cargo test -p ringdns --test netns -- --ignored`.

#[path = "../support/mod.rs"]
mod support;

mod addresses;
mod clients;
mod discovery;
mod doctor;
mod full_disk;
mod live;
mod operations;
mod package;
mod resolvers;
mod servers;
mod sharding;
mod split;
mod transfers;
mod trust;
mod updates;
