//! The ringdns daemon: settings, the data folder, the store, sockets and the control API.

pub mod api;
pub mod backup;
mod config;
mod daemon;
mod discovery;
pub mod dns;
pub mod doctor;
mod engine;
mod files;
mod folder;
mod http;
mod interfaces;
mod interop;
mod keyring;
mod lookups;
mod own;
mod secret;
mod seeds;
pub mod socket;
mod store;
mod trust;

pub use config::{Config, LogLevel, NodeName, Profile, Replicas, ZoneName};
pub use daemon::run;
pub use folder::{HTTP_TOKEN, connect_control, data_folder};
pub use http::{DemoFailure, serve_demo};
pub use secret::{AdminSecret, Secret};
pub use seeds::Seed;

/// The type whose presence makes a name the apex of a zone.
const SOA: u16 = 6;
