//! Runs the commands of docs/tutorial.md, each on the host that its prompt names.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use crate::support::network::Network;
use crate::support::{RINGDNS, eventually, succeeds};

const HOSTS: [&str; 3] = ["a", "b", "c"];
/// The test is root already, and has no SSH server. A host's home is named for its address.
const STAND_INS: [(&str, &str); 2] = [
    ("sudo", "exec \"$@\""),
    ("scp", "exec cp -p \"$1\" \"$HOME/../${2%:}/\""),
];

struct Step<'a> {
    host: usize,
    command: &'a str,
    output: Vec<&'a str>,
}

fn steps(page: &str) -> Vec<Step<'_>> {
    let blocks = page.split("```console\n").skip(1);
    let mut steps: Vec<Step> = Vec::new();
    for line in blocks.flat_map(|block| block.split("```").next().unwrap().lines()) {
        let prompt = line.split_once("$ ");
        let host = prompt.and_then(|(host, _)| HOSTS.iter().position(|known| *known == host));
        match (host, prompt) {
            (Some(host), Some((_, command))) => steps.push(Step {
                host,
                command,
                output: Vec::new(),
            }),
            _ => steps.last_mut().unwrap().output.push(line),
        }
    }
    steps
}

/// `...` stands for any words, or on a line of its own for any lines.
fn fits<T: Copy>(shown: &[&str], real: &[T], is_same: &impl Fn(&str, T) -> bool) -> bool {
    match (shown, real) {
        ([], _) => real.is_empty(),
        (["...", rest @ ..], _) => (0..=real.len()).any(|skip| fits(rest, &real[skip..], is_same)),
        ([first, rest @ ..], [item, items @ ..]) => {
            is_same(first, *item) && fits(rest, items, is_same)
        }
        (_, []) => false,
    }
}

fn is_as_shown(shown: &[&str], output: &str) -> bool {
    let is_same_line = |shown: &str, real: &str| {
        let [shown, real] = [shown, real].map(|line| Vec::from_iter(line.split_whitespace()));
        fits(&shown, &real, &|shown: &str, real: &str| shown == real)
    };
    fits(shown, &Vec::from_iter(output.lines()), &is_same_line)
}

fn furnish(tools: &Path) {
    fs::create_dir(tools).unwrap();
    symlink(RINGDNS, tools.join("ringdns")).unwrap();
    for (name, script) in STAND_INS {
        fs::write(tools.join(name), format!("#!/bin/sh\n{script}\n")).unwrap();
        fs::set_permissions(tools.join(name), Permissions::from_mode(0o755)).unwrap();
    }
}

#[test]
#[ignore = "needs root, iproute2 and dig"]
fn the_operations_page_does_what_it_shows() {
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/tutorial.md");
    let page = fs::read_to_string(page).unwrap();
    let network = Network::new(HOSTS.len());
    let scratch = tempfile::tempdir().unwrap();
    let tools = scratch.path().join("bin");
    furnish(&tools);
    let path = format!("{}:{}", tools.display(), std::env::var("PATH").unwrap());
    let homes = [0, 1, 2].map(|host| {
        let address = format!("10.0.0.{}", host + 1);
        let lines = format!("address flush dev eth0\naddress add {address}/24 dev eth0");
        network.configure(host, &lines);
        let home = scratch.path().join(address);
        fs::create_dir(&home).unwrap();
        home
    });

    let mut nodes = [0, 1, 2].map(|host| network.node(host));
    for step in steps(&page) {
        println!("{}$ {}", HOSTS[step.host], step.command);
        let (home, node) = (&homes[step.host], &mut nodes[step.host]);
        let mut shell = network.command(step.host, "sh");
        shell.current_dir(home).env("HOME", home).env("PATH", &path);
        shell.env_remove("XDG_DATA_HOME").arg("-c");
        if let Some(command) = step.command.strip_suffix(" &") {
            shell.arg(format!("exec {command}"));
            node.data = home.join(".local/share/ringdns");
            node.try_start(shell).unwrap();
        } else if step.command == "kill %1; wait" {
            node.stop();
        } else if step.output.is_empty() {
            succeeds(shell.arg(step.command));
        } else {
            shell.arg(format!("exec 2>&1; {}", step.command));
            eventually(step.command, || {
                let output = shell.output().unwrap();
                let text = String::from_utf8(output.stdout).unwrap();
                let is_right = output.status.success() && is_as_shown(&step.output, &text);
                is_right.then_some(()).ok_or(text)
            });
        }
    }
    crate::support::settle(&nodes);
}
