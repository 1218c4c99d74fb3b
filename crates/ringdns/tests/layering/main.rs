//! Holds the core, the agent and the daemon to their layers, by reading their source.

mod scan;
mod self_test;

use std::fs;
use std::path::Path;

use scan::Rules;

const CORE: Rules = Rules {
    layers: &[
        "record",
        "auth",
        "replica",
        "config",
        "wire",
        "config",
        "event",
        "path",
        "context",
        "event",
        "context",
        "membership",
        "replication",
        "sharding",
        "presence",
        "timer",
        "timer",
        "node",
        "compat",
        "internal",
    ],
    router: Some("node"),
    unsafe_layer: None,
};

const AGENT: Rules = Rules {
    layers: &[
        "pacing",
        "changed_names",
        "address",
        "keyring",
        "history",
        "identity",
        "findings",
        "survey",
        "commit",
        "requests",
        "registry",
        "restore",
        "discovery",
        "serial",
        "view",
        "publisher",
        "source",
        "start",
        "output",
        "agent",
    ],
    router: None,
    unsafe_layer: None,
};

const DAEMON: Rules = Rules {
    layers: &[
        "model",
        "config",
        "sys",
        "storage",
        "peer",
        "engine",
        "dns",
        "registry",
        "diagnosis",
        "http",
        "daemon",
        "api",
        "compat",
        "doctor",
        "internal",
    ],
    router: None,
    unsafe_layer: Some("sys"),
};

#[test]
fn the_core_keeps_to_its_layers() {
    assert_layered("core", &CORE);
}

#[test]
fn the_agent_keeps_to_its_layers() {
    assert_layered("agent", &AGENT);
}

#[test]
fn the_daemon_keeps_to_its_layers() {
    assert_layered("node", &DAEMON);
}

#[track_caller]
fn assert_layered(folder: &str, rules: &Rules) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../{folder}/src"));
    let mut files = vec![];
    list_sources(&root, "", &mut files);
    assert!(files.iter().any(|file| file == "lib.rs"));
    files.sort();
    let violations = files.iter().flat_map(|file| {
        let source = fs::read_to_string(root.join(file)).unwrap();
        let found = scan::violations(rules, file, &source).into_iter();
        found.map(move |(line, what)| format!("crates/{folder}/src/{file}:{line}: {what}\n"))
    });
    let report: String = violations.collect();
    assert!(report.is_empty(), "\n{report}");
}

/// Adds the Rust files in one folder of `root`, and below it, as paths from `root`.
fn list_sources(root: &Path, folder: &str, files: &mut Vec<String>) {
    for entry in fs::read_dir(root.join(folder)).unwrap().map(Result::unwrap) {
        let path = format!("{folder}{}", entry.file_name().display());
        if entry.file_type().unwrap().is_dir() {
            list_sources(root, &format!("{path}/"), files);
        } else if path.ends_with(".rs") {
            files.push(path);
        }
    }
}
