//! Real daemons on loopback, driven through the command line. These tests need no root.

#[path = "../support/mod.rs"]
mod support;

mod api;
mod backup;
mod cluster;
mod commands;
mod conflicts;
mod doctor;
mod durability;
mod http;
mod import;
mod interop;
mod lifecycle;
mod live;
mod manual;
mod members;
mod recovery;
mod rotation;
mod serials;
mod sharding;
mod sim;
mod trust;
