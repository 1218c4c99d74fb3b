//! Every setting of a node, each declared once.
//!
//! A declaration gives the field of [`Config`], the key in the config file, the flag, the
//! `RINGDNS_*` variable, the help, and the entry in `docs/reference/settings.md`:
//!
//! ```text
//! /// The first paragraph is the help.
//! ///
//! /// Further paragraphs are only in the reference.
//! field_name: Type = "default, as a flag would give it" { option: value, ... }
//! ```
//!
//! The options are the methods of [`Setting`]. A `Vec` is repeatable, and
//! a `bool` with no `value_name` is a switch. With no `=`, the default is the type's own.
//!
//! Every user of a host can read a process's arguments, so a setting names the file that holds a
//! secret, and never holds the secret itself.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use ringdns_core::AdminKey;

use super::declare::settings;
use super::sections::{AllowTransfer, AllowUpdate, Follow, Notify};
use super::*;
use crate::model::Registration;

settings! {
    flags {
        /// Where the node keeps its state; made if missing.
        ///
        /// If `XDG_DATA_HOME` is set, the default is `ringdns` in that folder.
        data: Option<PathBuf> { value_name: "DIR", when_unset: "~/.local/share/ringdns" }

        /// A zone to create if the cluster lacks it.
        ///
        /// Relative names belong to the first.
        zone: Vec<ZoneName> = "mesh.internal" { value_name: "NAME", alias: "zones" }

        /// The node publishes its addresses at `LABEL.node.<first zone>`.
        ///
        /// A label has 1 to 63 letters, digits and inner hyphens.
        name: Option<NodeName> { value_name: "LABEL", when_unset: "the host name" }

        /// Where to answer DNS, on UDP and TCP.
        dns: Vec<SocketAddr> = "127.0.0.1:5300" { value_name: "ADDR:PORT" }

        /// Where to talk to other nodes, on UDP.
        peer: Option<SocketAddr> {
            value_name: "ADDR:PORT",
            when_unset: format!("every address, port {DEFAULT_PEER_PORT}"),
        }

        /// Where to serve the API, the dashboard and /metrics.
        http: Option<SocketAddr> {
            value_name: "ADDR:PORT",
            when_unset: format!("{DEFAULT_HTTP}, if that is free"),
        }

        /// A further host name under which --http is reached, as through a proxy.
        ///
        /// A port in it is ignored.
        http_host: Vec<String> { value_name: "NAME" }

        /// A node of the cluster to join, retried while it is down.
        ///
        /// The port defaults to 7653. All nodes may have the same list, even if it names the node
        /// itself.
        join: Vec<Seed> { value_name: "HOST[:PORT]" }

        /// The key that all nodes of the cluster share.
        key_file: Option<PathBuf> { value_name: "FILE", when_unset: "one made in the data folder" }

        /// Accept only writes that this administrator's grants cover.
        ///
        /// This is the public key that `ringdns admin keygen` prints.
        admin_key: Option<AdminKey> { value_name: "PUBLIC", when_unset: "accept all" }

        /// How many nodes hold each name: all, or from 1 to 8.
        replicas: Replicas = "all" { value_name: "all|N" }

        /// The longest that a name held by other nodes is cached, if its TTL allows.
        lookup_cache_seconds: u32 = "2" { value_name: "N" }

        /// How many threads answer DNS.
        ///
        /// They are counted for each `dns` address, and may be at most 1,024.
        threads: Option<NonZeroUsize> { value_name: "N", when_unset: "one for each core" }

        /// Never look for nodes on the local link, nor announce this one.
        no_discovery: bool {}

        /// An address to publish for this node.
        ///
        /// At most 16 can be given.
        advertise: Vec<IpAddr> { value_name: "ADDR", when_unset: "those of the peer port" }

        /// Timing for ordinary links, or for slow and lossy ones; the same on all nodes.
        profile: Profile = "lan" { value_name: "lan|radio" }

        /// How much to log to standard error: off, error, warn, info or debug.
        log: LogLevel = "info" { value_name: "LEVEL" }

        /// UDP replies a second for each public network; 0 for no limit.
        ///
        /// A network is an IPv4 /24 or an IPv6 /56.
        rate_limit: Option<u32> { value_name: "N", when_unset: DEFAULT_RATE_LIMIT }

        /// Open DNS connections for each --dns address.
        ///
        /// One more displaces the one that has been quiet longest.
        max_tcp_connections: Option<NonZeroUsize> {
            value_name: "N",
            when_unset: DEFAULT_MAX_TCP_CONNECTIONS,
        }

        /// A resolver to ask about names in no served zone.
        ///
        /// The port defaults to 53.
        forward: Vec<Upstream> { value_name: "ADDR[:PORT]", when_unset: "refuse them" }

        /// Clients whose queries are forwarded, besides this host's loopback.
        ///
        /// Give an address, or a network such as `10.0.0.0/8`.
        forward_allow: Vec<Clients> { value_name: "NETWORK" }

        /// Memory for forwarded answers; 0 for no cache.
        forward_cache_mib: Option<u16> { value_name: "N", when_unset: DEFAULT_FORWARD_CACHE_MIB }

        /// How long past its TTL an answer is served while no resolver answers.
        forward_stale_seconds: Option<u32> {
            value_name: "N",
            when_unset: DEFAULT_FORWARD_STALE_SECONDS,
        }

        /// TSIG keys that may update and transfer zones, as `tsig-keygen` writes them.
        ///
        /// A key that no `[[allow-update]]` or `[[allow-transfer]]` section names may update and
        /// transfer every zone.
        tsig_key_file: Vec<PathBuf> { value_name: "FILE" }

        /// Whether a TSIG signature's time must match this host's clock: auto, strict or ignore.
        ///
        /// `strict` requires that. `ignore` also accepts a time that is not much earlier than the
        /// newest that the key has signed since the node started. `auto` is `ignore` while the
        /// clock is unset, and otherwise `strict`.
        tsig_clock: TsigClock = "auto" { value_name: "MODE" }

        /// Whether a secondary may be sent only what changed.
        ///
        /// If false, every IXFR gets the whole zone.
        ixfr: bool = "true" { value_name: "true|false" }
    }

    sections {
        /// A live record: one that is served only while this node is in reach and its check passes.
        ///
        /// | key | if left out | meaning |
        /// |---|---|---|
        /// | `name`, `type` | required | The record's name and type. |
        /// | `value` | required | One record's data, in zone-file text. |
        /// | `ttl` | 5 | In seconds. |
        /// | `check` | always healthy | `tcp:HOST:PORT`, or an `http://` URL that must give a 2xx or 3xx status. |
        /// | `interval-ms` | 1000 | From the start of one check to the next; 100 to 3,600,000. |
        /// | `timeout-ms` | 1000 | How long one check may take; 100 to 3,600,000. |
        register: Registration;

        /// Who may send dynamic updates. A section needs `key`, `from` or both.
        ///
        /// | key | if left out | meaning |
        /// |---|---|---|
        /// | `key` | signed or not | The name of a TSIG key. |
        /// | `from` | any address | Addresses or networks. |
        /// | `names` | all | Full names. Each covers itself and everything below it. |
        /// | `types` | all | Record types. |
        allow_update: AllowUpdate;

        /// Who may transfer zones. A section needs `key`, `from` or both.
        ///
        /// | key | if left out | meaning |
        /// |---|---|---|
        /// | `key` | signed or not | The name of a TSIG key. |
        /// | `from` | any address | Addresses or networks. |
        /// | `zones` | all | Full names. Each covers itself and everything below it. |
        allow_transfer: AllowTransfer;

        /// Secondaries that get a NOTIFY when a zone changes. It needs `replicas = "all"`.
        ///
        /// | key | if left out | meaning |
        /// |---|---|---|
        /// | `to` | required | Addresses, each with an optional port. |
        /// | `zones` | all | The zones to notify them of. |
        /// | `key` | unsigned | The name of a TSIG key. |
        notify: Notify;

        /// A zone to keep equal to its copy on another server. It needs `replicas = "all"`.
        ///
        /// | key | if left out | meaning |
        /// |---|---|---|
        /// | `zone` | required | The zone's name. |
        /// | `primary` | required | Addresses, each with an optional port. Each is asked. |
        /// | `key` | unsigned | The name of a TSIG key. |
        follow: Follow;
    }
}
