//! Real `ringdns` processes for tests and benchmarks.

#![allow(dead_code, reason = "each test binary uses its own part")]

pub mod admin;
pub mod doctor;
pub mod network;
mod node;
pub mod relay;
mod server;
pub mod shards;

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::fs;
use std::path::Path;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use ringdns_node::api::Status;

#[allow(unused_imports, reason = "each test binary uses its own part")]
pub use {node::Node, node::exchange, server::Server};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Polls until `check` succeeds. Its last error says why the wait failed.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut check: impl FnMut() -> Result<T, E>) -> T {
    let started = Instant::now();
    loop {
        match check() {
            Ok(value) => return value,
            Err(why) => assert!(
                started.elapsed() < PATIENCE,
                "waited in vain for {what}: {why:?}"
            ),
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()).ok_or("it is still false"));
}

/// Waits until the nodes, and no others, form one ring with one partition id and equal records.
#[track_caller]
pub fn settle<'a>(nodes: impl IntoIterator<Item = &'a Node>) {
    let nodes: Vec<_> = nodes.into_iter().collect();
    eventually("one ring with equal records", || {
        let statuses = statuses(nodes.iter().copied());
        one_ring(&statuses).and(equal_records(&statuses))
    });
}

pub fn statuses<'a>(nodes: impl IntoIterator<Item = &'a Node>) -> Vec<Status> {
    nodes.into_iter().map(Node::status).collect()
}

/// Each node points at its true neighbours, and the partition id names the lowest of them.
pub fn one_ring(statuses: &[Status]) -> Result<(), String> {
    let mut ring: Vec<_> = statuses.iter().collect();
    ring.sort_by_key(|status| &status.id);
    for (node, next) in ring.iter().zip(ring.iter().cycle().skip(1)) {
        let linked = node.successor == next.id && next.predecessor == node.id;
        if !linked || (node.id == next.id && ring.len() > 1) {
            return Err(format!("these are not neighbours: {node:?} {next:?}"));
        }
        if (&node.partition, node.partition_version) != (&ring[0].id, ring[0].partition_version) {
            return Err(format!("{node:?} does not bear the label of {:?}", ring[0]));
        }
    }
    Ok(())
}

pub fn equal_records(statuses: &[Status]) -> Result<(), String> {
    let digests: BTreeSet<_> = statuses.iter().map(|status| &status.digest).collect();
    match digests.len() {
        1 => Ok(()),
        count => Err(format!("there are {count} different digests")),
    }
}

/// A program, inside a network namespace if one is named, with no ringdns settings inherited.
pub fn command(namespace: Option<&str>, program: &str) -> Command {
    let mut command = Command::new(namespace.map_or(program, |_| "ip"));
    if let Some(namespace) = namespace {
        command.args(["netns", "exec", namespace, program]);
    }
    for (variable, _) in std::env::vars_os() {
        if variable.to_string_lossy().starts_with("RINGDNS_") {
            command.env_remove(variable);
        }
    }
    command
}

pub const RINGDNS: &str = env!("CARGO_BIN_EXE_ringdns");

pub fn ringdns(args: &[&str]) -> Command {
    let mut command = command(None, RINGDNS);
    command.args(args);
    command
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn succeeds(command: &mut Command) -> String {
    let output = run(command);
    assert!(output.status.success(), "{command:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// Runs a command that must exit with `code` and print no result, and returns its standard error.
#[track_caller]
pub fn exits_with(code: i32, command: &mut Command) -> String {
    let output = run(command);
    assert_eq!(output.status.code(), Some(code), "{command:?}: {output:?}");
    assert!(output.stdout.is_empty(), "{command:?}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn run(command: &mut Command) -> Output {
    match command.output() {
        Ok(output) => output,
        Err(error) => panic!("cannot run {command:?}: {error}"),
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in: {text}");
    }
}

/// Makes `to` hold just the plain files of `from`.
pub fn copy_folder(from: &Path, to: &Path) {
    if to.exists() {
        fs::remove_dir_all(to).unwrap();
    }
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_file() {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}
