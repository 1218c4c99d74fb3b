//! One daemon process with its own data folder.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use hickory_proto::op::{Message, Query};
use ringdns_node::api::Status;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{RINGDNS, command, eventually, exits_with, succeeds};

/// Test nodes share this key unless they are given another.
const CLUSTER_KEY: &str = "00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff";

/// The peer port of every node on loopback.
pub const PEER_PORT: u16 = 17653;

/// Killed when dropped. If the test is failing then, its log is printed.
pub struct Node {
    pub data: PathBuf,
    /// Where its DNS and peer ports are. They stay the same when it restarts.
    pub ip: Ipv4Addr,
    /// The `ringdns` that serves, from the next start on, and runs the client commands.
    pub program: String,
    namespace: Option<String>,
    flags: BTreeMap<String, Vec<String>>,
    discovers: bool,
    process: Option<Child>,
    scratch: TempDir,
}

impl Node {
    /// A node on a loopback address of its own, not yet started.
    pub fn new() -> Self {
        let [a, b, c, ..] = RandomState::new().hash_one(()).to_le_bytes();
        let ip = Ipv4Addr::new(127, a.clamp(1, 254), b, c);
        let node = Self::at(ip, None).with("--dns", format!("{ip}:15300"));
        node.with("--peer", format!("{ip}:{PEER_PORT}"))
            .with("--http", format!("{ip}:18053"))
    }

    /// A node on the usual ports of a host in a network namespace, not yet started.
    pub fn in_namespace(namespace: &str, ip: Ipv4Addr) -> Self {
        Self::at(ip, Some(namespace.into())).with("--dns", "[::]:53")
    }

    pub fn started() -> Self {
        Self::new().running()
    }

    fn at(ip: Ipv4Addr, namespace: Option<String>) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let node = Self {
            data: scratch.path().join("data"),
            ip,
            program: RINGDNS.into(),
            namespace,
            flags: BTreeMap::new(),
            discovers: false,
            process: None,
            scratch,
        };
        let key = node.file("shared.key", CLUSTER_KEY);
        let node = node.with("--name", format!("at-{ip}").replace('.', "-"));
        node.with("--key-file", key).with("--threads", "1")
    }

    /// Gives a flag of `serve` a value, in place of any that it had.
    pub fn with(mut self, flag: &str, value: impl ToString) -> Self {
        self.flags.insert(flag.into(), vec![value.to_string()]);
        self
    }

    /// Gives a repeatable flag one more value.
    pub fn and(mut self, flag: &str, value: impl ToString) -> Self {
        self.flags
            .entry(flag.into())
            .or_default()
            .push(value.to_string());
        self
    }

    pub fn without(mut self, flag: &str) -> Self {
        self.flags.remove(flag);
        self
    }

    pub fn discovering(mut self) -> Self {
        assert!(self.namespace.is_some(), "beacons must stay in a namespace");
        self.discovers = true;
        self
    }

    /// The seed need not be running.
    pub fn joining(self, seed: &Self) -> Self {
        let address = seed.flags.get("--peer").map(|peer| peer[0].clone());
        self.and("--join", address.unwrap_or(seed.ip.to_string()))
    }

    #[track_caller]
    pub fn running(mut self) -> Self {
        self.start();
        self
    }

    /// Writes a private file beside the data folder, and returns its path.
    pub fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.scratch.path().join(name);
        fs::write(&path, contents).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        path.to_str().unwrap().into()
    }

    /// The `serve` command that starts this node.
    pub fn serve(&self) -> Command {
        let mut serve = command(self.namespace.as_deref(), &self.program);
        serve.args(["serve", "--data"]).arg(&self.data);
        serve.args((!self.discovers).then_some("--no-discovery"));
        for (flag, values) in &self.flags {
            serve.args(values.iter().flat_map(|value| [flag, value]));
        }
        serve
    }

    /// `ringdns doctor` on this node's host, with the flags that `serve` gets.
    pub fn doctor(&self) -> Command {
        let serve = self.serve();
        let mut doctor = command(None, serve.get_program().to_str().unwrap());
        let doctor_for_serve = |arg| {
            if arg == "serve" {
                "doctor".as_ref()
            } else {
                arg
            }
        };
        doctor.args(serve.get_args().map(doctor_for_serve));
        doctor
    }

    /// Starts the process, and does not wait for it to serve.
    pub fn spawn(&mut self, mut serve: Command) {
        assert!(self.process.is_none(), "the node is already running");
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.log_path());
        serve
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log.unwrap());
        self.process = Some(serve.spawn().unwrap());
    }

    /// Returns once the node serves, or with its log if it exits instead.
    #[track_caller]
    pub fn try_start(&mut self, serve: Command) -> Result<(), String> {
        let earlier_log = self.log().len();
        self.spawn(serve);
        let exit = eventually("the node to start", || match self.exit_status() {
            Some(exit) => Ok(Some(exit)),
            None => self.http("GET", "/healthz", "").map(|_| None),
        });
        exit.map_or(Ok(()), |exit| {
            let log = self.log().split_off(earlier_log);
            assert_eq!(exit.code(), Some(1), "{log}");
            Err(log)
        })
    }

    #[track_caller]
    pub fn start(&mut self) {
        self.try_start(self.serve()).unwrap();
    }

    /// Starts a node that must exit with an error, and returns what it said.
    #[track_caller]
    pub fn refuses_to_start(&mut self) -> String {
        self.try_start(self.serve()).unwrap_err()
    }

    pub fn is_running(&self) -> bool {
        self.process.is_some()
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("the node is running").id()
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    /// Sends a signal such as `TERM`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.pid());
        succeeds(Command::new("sh").args(["-c", &kill]));
    }

    /// SIGTERM, which must end in exit status 0.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal("TERM");
        assert!(self.wait_for_exit().success());
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        eventually("the node to exit", || self.exit_status().ok_or("it runs"))
    }

    fn exit_status(&mut self) -> Option<ExitStatus> {
        let exit = self.process.as_mut()?.try_wait().unwrap()?;
        self.process = None;
        Some(exit)
    }

    fn log_path(&self) -> PathBuf {
        self.scratch.path().join("log")
    }

    /// All that it has logged, over all of its runs.
    pub fn log(&self) -> String {
        fs::read_to_string(self.log_path()).unwrap_or_default()
    }

    /// A client command for this node, such as `["set", "a", "A", "10.0.0.1"]`.
    pub fn cli(&self, args: &[&str]) -> Command {
        let mut command = command(None, &self.program);
        command.args(args).arg("--data").arg(&self.data);
        command
    }

    /// Runs a command that must succeed, and returns its standard output.
    #[track_caller]
    pub fn ok(&self, args: &[&str]) -> String {
        succeeds(&mut self.cli(args))
    }

    /// Runs a command that must exit with 1, and returns its standard error.
    #[track_caller]
    pub fn fails(&self, args: &[&str]) -> String {
        exits_with(1, &mut self.cli(args))
    }

    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&succeeds(self.cli(args).arg("--json"))).unwrap()
    }

    /// One request on the control socket: far cheaper than a process, for polling and for bulk.
    pub fn http(&self, method: &str, target: &str, body: &str) -> io::Result<(u16, String)> {
        exchange(
            ringdns_node::connect_control(&self.data)?,
            method,
            target,
            body,
        )
    }

    #[track_caller]
    pub fn status(&self) -> Status {
        let (_, body) = self.http("GET", "/v1/status", "").unwrap();
        serde_json::from_str(&body).unwrap()
    }

    /// Gives `count` names, `PREFIX0` and up, a TXT record each, in one request.
    #[track_caller]
    pub fn set_many(&self, prefix: &str, count: usize) {
        let set = |n| json!({"op": "set", "name": format!("{prefix}{n}"), "type": "TXT", "values": ["x"]});
        let request = json!({"changes": (0..count).map(set).collect::<Vec<_>>()});
        let (code, body) = self
            .http("POST", "/v1/changes", &request.to_string())
            .unwrap();
        assert_eq!(code, 200, "{body}");
    }

    /// The sorted answers to a DNS query over UDP. A name with no last dot is in `mesh.internal`.
    #[track_caller]
    pub fn resolve(&self, name: &str, rtype: &str) -> Vec<String> {
        let name = if name.ends_with('.') {
            name.into()
        } else {
            format!("{name}.mesh.internal.")
        };
        let mut answers: Vec<String> = match &self.namespace {
            Some(namespace) => {
                let mut dig = command(Some(namespace), "dig");
                dig.args([
                    "-r",
                    "+short",
                    "+tries=10",
                    &format!("@{}", self.ip),
                    &name,
                    rtype,
                ]);
                succeeds(&mut dig).lines().map(String::from).collect()
            }
            None => {
                let answers = self.query(&name, rtype).answers;
                answers.iter().map(|it| it.data.to_string()).collect()
            }
        };
        answers.sort();
        answers
    }

    /// The whole reply to a DNS query over UDP, from a node on loopback.
    #[track_caller]
    pub fn query(&self, name: &str, rtype: &str) -> Message {
        query(self.status().listen.dns[0], name, rtype)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- log of the node at {}\n{}", self.ip, self.log());
        }
    }
}

/// One HTTP request; returns the status and the body.
pub fn exchange(
    mut stream: impl Read + Write,
    method: &str,
    target: &str,
    body: &str,
) -> io::Result<(u16, String)> {
    let headers = format!(
        "Content-Type: application/json\r\nContent-Length: {}",
        body.len()
    );
    let request = format!("{method} {target} HTTP/1.0\r\n{headers}\r\n\r\n{body}");
    stream.write_all(request.as_bytes())?;
    let mut response = String::new();
    stream.read_to_string(&mut response)?;
    let (head, body) = response
        .split_once("\r\n\r\n")
        .ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok((
        head.split(' ').nth(1).unwrap().parse().unwrap(),
        body.into(),
    ))
}

#[track_caller]
fn query(server: SocketAddr, name: &str, rtype: &str) -> Message {
    let mut message = Message::query();
    message.add_query(Query::query(name.parse().unwrap(), rtype.parse().unwrap()));
    let socket = UdpSocket::bind((server.ip(), 0)).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(1)))
        .unwrap();
    let mut reply = [0; 512];
    let length = eventually("a DNS reply", || {
        socket.send_to(&message.to_vec().unwrap(), server)?;
        socket.recv(&mut reply)
    });
    Message::from_vec(&reply[..length]).unwrap()
}
