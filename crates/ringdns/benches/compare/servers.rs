//! Each server, set up with one worker and nothing that slows it down, on the loopback interface.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use tempfile::TempDir;

use crate::process::{pinned, poll, seconds_for};
use crate::support::{Node, Server};
use crate::zone::{APEX, Asker, Zone};

pub const KEY_NAME: &str = "bench";
pub const KEY_SECRET: &str = "YSBrZXkgZm9yIHRoZSBiZW5jaG1hcmsgYW5kIG5vIG1vcmU=";

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    #[value(skip)]
    Ringdns,
    /// Another build of ringdns.
    #[value(skip)]
    Baseline,
    #[value(skip)]
    Echo,
    Nsd,
    Knot,
    Bind,
    Dnsmasq,
}

impl Kind {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

pub struct Contender {
    pub kind: Kind,
    pub address: SocketAddr,
    process: Option<Server>,
    command: Command,
    last_label: String,
    /// For ringdns: its data folder and control socket.
    node: Option<Node>,
    folder: TempDir,
}

impl Contender {
    /// A ringdns binary that has the zone's records, and is not yet running.
    pub fn ringdns(kind: Kind, program: &str, zone: &Zone) -> Self {
        let mut node = Node::new();
        node.program = program.into();
        node.start();
        node.ok(&["import", &zone.path("zone")]);
        Self {
            kind,
            ..Self::of_node(node, zone)
        }
    }

    /// Any other server. It has the zone's records, and is not yet running.
    pub fn new(kind: Kind, zone: &Zone) -> Self {
        let mut server = Self::without_command(kind, zone);
        server.command = server.configure(zone);
        server
    }

    /// Stops a node that has the zone's records, and takes it over.
    pub fn of_node(mut node: Node, zone: &Zone) -> Self {
        node.stop();
        let mut server = Self::without_command(Kind::Ringdns, zone);
        let key = node.file("tsig.key", key_statement());
        let node = node.with("--dns", server.address);
        let node = node.with("--tsig-key-file", key);
        (server.command, server.node) = (node.serve(), Some(node));
        server
    }

    fn without_command(kind: Kind, zone: &Zone) -> Self {
        static NEXT_PORT: AtomicU16 = AtomicU16::new(5400);
        Self {
            kind,
            address: ([127, 0, 0, 1], NEXT_PORT.fetch_add(1, Ordering::Relaxed)).into(),
            process: None,
            command: Command::new("false"),
            last_label: format!("h{}", zone.records - 1),
            node: None,
            folder: tempfile::tempdir().unwrap(),
        }
    }

    /// Returns the seconds from the start of the process to an answer for the zone's last name.
    pub fn start(&mut self, cores: &str) -> f64 {
        let log_path = self.folder.path().join("log");
        let log = File::create(&log_path).unwrap();
        let mut command = pinned(cores, &self.command);
        command.stdout(log.try_clone().unwrap()).stderr(log);
        let asker = Asker::new(Duration::from_millis(5));
        seconds_for(|| {
            let process = self.process.insert(Server::start(&mut command));
            poll(Duration::from_millis(1), || {
                let log = || fs::read_to_string(&log_path).unwrap();
                assert!(process.is_running(), "{command:?} ended:\n{}", log());
                asker.has_been_answered(self.address, &self.last_label, self.kind == Kind::Echo)
            });
        })
    }

    pub fn running(mut self, cores: &str) -> Self {
        self.start(cores);
        self
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("it is running").pid()
    }

    /// Waits for the control socket, which opens after the DNS port.
    pub fn node(&self) -> &Node {
        let node = self.node.as_ref().expect("it is ringdns");
        let is_up = || node.http("GET", "/healthz", "").is_ok();
        poll(Duration::from_millis(10), is_up);
        node
    }

    fn configure(&self, zone: &Zone) -> Command {
        let (dir, port) = (self.folder.path().display(), self.address.port());
        fs::copy(zone.path("zone"), format!("{dir}/zone")).unwrap();
        let (program, config) = match self.kind {
            Kind::Ringdns | Kind::Baseline => unreachable!("a node makes its own command"),
            Kind::Echo => {
                let mut echo = Command::new(std::env::current_exe().unwrap());
                echo.arg(format!("--echo={}", self.address));
                return echo;
            }
            Kind::Nsd => (
                "nsd -d -c ",
                format!(
                    "server:\n ip-address: 127.0.0.1@{port}\n server-count: 1\n username: \"\"\n \
                     zonesdir: {dir}\n database: \"\"\n zonelistfile: {dir}/list\n \
                     xfrdfile: {dir}/xfrd\n xfrdir: {dir}\n pidfile: {dir}/pid\n \
                     rrl-ratelimit: 0\n rrl-whitelist-ratelimit: 0\n minimal-responses: yes\n\
                     remote-control:\n control-enable: no\n\
                     zone:\n name: {APEX}\n zonefile: zone\n"
                ),
            ),
            Kind::Knot => (
                "knotd -c ",
                format!(
                    "server:\n listen: 127.0.0.1@{port}\n rundir: {dir}\n udp-workers: 1\n \
                     tcp-workers: 1\n background-workers: 1\n\
                     database:\n storage: {dir}\n\
                     key:\n - id: {KEY_NAME}\n   algorithm: hmac-sha256\n   secret: {KEY_SECRET}\n\
                     acl:\n - id: update\n   key: {KEY_NAME}\n   action: update\n\
                     log:\n - target: stderr\n   any: warning\n\
                     zone:\n - domain: {APEX}\n   file: {dir}/zone\n   acl: update\n   \
                     zonefile-sync: -1\n"
                ),
            ),
            Kind::Bind => (
                "named -f -n 1 -c ",
                format!(
                    "options {{ directory \"{dir}\"; pid-file none; session-keyfile none;
                       listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
                       recursion no; dnssec-validation no; notify no; minimal-responses yes; }};
                     controls {{ }};
                     logging {{ category default {{ null; }}; }};
                     {}
                     zone \"{APEX}\" {{ type primary; file \"zone\";
                       allow-update {{ key {KEY_NAME}; }}; }};",
                    key_statement()
                ),
            ),
            Kind::Dnsmasq => (
                "dnsmasq -k --log-facility=- --conf-file=",
                format!(
                    "port={port}\nlisten-address=127.0.0.1\nbind-interfaces\nno-resolv\nno-hosts\n\
                     user=root\npid-file={dir}/pid\nlocal=/{APEX}/\naddn-hosts={}\n",
                    zone.path("hosts")
                ),
            ),
        };
        fs::write(format!("{dir}/config"), config).unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("exec {program}'{dir}/config'")]);
        shell
    }
}

fn key_statement() -> String {
    format!("key {KEY_NAME} {{ algorithm hmac-sha256; secret \"{KEY_SECRET}\"; }};")
}
