//! Only concurrent writes lose, and the next write settles a name without changing its answers.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use ringdns_core::internal::Reason;
use ringdns_core::internal::rtype::DHCID;
use ringdns_core::{Administrator, DEFAULT_QUOTA_BYTES, Edit, RRset, Replica, Write};

use crate::site::*;

const SEED: u64 = 7;

/// A site, whether it first hears from the others, and its edit.
type Step = (usize, bool, Edit);

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let rtype = prop::sample::select(&[A, A, DHCID]);
    let ttl = prop::sample::select(&[None, None, Some(5), Some(60), Some(900)]);
    let edit = (0..6, rtype, ttl, 0..3_u8).prop_map(|(kind, rtype, ttl, value)| {
        let (rdata, rdatas) = (vec![value], vec![vec![value]]);
        match kind {
            0 => Edit::RemoveValue { rtype, rdata },
            1 => Edit::RemoveType { rtype },
            2 => Edit::Set { rtype, ttl, rdatas },
            _ => Edit::Add { rtype, ttl, rdatas },
        }
    });
    prop::collection::vec((0..3_usize, any::<bool>(), edit), 1..12)
}

/// The first site, once it has heard all of the steps.
fn play(steps: &[Step], is_governed: bool, is_split: bool) -> Site {
    let admin = Administrator::new(&[99; 32]);
    let mut sites = [1, 2, 3].map(|secret| Site::new(secret, 0));
    let mut replica = match is_governed {
        true => Replica::governed(admin.public_key(), &[name("z")]),
        false => Replica::new(),
    };
    let grant = |site: &Site| admin.grant(site.author.id(), &name("z"), DEFAULT_QUOTA_BYTES);
    replica.merge(
        sites
            .iter()
            .map(grant)
            .chain([Write::zone_genesis(&name("z"))]),
    );
    sites
        .iter_mut()
        .for_each(|site| site.replica = replica.clone());
    let hear_all = |sites: &mut [Site; 3], to: usize| {
        sites.clone().iter().for_each(|from| sites[to].hear(from));
    };
    for (site, hears, edit) in steps {
        if *hears || !is_split {
            hear_all(&mut sites, *site);
        }
        sites[*site].edit("x.z", edit.clone());
    }
    hear_all(&mut sites, 0);
    sites[0].clone()
}

fn served(site: &Site) -> Vec<RRset> {
    let rrsets = site
        .replica
        .view(&name("x.z"))
        .into_iter()
        .flat_map(|it| it.rrsets);
    rrsets.filter(|rrset| rrset.rtype != TXT).collect()
}

fn has_lost_anything(site: &Site) -> bool {
    let conflicts = site.replica.all_conflicts().into_iter();
    let mut reasons = conflicts.flat_map(|conflict| conflict.reasons);
    reasons.any(|reason| matches!(reason, Reason::Lost(_) | Reason::LostTtl(_)))
}

fn for_any_steps(check: impl Fn(Vec<Step>) -> Result<(), TestCaseError>) {
    let mut runner = TestRunner::new(Config {
        rng_seed: RngSeed::Fixed(SEED),
        failure_persistence: None,
        ..Config::default()
    });
    if let Err(failure) = runner.run(&steps(), check) {
        panic!("seed {SEED}: {failure}");
    }
}

#[test]
fn with_no_split_nothing_loses_and_an_administrator_changes_no_answer() {
    for_any_steps(|steps| {
        let [open, governed] = [false, true].map(|is_governed| play(&steps, is_governed, false));
        prop_assert!(!has_lost_anything(&open) && !has_lost_anything(&governed));
        prop_assert_eq!(served(&open), served(&governed));
        Ok(())
    });
}

#[test]
fn the_next_write_keeps_what_a_merge_serves_and_ends_its_conflicts() {
    for_any_steps(|steps| {
        for is_governed in [false, true] {
            let mut site = play(&steps, is_governed, true);
            let merged = served(&site);
            site.edit("x.z", add(TXT, &["t"]));
            prop_assert_eq!(served(&site), merged, "governed: {}", is_governed);
            prop_assert!(!has_lost_anything(&site), "governed: {}", is_governed);
        }
        Ok(())
    });
}

#[test]
fn an_address_that_another_node_renewed_wins_or_loses_with_its_claim() {
    // The second site renews the first one's claim. The third has a rival claim.
    let steps = [
        (0, false, add(DHCID, &["one"])),
        (0, false, add(A, &["1"])),
        (1, true, set(A, &["11"])),
        (2, false, add(A, &["2"])),
        (2, false, add(DHCID, &["two"])),
    ];
    let renewed_last = [&steps[..], &[(1, false, add(DHCID, &["one"]))]].concat();
    for is_governed in [false, true] {
        for (steps, client, address) in [(&steps[..], "two", "2"), (&renewed_last, "one", "11")] {
            let site = play(steps, is_governed, true);
            assert_eq!(site.values("x.z", DHCID), [client]);
            assert_eq!(site.values("x.z", A), [address]);
            assert_eq!(site.losers().len(), 2);
        }
    }
}
