use ringdns_core::{Change, Draft, Edit, Identity, Name, Repeat, Replica};
use tempfile::TempDir;

use super::*;

struct Fixture {
    _folder: TempDir,
    path: PathBuf,
    replica: Replica,
}

impl Fixture {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            path: folder.path().join("store.db"),
            _folder: folder,
            replica: Replica::new(),
        }
    }

    fn open(&self) -> (Store, Stored) {
        Store::open(&self.path).unwrap()
    }

    /// Replaces the record of one name.
    fn write(&mut self, last_byte: u8) -> Delta {
        let edits = vec![Edit::Set {
            rtype: 1,
            ttl: None,
            rdatas: vec![vec![10, 0, 0, last_byte]],
        }];
        let name = Name::from_dotted("a.test").unwrap();
        let mut draft = Draft::new(self.replica.clone());
        let author = Identity::new(&[1; 32], 1);
        draft
            .apply(&author, 0, &[Change { name, edits }], Repeat::Skip)
            .unwrap();
        self.replica = draft.replica().clone();
        draft.finish()
    }

    fn store_one_write(&mut self) -> Store {
        let (mut store, _) = self.open();
        store.commit(&Backlog::default(), &self.write(1)).unwrap();
        store
    }

    /// Why the store cannot be opened, which must leave it as it was.
    fn refusal(&self) -> String {
        let before = fs::read(&self.path).unwrap();
        let error = Store::open(&self.path).err().unwrap().to_string();
        assert!(fs::read(&self.path).unwrap() == before);
        assert!(error.contains(self.path.to_str().unwrap()), "{error}");
        error
    }
}

fn loaded(writes: Vec<Write>) -> (Replica, Backlog) {
    let (mut replica, mut superseded) = (Replica::new(), Delta::default());
    superseded.dropped = replica.load(writes);
    let mut backlog = Backlog::default();
    backlog.note(&superseded);
    (replica, backlog)
}

fn rows(store: &Store) -> i64 {
    let count = store
        .db
        .query_row("SELECT count(*) FROM writes", [], |row| row.get(0));
    count.unwrap()
}

#[test]
fn writes_and_peers_come_back() {
    let mut fixture = Fixture::new();
    let mut store = fixture.store_one_write();
    let peers = [(9, "[fe80::1%2]:7653"), (3, "10.0.0.1:1")].map(|(id, addr)| Contact {
        id: NodeId(id),
        addr: addr.parse().unwrap(),
    });
    let mut backlog = Backlog::default();
    backlog.contacts = Some(peers.to_vec());
    store.commit(&backlog, &fixture.write(2)).unwrap();
    drop(store);

    let (store, stored) = fixture.open();
    assert_eq!(loaded(stored.writes).0.digest(), fixture.replica.digest());
    assert_eq!(stored.peers, peers);
    assert_eq!(rows(&store), 1);
}

#[test]
fn every_commit_is_synced_to_a_log() {
    let (store, _) = Fixture::new().open();
    let settings = "SELECT * FROM pragma_journal_mode, pragma_synchronous";
    let settings = store
        .db
        .query_row(settings, [], |row| <(String, i32)>::try_from(row));
    assert_eq!(settings.unwrap(), ("wal".into(), 2));
}

#[test]
fn a_backlog_keeps_only_what_is_still_current() {
    let mut fixture = Fixture::new();
    let mut store = fixture.store_one_write();
    let mut backlog = Backlog::default();
    for value in 2..100 {
        let mut later = Backlog::default();
        later.note(&fixture.write(value));
        backlog.append(later);
    }
    assert_eq!((backlog.added().count(), backlog.dropped().count()), (1, 1));
    store.commit(&backlog, &Delta::default()).unwrap();
    assert_eq!(rows(&store), 1);
    drop(store);
    assert_eq!(
        loaded(fixture.open().1.writes).0.digest(),
        fixture.replica.digest()
    );
}

#[test]
fn superseded_rows_are_ignored_and_then_deleted() {
    let mut fixture = Fixture::new();
    let mut store = fixture.store_one_write();
    let mut second = fixture.write(2);
    second.dropped.clear();
    store.commit(&Backlog::default(), &second).unwrap();
    drop(store);

    let (mut store, stored) = fixture.open();
    let (replica, backlog) = loaded(stored.writes);
    assert_eq!(replica.digest(), fixture.replica.digest());
    assert_eq!(rows(&store), 2);
    store.commit(&backlog, &Delta::default()).unwrap();
    assert_eq!(rows(&store), 1);
}

#[test]
fn a_newer_format_is_refused_and_not_called_damage() {
    let mut fixture = Fixture::new();
    let store = fixture.store_one_write();
    store.db.pragma_update(None, "user_version", 2).unwrap();
    drop(store);
    let error = fixture.refusal();
    assert!(error.contains("format 2") && error.contains("Upgrade") && !error.contains("damaged"));
}

#[test]
fn another_programs_database_is_left_alone() {
    let fixture = Fixture::new();
    let other = Connection::open(&fixture.path).unwrap();
    other.execute("CREATE TABLE notes (text)", []).unwrap();
    drop(other);
    assert!(fixture.refusal().contains("not a ringdns store"));
}

#[test]
fn a_flipped_bit_in_a_record_is_noticed() {
    let mut fixture = Fixture::new();
    drop(fixture.store_one_write());
    let mut bytes = fs::read(&fixture.path).unwrap();
    let address = bytes
        .windows(5)
        .position(|bytes| bytes == [0x44, 10, 0, 0, 1]);
    bytes[address.unwrap() + 4] ^= 2;
    fs::write(&fixture.path, bytes).unwrap();
    assert!(fixture.refusal().contains("does not match its id"));
}

#[test]
fn the_log_of_a_store_that_was_moved_away_is_kept_and_not_replayed() {
    let mut crashed = Fixture::new();
    let _store = crashed.store_one_write();
    let fixture = Fixture::new();
    let log = fs::read(files::with_suffix(&crashed.path, "-wal")).unwrap();
    fs::write(files::with_suffix(&fixture.path, "-wal"), &log).unwrap();

    assert!(fixture.open().1.writes.is_empty());
    let mut folder = fs::read_dir(fixture.path.parent().unwrap()).unwrap();
    assert!(folder.any(|file| fs::read(file.unwrap().path()).unwrap() == log));
}

#[test]
fn a_write_that_is_handed_over_and_comes_back_before_a_commit_stays() {
    let mut fixture = Fixture::new();
    let mut store = fixture.store_one_write();
    let held: Vec<Write> = fixture.replica.writes().cloned().collect();
    let noted = |added: &[Write], dropped: &[Write]| {
        let mut backlog = Backlog::default();
        let mut delta = Delta::default();
        (delta.added, delta.dropped) = (added.to_vec(), dropped.to_vec());
        backlog.note(&delta);
        backlog
    };
    let mut backlog = noted(&[], &held);
    backlog.append(noted(&held, &[]));
    backlog.coverage = Some(vec![1, 2]);
    store.commit(&backlog, &Delta::default()).unwrap();
    assert_eq!(rows(&store), 1);

    backlog.append(noted(&[], &held));
    store.commit(&backlog, &Delta::default()).unwrap();
    assert_eq!(rows(&store), 0);
    drop(store);
    assert_eq!(fixture.open().1.coverage, Some(vec![1, 2]));
}
