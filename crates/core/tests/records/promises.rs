//! No acknowledged value is lost and no removed one returns, in random histories of one name.
//!
//! The nodes see any part of each other's writes, and gain, change and lose their administrator,
//! who may revoke one of them.

use std::collections::BTreeSet;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Administrator, Delta, Draft, Edit, Repeat, Replica, Write};

use crate::site::*;

const SITES: u8 = 4;
const STEPS: usize = 40;

struct Host {
    site: Site,
    disk: BTreeSet<Write>,
    /// An index into the administrators.
    admin: Option<usize>,
}

struct Run {
    rng: ChaCha8Rng,
    admins: [Administrator; 2],
    hosts: Vec<Host>,
    /// The values that must be there in the end, and those that must not.
    owed: BTreeSet<String>,
    removed: BTreeSet<String>,
    revoked: Option<usize>,
    story: Vec<String>,
}

impl Host {
    fn merge(&mut self, writes: Vec<Write>) -> bool {
        let Delta { added, dropped, .. } = self.site.replica.merge(writes);
        self.disk.retain(|write| !dropped.contains(write));
        let has_changed = !added.is_empty();
        self.disk.extend(added);
        has_changed
    }
}

/// The values that a replica serves, and those that it lists as losers.
fn shown(replica: &Replica) -> [BTreeSet<String>; 2] {
    let Some(view) = replica.view(&name(X)) else {
        return Default::default();
    };
    let lost = view.losers.into_iter().map(|loser| loser.rrset).collect();
    [view.rrsets, lost].map(|rrsets: Vec<_>| {
        let rdatas = rrsets.into_iter().flat_map(|rrset| rrset.rdatas);
        rdatas.map(|it| String::from_utf8(it).unwrap()).collect()
    })
}

/// A value's first letter tells its type.
fn type_of(value: &str) -> u16 {
    if value.starts_with('t') { TXT } else { A }
}

fn asks_to_remove(edit: &Edit, value: &str) -> bool {
    match edit {
        Edit::Set { rtype, .. } => *rtype == type_of(value),
        Edit::RemoveValue { rdata, .. } => rdata == value.as_bytes(),
        other => *other == Edit::RemoveAll,
    }
}

impl Run {
    fn new(seed: u64) -> Self {
        let host = |secret| Host {
            site: Site::new(secret, 0),
            disk: BTreeSet::new(),
            admin: None,
        };
        let mut run = Self {
            rng: ChaCha8Rng::seed_from_u64(seed),
            admins: [admin(), Administrator::new(&[98; 32])],
            hosts: (1..=SITES).map(host).collect(),
            owed: BTreeSet::new(),
            removed: BTreeSet::new(),
            revoked: None,
            story: Vec::new(),
        };
        let admin = run.any_admin();
        (0..run.hosts.len()).for_each(|host| run.restart(host, admin));
        run
    }

    fn any_host(&mut self) -> usize {
        self.rng.random_range(0..self.hosts.len())
    }

    fn any_admin(&mut self) -> Option<usize> {
        [None, None, Some(0), Some(0), Some(1)][self.rng.random_range(0..5)]
    }

    fn some_writes_of(&mut self, host: usize) -> Vec<Write> {
        let (mut writes, all) = (self.hosts[host].site.writes(), self.rng.random());
        writes.retain(|_| all || self.rng.random());
        writes
    }

    /// It starts with its own grant, and perhaps without some of the others.
    fn restart(&mut self, index: usize, admin: Option<usize>) {
        self.story.push(format!("{index} restarts under {admin:?}"));
        let (host, key) = (&mut self.hosts[index], admin.map(|it| &self.admins[it]));
        let granted = (1..=SITES).filter(|it| *it == host.site.secret || self.rng.random_bool(0.8));
        (host.disk).extend(key.map(|key| grants(key, granted)).unwrap_or_default());
        host.admin = admin;
        (host.site).restart_under(key, host.disk.iter().cloned().collect());
        if admin.is_none() {
            host.disk = host.site.writes().into_iter().collect();
        }
    }

    fn edit(&mut self, index: usize, step: usize) {
        let (holder, looks_up) = (self.any_host(), self.rng.random_bool(0.3));
        let found = self.some_writes_of(holder);
        let mut draft = Draft::new(self.hosts[index].site.replica.clone());
        draft.consult(found.into_iter().filter(|_| looks_up));
        let [served, lost] = shown(draft.replica());
        let held = Vec::from_iter(draft.replica().writes_to(&name(X)).cloned());

        let [address, text] = ["a", "t"].map(|letter| format!("{letter}{step:02}."));
        let doomed = Vec::from_iter(&served).choose(&mut self.rng).copied();
        let (edit, added) = match (self.rng.random_range(0..12), doomed) {
            (0, _) => (Edit::RemoveAll, None),
            (1..=3, Some(value)) => (remove(type_of(value), value), None),
            (4..=5, _) => (set(TXT, &[&text]), Some(text)),
            (6..=7, _) => (live(&[&format!("live{step}")]), None),
            _ => (add(A, &[&address]), Some(address)),
        };
        (self.story).push(format!(
            "{index}: {edit:?} {added:?} on {served:?} of {held:?}"
        ));

        // A value that a write in view carries may be taken, though it is not served here.
        let is_in_view = |value: &str| {
            let has = |write: &Write| write.as_bytes().windows(4).any(|it| it == value.as_bytes());
            held.iter().any(has)
        };
        let is_by_user = !matches!(edit, Edit::Own { .. });
        self.owed.retain(|value| {
            !(asks_to_remove(&edit, value) && is_in_view(value)
                || is_by_user && lost.contains(value))
        });
        let taken = served.iter().filter(|value| asks_to_remove(&edit, value));
        self.removed.extend(taken.cloned());
        self.owed.extend(added);

        let host = &mut self.hosts[index];
        let (changes, wall_ms) = ([change(X, edit)], self.rng.random_range(0..100));
        (draft.apply(&host.site.author, wall_ms, &changes, Repeat::Reassert)).unwrap();
        host.merge(draft.finish().added);
    }

    /// The asked node has all that the lost one wrote, which is what a revocation can keep.
    fn revoke(&mut self, lost: usize, asked: usize) {
        self.story
            .push(format!("{asked} takes the revocation of {lost}"));
        self.revoked = Some(lost);
        let (last, id) = (
            self.hosts[lost].site.writes(),
            self.hosts[lost].site.author.id(),
        );
        let host = &mut self.hosts[asked];
        let admin = &self.admins[host.admin.unwrap_or(0)];
        host.merge([grants(admin, 1..=SITES), last].concat());
        host.merge(
            admin
                .revoke_keeping(id, host.site.replica.dossier(id))
                .writes,
        );
    }

    fn step(&mut self, step: usize) {
        let (host, other) = (self.any_host(), self.any_host());
        match self.rng.random_range(0..10) {
            0 if step > STEPS / 3 && self.revoked.is_none() => self.revoke(host, other),
            0..=3 if self.revoked != Some(host) => self.edit(host, step),
            4..=7 => {
                let writes = self.some_writes_of(other);
                let at_name = Vec::from_iter(writes.iter().filter(|it| it.name() == name(X)));
                self.story.push(format!("{host} hears {at_name:?}"));
                self.hosts[host].merge(writes);
            }
            _ => {
                let admin = self.any_admin();
                self.restart(host, admin);
            }
        }
    }

    fn settle(&mut self) {
        let admin = self.any_admin();
        for host in 0..self.hosts.len() {
            self.restart(host, admin);
        }
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for from in 0..self.hosts.len() {
                let writes = self.hosts[from].site.writes();
                for host in &mut self.hosts {
                    has_changed |= host.merge(writes.clone());
                }
            }
        }
    }

    fn check(&self) -> Result<(), String> {
        let replica = &self.hosts[0].site.replica;
        if self
            .hosts
            .iter()
            .any(|it| it.site.replica.digest() != replica.digest())
        {
            return Err("the nodes differ".into());
        }
        let present = BTreeSet::from_iter(shown(replica).into_iter().flatten());
        let lost = Vec::from_iter(self.owed.difference(&present));
        let returned = Vec::from_iter(self.removed.intersection(&present));
        match lost.is_empty() && returned.is_empty() {
            true => Ok(()),
            false => Err(format!("lost {lost:?}, and {returned:?} returned")),
        }
    }
}

#[test]
fn no_value_is_lost_and_none_returns() {
    let number =
        |variable, default| std::env::var(variable).map_or(default, |it| it.parse().unwrap());
    let first = number("SEED", 0_u64);
    for seed in first..first + number("RINGDNS_TEST_SEEDS", 300) {
        let mut run = Run::new(seed);
        (0..STEPS).for_each(|step| run.step(step));
        run.settle();
        if let Err(fault) = run.check() {
            panic!("SEED={seed}: {fault}\n{}", run.story.join("\n"));
        }
    }
}
