//! A node whose disk fills up, or turns read-only.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Node, assert_mentions, settle, succeeds, wait_until};

struct SmallDisk(TempDir);

impl SmallDisk {
    fn mount() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let options = ["-t", "tmpfs", "-o", "size=2m", "tmpfs"];
        succeeds(Command::new("mount").args(options).arg(folder.path()));
        Self(folder)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn fill(&self) {
        let mut ballast = File::create(self.path("ballast")).unwrap();
        let error = io::copy(&mut io::repeat(1), &mut ballast).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::StorageFull);
    }

    /// With `ro` or `rw`.
    fn remount(&self, mode: &str) {
        let options = ["-o", &format!("remount,{mode}")];
        succeeds(Command::new("mount").args(options).arg(self.0.path()));
    }

    fn free(&self) {
        fs::remove_file(self.path("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg(self.0.path()).output();
    }
}

/// A running node with a data folder on the disk.
fn node_on(disk: &SmallDisk, mut node: Node) -> Node {
    node.data = disk.path("data");
    node.running()
}

fn wait_for_the_store(node: &Node) {
    wait_until("the store to work", || node.status().store_error.is_none());
}

#[test]
#[ignore = "needs root, to mount a tmpfs"]
fn a_disk_that_fills_under_a_running_node_gives_no_false_acknowledgement() {
    let disk = SmallDisk::mount();
    let mut node = node_on(&disk, Node::new());
    node.set_many("before", 10);
    disk.fill();
    let value = "x".repeat(250);
    let acknowledged: Vec<bool> = (0..40)
        .map(|n| node.cli(&["set", &format!("n{n}"), "TXT", &value]).output())
        .map(|output| output.unwrap().status.success())
        .collect();
    assert!(acknowledged.contains(&false));

    node.kill();
    node.start();
    assert_eq!(node.resolve("before9", "TXT"), ["x"]);
    for (n, was_acknowledged) in acknowledged.into_iter().enumerate() {
        let is_served = !node.resolve(&format!("n{n}"), "TXT").is_empty();
        assert_eq!(is_served, was_acknowledged, "n{n}");
    }
}

#[test]
#[ignore = "needs root, to mount a tmpfs"]
fn a_change_too_large_for_the_disk_leaves_room_for_small_ones() {
    let disk = SmallDisk::mount();
    let mut node = node_on(&disk, Node::new());
    // These are only in the log, and the store must grow to take them.
    node.set_many("early", 200);
    let zone = node.file(
        "large.zone",
        format!("$GENERATE 1-3000 n$ 60 TXT {0} {0} {0}", "x".repeat(250)),
    );
    let refusal = node.fails(&["import", &zone, "--zone", "mesh.internal"]);
    assert_mentions(&refusal, &["nothing was changed", "full"]);
    fs::write(disk.path("another program's file"), vec![1; 1 << 20]).unwrap();
    wait_for_the_store(&node);
    node.ok(&["set", "small", "A", "10.0.0.1"]);
    node.kill();
    node.start();
    assert_eq!(node.resolve("early199", "TXT"), ["x"]);
    assert_eq!(
        node.status().names,
        203,
        "with the apex and the node record"
    );
}

#[test]
#[ignore = "needs root, to mount a tmpfs"]
fn a_full_disk_refuses_writes_keeps_answering_and_recovers_by_itself() {
    let disk = SmallDisk::mount();
    let mut peer = Node::started();
    let mut node = node_on(&disk, Node::new().joining(&peer));
    node.ok(&["set", "before", "A", "10.0.0.1"]);
    settle([&peer, &node]);

    // A clean stop leaves no log, whose room the node could use again.
    node.stop();
    disk.fill();
    node.start();
    let refusal = node.fails(&["set", "refused", "A", "10.0.0.2"]);
    assert_mentions(&refusal, &["nothing was changed", "store.db", "full"]);
    assert_mentions(&node.ok(&["status"]), &["writes are refused"]);
    peer.ok(&["set", "learned", "A", "10.0.0.3"]);
    settle([&peer, &node]);
    assert_eq!(node.resolve("before", "A"), ["10.0.0.1"]);
    assert_eq!(node.resolve("learned", "A"), ["10.0.0.3"]);
    assert!(node.resolve("refused", "A").is_empty());
    peer.kill();

    disk.free();
    wait_for_the_store(&node);
    node.kill();
    node.start();
    assert_eq!(node.resolve("learned", "A"), ["10.0.0.3"]);
    node.ok(&["set", "after", "A", "10.0.0.4"]);
}

#[test]
#[ignore = "needs root, to mount a tmpfs"]
fn a_node_that_leaves_with_a_full_disk_still_withdraws_its_records() {
    let disk = SmallDisk::mount();
    let peer = Node::started();
    let mut node = node_on(&disk, Node::new().joining(&peer));
    node.ok(&["register", "svc", "A", "192.0.2.1"]);
    settle([&peer, &node]);
    node.stop();
    disk.fill();
    node.start();
    settle([&peer, &node]);

    let output = node.cli(&["leave"]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let notes = String::from_utf8_lossy(&output.stderr);
    assert!(!notes.contains("still served"), "{notes}");
    wait_until("the record to go", || peer.resolve("svc", "A").is_empty());
}

#[test]
#[ignore = "needs root, to mount a tmpfs"]
fn a_read_only_disk_serves_is_backed_up_and_recovers_by_itself() {
    for has_log in [true, false] {
        let (disk, peer) = (SmallDisk::mount(), Node::started());
        let mut node = node_on(&disk, Node::new());
        node.ok(&["set", "before", "A", "10.0.0.1"]);
        match has_log {
            true => node.kill(),
            false => node.stop(),
        }
        disk.remount("ro");
        let is_backed_up = |node: &Node| {
            let mut copy = Node::new();
            let file = copy.data.with_file_name("backup.tar").display().to_string();
            node.ok(&["backup", &file]);
            copy.ok(&["restore", &file]);
            copy.start();
            copy.resolve("before", "A") == ["10.0.0.1"]
        };
        assert!(is_backed_up(&node));

        let mut node = node.joining(&peer).running();
        assert_eq!(node.resolve("before", "A"), ["10.0.0.1"]);
        assert_mentions(&node.ok(&["status"]), &["writes are refused", "Read-only"]);
        assert_mentions(
            &node.fails(&["set", "refused", "A", "10.0.0.2"]),
            &["Read-only"],
        );
        assert_mentions(
            &crate::support::exits_with(1, &mut node.serve()),
            &["already running"],
        );
        assert!(is_backed_up(&node));
        peer.ok(&["set", "learned", "A", "10.0.0.3"]);
        settle([&peer, &node]);
        drop(peer);

        disk.remount("rw");
        wait_for_the_store(&node);
        node.ok(&["set", "after", "A", "10.0.0.4"]);
        node.stop();
        node.start();
        for label in ["before", "learned", "after"] {
            assert_eq!(node.resolve(label, "A").len(), 1, "{label}");
        }
    }
}
