//! The ringdns daemon.
//!
//! Its modules are layers. Each imports only those above it in this table.
//!
//! | layer | what it holds |
//! |---|---|
//! | `model` | plain types: the JSON of the API |
//! | `config` | plain types: the settings |
//! | `sys` | sockets, interfaces, files, the clock; all unsafe code |
//! | `storage` | the data folder, the store, keys, backups |
//! | `peer` | the transport between nodes, discovery, seeds |
//! | `engine` | the threads that drive the agent, and the published view |
//! | `dns` | listeners, forwarding, updates, transfers |
//! | `registry` | reading registrations, and running their health checks |
//! | `diagnosis` | the doctor's examination of a node, its host and its links |
//! | `http` | the control API and the dashboard |
//! | `daemon` | starts and stops all of them |

mod compat;
mod config;
mod daemon;
mod diagnosis;
pub mod dns;
mod engine;
mod http;
mod model;
mod peer;
mod registry;
mod storage;
mod sys;

pub use compat::{Config, run};
pub use config::{LogLevel, NodeName, Profile, Replicas, Seed, ZoneName};
pub use http::{DemoFailure, serve_demo};
pub use storage::backup;
pub use storage::control_socket::connect_control;
pub use storage::folder::{HTTP_TOKEN, data_folder};
pub use storage::secret::{AdminSecret, Secret};
pub use sys::socket;

/// The JSON of the control API, which is served over HTTP under `/v1/`.
pub mod api {
    pub use crate::model::*;
}

/// `ringdns doctor`: what is wrong with a node, its host or its links, and what to do about it.
pub mod doctor {
    pub use crate::compat::{check_settings, examine_stopped};
    pub use crate::diagnosis::{Finding, MAX_WAIT_SECONDS, Request, Severity, check_port_53};
}

/// What the `ringdns` binary needs beyond the above. It is no public interface, and may change in
/// any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::config::{Config, Flags};
    pub use crate::daemon::run;
    pub use crate::diagnosis::{check_settings, examine_stopped};
    pub use crate::model::status::FullStatus;
    pub use crate::sys::http_client;
}
