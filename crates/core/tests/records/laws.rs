//! Merging is a join, for any history.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use ringdns_core::{Edit, NameView, Repeat, Replica, Write};

use crate::site::*;

const SITES: usize = 4;

#[derive(Debug, Clone)]
enum Step {
    Edit(usize, &'static str, Edit),
    Hear(usize, usize),
    Restart(usize),
    /// The first site's disk is replaced by a copy of the second's.
    CopyDisk(usize, usize),
    SetClock(usize, u64),
}

fn history() -> impl Strategy<Value = Vec<Step>> {
    let value = || {
        (
            prop::sample::select(&[A, A, TXT, CNAME, SOA]),
            prop::sample::select(&["1", "2", "3"]),
        )
    };
    let edit = prop_oneof![
        3 => value().prop_map(|(rtype, value)| set(rtype, &[value])),
        3 => value().prop_map(|(rtype, value)| add(rtype, &[value])),
        2 => value().prop_map(|(rtype, value)| remove(rtype, value)),
        1 => Just(Edit::RemoveAll),
    ];
    let owner = prop::sample::select(&["z", "a.z", "b.a.z"]);
    let step = prop_oneof![
        8 => (0..SITES, owner, edit).prop_map(|(site, owner, edit)| Step::Edit(site, owner, edit)),
        3 => (0..SITES, 0..SITES).prop_map(|(to, from)| Step::Hear(to, from)),
        1 => (0..SITES).prop_map(Step::Restart),
        1 => (0..SITES, 0..SITES).prop_map(|(to, from)| Step::CopyDisk(to, from)),
        1 => (0..SITES, 0..1000_u64).prop_map(|(site, ms)| Step::SetClock(site, ms)),
    ];
    prop::collection::vec(step, 1..50)
}

/// Every write that the history makes.
fn play(steps: Vec<Step>) -> Vec<Write> {
    let mut sites: Vec<Site> = (1..=SITES).map(|n| Site::new(n as u8, 0)).collect();
    let mut writes = Vec::new();
    for (incarnation, step) in (1..).zip(steps) {
        match step {
            Step::Edit(site, owner, edit) => {
                let made = sites[site].apply(&[change(owner, edit)], Repeat::Reassert);
                writes.extend(made.unwrap_or_default());
            }
            Step::Hear(to, from) => {
                let from = sites[from].clone();
                sites[to].hear(&from);
            }
            Step::Restart(site) => sites[site].restart(incarnation),
            Step::CopyDisk(to, from) => {
                sites[to] = sites[from].clone();
                sites[to].restart(incarnation);
            }
            Step::SetClock(site, wall_ms) => sites[site].wall_ms = wall_ms,
        }
    }
    writes
}

fn writes() -> impl Strategy<Value = Vec<Write>> {
    history().prop_map(play)
}

/// Three replicas, each with any subset of a history's writes.
fn replicas() -> impl Strategy<Value = [Replica; 3]> {
    (writes(), any::<[u64; 3]>()).prop_map(|(writes, masks)| {
        masks.map(|mask| {
            let picked = writes
                .iter()
                .enumerate()
                .filter(|(n, _)| mask >> n & 1 == 1);
            let mut replica = Replica::new();
            replica.merge(picked.map(|(_, write)| write.clone()));
            replica
        })
    })
}

fn join(a: &Replica, b: &Replica) -> Replica {
    let mut joined = a.clone();
    joined.merge(b.writes().cloned());
    joined
}

fn state(replica: &Replica) -> (String, Vec<NameView>) {
    (replica.digest(), replica.views().collect())
}

fn check<S: Strategy>(strategy: S, test: impl Fn(S::Value)) {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("SEED={seed}");
    let config = Config {
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(&strategy, |value| {
        test(value);
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn merging_is_commutative() {
    check(replicas(), |[a, b, _]| {
        assert_eq!(state(&join(&a, &b)), state(&join(&b, &a)))
    });
}

#[test]
fn merging_is_associative() {
    check(replicas(), |[a, b, c]| {
        assert_eq!(
            state(&join(&join(&a, &b), &c)),
            state(&join(&a, &join(&b, &c)))
        );
    });
}

#[test]
fn merging_is_idempotent() {
    check(replicas(), |[a, b, _]| {
        let mut joined = join(&a, &b);
        assert_eq!(state(&join(&a, &a)), state(&a));
        assert!(
            joined
                .merge(a.writes().chain(b.writes()).cloned())
                .is_empty()
        );
    });
}

#[test]
fn any_order_of_delivery_gives_the_same_legal_answers() {
    let deliveries = writes().prop_flat_map(|writes| {
        let twice = [writes.clone(), writes.clone()].concat();
        (Just(writes), Just(twice).prop_shuffle())
    });
    check(deliveries, |(in_order, shuffled)| {
        let (mut expected, mut replica) = (Replica::new(), Replica::new());
        expected.merge(in_order);
        for write in shuffled {
            let owner = write.name();
            let revision = |replica: &Replica| replica.view(&owner).map_or(0, |v| v.revision);
            let before = revision(&replica);
            let changed = !replica.merge([write]).is_empty();
            assert_eq!(revision(&replica) > before, changed, "serials rest on this");
        }
        assert_eq!(state(&replica), state(&expected));
        for view in replica.views() {
            assert!(view.rrset(CNAME).is_none() || view.rrsets.len() == 1);
            let singletons = view.rrset(CNAME).into_iter().chain(view.rrset(SOA));
            assert!(singletons.into_iter().all(|rrset| rrset.rdatas.len() == 1));
        }
    });
}

#[test]
#[expect(deprecated, reason = "it checks `contested_names` too")]
fn loading_is_merging() {
    let subsets = writes().prop_shuffle().prop_flat_map(|writes| {
        let sizes = 0..=writes.len();
        prop::sample::subsequence(writes, sizes)
    });
    check(subsets, |writes| {
        let (mut loaded, mut merged) = (Replica::new(), Replica::new());
        let superseded = loaded.load(writes.clone());
        merged.merge(writes.clone());
        assert_eq!(state(&loaded), state(&merged));
        for write in &writes {
            let is_held = merged.writes().any(|held| held == write);
            assert_eq!(superseded.contains(write), !is_held);
            let is_contested = merged.writes_to(&write.name()).count() > 1;
            assert!(!is_contested || loaded.contested_names().any(|name| name == write.name()));
        }
    });
}

#[test]
fn loading_many_names_gives_the_trie_that_merging_does() {
    let changes = (0..2000).map(|n| change(&format!("h{n}.g{}.z", n % 3), set(A, &["1"])));
    let changes: Vec<_> = changes.chain([change("z", set(SOA, &["1"]))]).collect();
    let writes = Site::new(1, 0).apply(&changes, Repeat::Skip).unwrap();
    let (mut loaded, mut merged) = (Replica::new(), Replica::new());
    assert!(loaded.load(writes.clone()).is_empty());
    merged.merge(writes);
    assert_eq!(state(&loaded), state(&merged));
}

#[test]
#[expect(deprecated, reason = "it checks a released method")]
fn a_lone_view_is_the_view_of_a_replica_with_that_write_alone() {
    let plain_writes = std::cell::Cell::new(0);
    check(writes(), |writes| {
        for (view, write) in writes.iter().filter_map(|w| Some((w.lone_view()?, w))) {
            let mut replica = Replica::new();
            replica.merge([write.clone()]);
            assert_eq!(replica.view(&write.name()), Some(view));
            plain_writes.set(plain_writes.get() + 1);
        }
    });
    assert!(plain_writes.get() > 100);
}

#[test]
fn a_store_that_follows_the_deltas_holds_exactly_the_replica() {
    check(writes().prop_shuffle(), |writes| {
        let (mut replica, mut store) = (Replica::new(), std::collections::BTreeSet::new());
        for batch in writes.chunks(5) {
            let delta = replica.merge(batch.to_vec());
            store.retain(|write| !delta.dropped.contains(write));
            store.extend(delta.added);
        }
        assert_eq!(store, replica.writes().cloned().collect());
    });
}
