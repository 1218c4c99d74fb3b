//! Crashes, damaged files and old files.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::support::{Node, assert_mentions, copy_folder, wait_until};

fn seeded() -> ChaCha8Rng {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("SEED={seed}");
    ChaCha8Rng::seed_from_u64(seed)
}

/// The values that each name may have. `None` is a removed name.
type Allowed = BTreeMap<String, Vec<Option<String>>>;

/// Sets and removes this client's own names until a request gets no answer.
fn write_until_killed(
    node: &Node,
    client: &str,
    mut rng: ChaCha8Rng,
    acks: &AtomicUsize,
) -> Allowed {
    let mut allowed = Allowed::new();
    loop {
        let name = format!("{client}-{}.mesh.internal.", rng.random_range(0..20));
        let value = rng
            .random_bool(0.8)
            .then(|| format!("\"{}\"", rng.random::<u64>()));
        let change = match &value {
            Some(value) => json!({"op": "set", "name": name, "type": "TXT", "values": [value]}),
            None => json!({"op": "remove", "name": name}),
        };
        let request = json!({"changes": [change]}).to_string();
        let Ok((code, body)) = node.http("POST", "/v1/changes", &request) else {
            allowed.entry(name).or_insert(vec![None]).push(value);
            return allowed;
        };
        assert_eq!(code, 200, "{body}");
        allowed.insert(name, vec![value]);
        acks.fetch_add(1, Ordering::Relaxed);
    }
}

#[test]
fn kill_9_loses_no_acknowledged_write() {
    let mut rng = seeded();
    let mut node = Node::started();
    let mut allowed = Allowed::new();
    for round in 0..12 {
        let acks = AtomicUsize::new(0);
        thread::scope(|scope| {
            let (node, acks) = (&node, &acks);
            let clients = [0, 1, 2, 3].map(|client| {
                let rng = ChaCha8Rng::from_rng(&mut rng);
                scope.spawn(move || {
                    write_until_killed(node, &format!("r{round}c{client}"), rng, acks)
                })
            });
            let enough = rng.random_range(1..200);
            wait_until("some writes", || acks.load(Ordering::Relaxed) >= enough);
            node.signal("KILL");
            allowed.extend(
                clients
                    .into_iter()
                    .flat_map(|client| client.join().unwrap()),
            );
        });
        node.wait_for_exit();
        node.start();
        assert!(!node.log().contains("commits are lost"));

        let listed = node.json(&["list"]);
        for (name, values) in &allowed {
            let set = listed
                .as_array()
                .unwrap()
                .iter()
                .find(|set| set["name"] == **name);
            let value = set.map(|set| set["values"][0].as_str().unwrap().to_owned());
            assert!(
                values.contains(&value),
                "{name} is {value:?}, and not one of {values:?}"
            );
        }
    }
}

#[test]
fn kill_9_during_a_first_start_leaves_a_folder_that_starts() {
    let mut rng = seeded();
    for file in [
        "lock",
        "cluster.key",
        "node.key",
        "store.db",
        "store.db-wal",
    ] {
        let mut node = Node::new().without("--key-file");
        node.spawn(node.serve());
        let started = std::time::Instant::now();
        while !node.data.join(file).exists() {
            assert!(
                started.elapsed() < crate::support::PATIENCE,
                "{file} never appeared"
            );
            thread::sleep(Duration::from_micros(100));
        }
        thread::sleep(Duration::from_micros(rng.random_range(0..2000)));
        node.kill();
        node.start();
        node.ok(&["set", "a", "A", "10.0.0.1"]);
    }
}

type Damage = fn(&mut Vec<u8>);

const DAMAGE: [(&str, Damage); 6] = [
    ("emptied", Vec::clear),
    ("cut to 10 bytes", |bytes| bytes.truncate(10)),
    ("cut in half", |bytes| bytes.truncate(bytes.len() / 2)),
    ("zeroed", |bytes| bytes.fill(0)),
    ("zeroed from the middle", |bytes| {
        let middle = bytes.len() / 2;
        bytes[middle..].fill(0);
    }),
    ("padded", |bytes| bytes.extend([0; 5000])),
];

/// Returns what the file then holds.
fn spoil(path: &Path, damage: Damage) -> Vec<u8> {
    let mut bytes = fs::read(path).unwrap();
    damage(&mut bytes);
    fs::write(path, &bytes).unwrap();
    bytes
}

#[test]
fn a_damaged_state_file_is_recovered_or_named_and_left_alone() {
    let same_host = || {
        let node = Node::new().without("--key-file").with("--name", "same");
        node.with("--advertise", "127.0.0.9")
    };
    let mut sound = same_host().running();
    sound.set_many("n", 200);
    let (before, records) = (sound.status(), sound.ok(&["export"]));
    sound.stop();

    for file in ["cluster.key", "node.key", "store.db", "lock"] {
        for (how, damage) in DAMAGE {
            println!("{file} is {how}");
            let mut node = same_host();
            copy_folder(&sound.data, &node.data);
            let path = node.data.join(file);
            let bytes = spoil(&path, damage);

            if how == "padded" || file == "lock" {
                node.start();
                assert_eq!(
                    (node.status().id, node.status().digest),
                    (before.id.clone(), before.digest.clone())
                );
                continue;
            }
            assert_mentions(
                &node.refuses_to_start(),
                &[path.to_str().unwrap(), "ove it away"],
            );
            assert!(fs::read(&path).unwrap() == bytes, "the file was changed");
            fs::remove_file(&path).unwrap();
            node.start();
            assert_eq!(node.ok(&["export"]) == records, file != "store.db");
        }
    }
}

#[test]
fn a_damaged_log_is_named_and_kept_and_costs_only_the_writes_that_were_in_it() {
    let mut crashed = Node::started();
    crashed.ok(&["set", "old", "A", "10.0.0.1"]);
    crashed.stop();
    crashed.start();
    crashed.set_many("new", 200);
    crashed.kill();
    for (how, damage) in DAMAGE {
        let mut node = Node::new();
        copy_folder(&crashed.data, &node.data);
        let path = node.data.join("store.db-wal");
        let bytes = spoil(&path, damage);
        node.start();
        assert_eq!(node.resolve("old", "A"), ["10.0.0.1"], "{how}");
        let is_lost = node.resolve("new0", "TXT").is_empty();
        assert_eq!(is_lost, how != "padded", "{how}");
        let complaint = format!("commits are lost: {}", path.display());
        assert_eq!(node.log().contains(&complaint), is_lost, "{how}");
        let files = fs::read_dir(&node.data)
            .unwrap()
            .map(|file| file.unwrap().path());
        let kept = files.filter(|file| file.to_str().unwrap().contains("-wal.damaged-"));
        let kept = Vec::from_iter(kept.map(|file| fs::read(file).unwrap()));
        assert!(kept == Vec::from_iter(is_lost.then_some(bytes)), "{how}");

        node.kill();
        node.start();
        assert_eq!(node.log().matches(&complaint).count(), usize::from(is_lost));
        assert_eq!(node.ok(&["doctor"]).contains("-wal.damaged-"), is_lost);
    }
}

#[test]
fn damage_to_the_lesser_files_is_survived_or_named() {
    let mut sound = Node::started();
    sound.ok(&["set", "a", "A", "10.0.0.1"]);
    sound.ok(&["key", "add", &sound.file("new.key", "ab".repeat(32))]);
    sound.ok(&["register", "live", "A", "10.0.0.2"]);
    sound.kill();
    for file in [
        "store.db-count",
        "http.token",
        "keyring",
        "registrations.json",
    ] {
        for (how, damage) in DAMAGE {
            println!("{file} is {how}");
            let mut node = Node::new();
            copy_folder(&sound.data, &node.data);
            let path = node.data.join(file);
            let bytes = spoil(&path, damage);
            if node.try_start(node.serve()).is_ok() {
                assert_eq!(node.resolve("a", "A"), ["10.0.0.1"]);
            }
            let is_harmless = how == "padded" || file == "store.db-count";
            assert_eq!(node.log().contains(path.to_str().unwrap()), !is_harmless);
            assert!(node.is_running() || !is_harmless);
            assert!(is_harmless || fs::read(&path).unwrap() == bytes);
            assert!(!node.log().contains("commits are lost"));
        }
    }
}

#[test]
fn a_store_of_format_1_is_still_served() {
    let mut node = Node::new();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/daemon/format-1");
    copy_folder(&fixture, &node.data);
    node.start();
    // The node's own record is new, and is one more write for the serial to count.
    let listed = node.ok(&["list"]).replace(" 13 3600 ", " 12 3600 ");
    let stored = listed.lines().filter(|line| !line.contains(".node."));
    assert!(
        stored.eq(include_str!("format-1/list.txt").lines()),
        "{listed}"
    );
    assert_eq!(
        node.ok(&["conflicts"]),
        include_str!("format-1/conflicts.txt")
    );
    node.ok(&["add", "web", "A", "192.0.2.3"]);
    assert_eq!(
        node.resolve("web", "A"),
        ["192.0.2.1", "192.0.2.2", "192.0.2.3"]
    );
}
