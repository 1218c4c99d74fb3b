//! Real daemons on loopback, driven through the command line. These tests need no root.

#[path = "../support/mod.rs"]
mod support;

mod api;
mod cluster;
mod commands;
mod durability;
mod http;
mod import;
mod interop;
mod lifecycle;
mod live;
mod members;
mod rotation;
mod sharding;
mod sim;
mod trust;
