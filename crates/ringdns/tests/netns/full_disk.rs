//! A node whose disk fills up.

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

    fn free(&self) {
        fs::remove_file(self.path("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg(self.0.path()).output();
    }
}

#[test]
#[ignore = "needs root, to mount a tmpfs"]
fn a_full_disk_refuses_writes_keeps_answering_and_recovers_by_itself() {
    let disk = SmallDisk::mount();
    let mut peer = Node::started();
    let mut node = Node::new().joining(&peer);
    node.data = disk.path("data");
    node.start();
    node.ok(&["set", "before", "A", "10.0.0.1"]);
    settle([&peer, &node]);

    disk.fill();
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
    wait_until("the backlog to be stored", || {
        node.status().store_error.is_none()
    });
    node.ok(&["set", "after", "A", "10.0.0.4"]);
    let digest = node.status().digest;

    // It also starts on a full disk, after a crash and after a clean stop.
    for stop in [Node::kill, Node::stop] {
        stop(&mut node);
        disk.fill();
        node.start();
        assert_eq!(node.status().digest, digest);
        assert_eq!(node.resolve("after", "A"), ["10.0.0.4"]);
        disk.free();
    }
}
