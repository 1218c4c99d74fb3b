//! `ringdns backup` and `ringdns restore`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;

use crate::support::{Node, assert_mentions, settle, succeeds, wait_until};

fn back_up(node: &Node, name: &str) -> String {
    let file = node.data.with_file_name(name).display().to_string();
    node.ok(&["backup", &file]);
    file
}

fn mode(path: impl AsRef<Path>) -> u32 {
    path.as_ref().metadata().unwrap().permissions().mode() & 0o777
}

#[test]
fn a_backup_taken_amid_writes_has_all_that_were_acknowledged_before_it() {
    let node = Node::new().without("--key-file").running();
    let (written, is_done) = (AtomicUsize::new(0), AtomicBool::new(false));
    let (before, file) = thread::scope(|scope| {
        scope.spawn(|| {
            for batch in (0..2000).take_while(|_| !is_done.load(Ordering::SeqCst)) {
                node.set_many(&format!("b{batch}-"), 2);
                written.fetch_add(1, Ordering::SeqCst);
            }
        });
        wait_until("some writes", || written.load(Ordering::SeqCst) > 10);
        let taken = (written.load(Ordering::SeqCst), back_up(&node, "backup.tar"));
        is_done.store(true, Ordering::SeqCst);
        taken
    });
    assert_eq!(mode(&file), 0o600);
    assert_mentions(&node.fails(&["backup", &file]), &["already exists"]);

    let mut restored = Node::new().without("--key-file");
    restored.ok(&["restore", &file]);
    assert_eq!(mode(&restored.data), 0o700);
    for entry in fs::read_dir(&restored.data).unwrap().map(Result::unwrap) {
        assert_eq!(mode(entry.path()), 0o600, "{entry:?}");
    }
    restored.start();
    let (original, copy) = (node.status(), restored.status());
    assert_eq!(
        (copy.id, copy.keys.newest),
        (original.id, original.keys.newest)
    );
    let listed = restored.ok(&["list"]);
    let has = |batch, name| listed.contains(&format!("b{batch}-{name}."));
    assert!((0..before).all(|batch| has(batch, 0)));
    assert!((0..written.into_inner()).all(|batch| has(batch, 0) == has(batch, 1)));
}

#[test]
fn the_http_port_gives_no_backup_even_for_the_token() {
    let node = Node::started();
    let token = fs::read_to_string(node.data.join("http.token")).unwrap();
    let mut stream = TcpStream::connect(node.status().listen.http.unwrap()).unwrap();
    let headers = format!("Host: localhost\r\nAuthorization: Bearer {}", token.trim());
    write!(stream, "GET /v1/backup HTTP/1.0\r\n{headers}\r\n\r\n").unwrap();
    assert_mentions(
        &io::read_to_string(stream).unwrap(),
        &[" 403 ", "not served over HTTP"],
    );
}

#[test]
fn a_crashed_node_is_backed_up_with_its_log_through_a_pipe() {
    let mut node = Node::started();
    node.ok(&["set", "a", "A", "10.0.0.1"]);
    let id = node.status().id;
    node.kill();
    let output = node.cli(&["backup", "-"]).output().unwrap();
    assert_mentions(
        &String::from_utf8_lossy(&output.stderr),
        &["no cluster key"],
    );

    let mut further = Node::new();
    let archive = File::open(node.file("piped", output.stdout)).unwrap();
    succeeds(further.cli(&["restore", "-", "--new-id"]).stdin(archive));
    further.start();
    assert_eq!(further.resolve("a", "A"), ["10.0.0.1"]);
    assert_ne!(further.status().id, id);
    assert_mentions(&Node::new().fails(&["backup", "-"]), &["no node's state"]);
}

#[test]
fn a_restore_replaces_state_only_when_told_and_then_catches_up() {
    let peer = Node::started();
    let mut node = Node::new().joining(&peer).running();
    node.ok(&["set", "removed", "A", "10.0.0.1"]);
    let file = back_up(&node, "backup.tar");
    node.ok(&["remove", "removed"]);
    node.ok(&["set", "later", "A", "10.0.0.2"]);
    settle([&peer, &node]);
    assert_mentions(
        &node.fails(&["restore", &file, "--force"]),
        &["already running"],
    );

    node.kill();
    let log = fs::read(node.data.join("store.db-wal")).unwrap();
    assert_mentions(&node.fails(&["restore", &file]), &["store.db", "--force"]);
    node.ok(&["restore", &file, "--force"]);
    let entries = fs::read_dir(&node.data)
        .unwrap()
        .map(|it| it.unwrap().path());
    let aside: Vec<_> = entries.filter(|path| path.is_dir()).collect();
    assert_eq!(aside.len(), 1);
    assert!(fs::read(aside[0].join("store.db-wal")).unwrap() == log);

    node.start();
    settle([&peer, &node]);
    assert_eq!(node.resolve("later", "A"), ["10.0.0.2"]);
    assert!(node.resolve("removed", "A").is_empty());
    assert!(!node.log().contains("commits are lost"));
}

#[test]
fn a_damaged_backup_is_refused_before_the_folder_is_touched() {
    let node = Node::started();
    let sound = fs::read(back_up(&node, "backup.tar")).unwrap();
    let key = fs::read_to_string(node.data.join("node.key")).unwrap();
    let mut flipped = sound.clone();
    flipped[sound.len() / 2] ^= 1;
    let cut = |bytes: usize| sound[..bytes].to_vec();
    let no_backup = key.repeat(20).into_bytes();
    for bytes in [cut(0), cut(1024), cut(sound.len() / 2), flipped, no_backup] {
        let target = Node::new();
        let refusal = target.fails(&["restore", &target.file("damaged.tar", bytes)]);
        assert_mentions(&refusal, &["cannot restore", "damaged.tar"]);
        assert!(!target.data.exists() && !refusal.contains(&key[..8]));
    }
}
