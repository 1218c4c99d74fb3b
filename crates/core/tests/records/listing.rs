//! Whatever a merge hides or undoes is listed.

use ringdns_core::internal::rtype::{DHCID, DNAME, DS, NS};
use ringdns_core::internal::{Occlusion, Reason};
use ringdns_core::{Edit, Repeat, Write};

use crate::site::*;
use crate::ttls::add_with_ttl;

type Edits<'a> = &'a [(&'a str, Edit)];

const NS1: &str = "\x03ns1\x01z\0";
const NS2: &str = "\x03ns2\x01z\0";
const END_ZONE: Edit = Edit::RemoveType { rtype: SOA };

/// Both sides know the zone `z` and `shared`, and then make their own edits.
fn merged(shared: Edits, earlier: Edits, later: Edits) -> Site {
    let (mut a, mut b) = (Site::new(1, 1000), Site::new(2, 2000));
    let make = |site: &mut Site, edits: Edits| {
        for (owner, edit) in edits {
            site.edit(owner, edit.clone());
        }
    };
    a.replica.merge([Write::zone_genesis(&name("z"))]);
    make(&mut a, shared);
    b.hear(&a);
    make(&mut a, earlier);
    make(&mut b, later);
    heal(&mut a, &mut b);
    assert_eq!(a.replica.all_conflicts(), b.replica.all_conflicts());
    a
}

/// Each reason, after the name that it is listed at.
fn listed(site: &Site) -> Vec<String> {
    let mut lines = Vec::new();
    for conflict in site.replica.all_conflicts() {
        lines.extend(conflict.reasons.iter().map(|reason| {
            let text = match reason {
                Reason::Lost(_) => "Lost".into(),
                Reason::LostTtl(lost) => format!("LostTtl {}", lost.ttl),
                Reason::Hides(by, hidden) => {
                    let names = hidden
                        .iter()
                        .map(|it| format!(" {}{:?}", it.name, it.rtypes));
                    format!("{by:?}{}", String::from_iter(names))
                }
                other => format!("{other:?}"),
            };
            format!("{} {text}", conflict.name)
        }));
    }
    lines
}

fn host(owner: &str) -> (&str, Edit) {
    (owner, add(A, &["1"]))
}

#[test]
fn a_dname_is_listed_with_the_names_below_it_until_either_goes() {
    let dname = [("d.z", set(DNAME, &["t"]))];
    let mut site = merged(&[], &dname, &[host("d.z"), host("pc.d.z")]);
    assert_eq!(listed(&site), ["d.z. Dname pc.d.z.[1]"]);
    let conflict = &site.replica.all_conflicts()[0];
    assert!(conflict.lists(&name("pc.d.z"), A, b"1") && !conflict.lists(&name("d.z"), A, b"1"));
    for owner in ["d.z", "pc.d.z"] {
        let mut settled = site.clone();
        settled.edit(owner, Edit::RemoveAll);
        assert_eq!(listed(&settled), [""; 0]);
    }
    // A zone below it is served, but its parent no longer answers for its DS.
    site.edit("pc.d.z", set(SOA, &["soa"]));
    site.edit("pc.d.z", set(DS, &["ds"]));
    assert_eq!(listed(&site), ["d.z. Dname pc.d.z.[43]"]);
}

#[test]
fn a_delegation_hides_all_but_its_own_records_and_glue() {
    let cut = [
        ("d.z", set(NS, &["\x02NS\x01d\x01z\0"])),
        ("d.z", set(DS, &["ds"])),
        host("ns.d.z"),
    ];
    assert_eq!(listed(&merged(&[], &cut, &[])), [""; 0]);
    let other = [
        ("d.z", set(DNAME, &["t"])),
        ("ns.d.z", set(TXT, &["t"])),
        ("e.d.z", set(NS, &["\x02pc\x01d\x01z\0"])),
        host("pc.d.z"),
    ];
    assert_eq!(
        listed(&merged(&[], &cut, &other)),
        ["d.z. Delegation pc.d.z.[1] e.d.z.[2] ns.d.z.[16] d.z.[39]"]
    );
}

#[test]
fn an_ended_zone_is_one_conflict_with_the_newest_name_first() {
    let mut site = merged(&[], &[("z", END_ZONE)], &[]);
    assert_eq!(listed(&site), [""; 0]);
    let many = Vec::from_iter((0..300).map(|n| change(&format!("h{n}.z"), add(A, &["1"]))));
    site.apply(&many, Repeat::Skip).unwrap();
    site.edit("late.z", add(A, &["1"]));
    let conflicts = site.replica.all_conflicts();
    let [Reason::Hides(Occlusion::NoZone, hidden)] = &conflicts[0].reasons[..] else {
        panic!("{conflicts:?}");
    };
    assert_eq!((conflicts.len(), &conflicts[0].name), (1, &name("z")));
    assert_eq!((hidden.len(), &hidden[0].name), (301, &name("late.z")));
}

#[test]
fn an_ended_child_zone_leaves_its_names_to_the_parent_or_to_a_delegation() {
    let child = [("c.z", set(SOA, &["soa"])), ("c.z", set(NS, &["ns"]))];
    let after = |shared| listed(&merged(shared, &[("c.z", END_ZONE)], &[host("pc.c.z")]));
    assert_eq!(after(&child[..1]), [""; 0]);
    assert_eq!(after(&child), ["c.z. Delegation pc.c.z.[1]"]);
}

#[test]
fn a_delegation_that_the_other_side_made_a_zone_is_listed() {
    let (cut, zone) = ([("c.z", set(NS, &["ns"]))], [("c.z", set(SOA, &["soa"]))]);
    assert_eq!(listed(&merged(&[], &cut, &zone)), ["c.z. Undelegated"]);
    assert_eq!(listed(&merged(&cut, &[], &zone)), [""; 0]);
}

#[test]
fn an_apex_that_loses_every_ns_gets_the_placeholder() {
    let both = [("z", set(NS, &[NS1, NS2]))];
    let mut site = merged(&both, &[("z", remove(NS, NS1))], &[("z", remove(NS, NS2))]);
    assert_eq!(listed(&site), ["z. NoNs"]);
    assert_eq!(site.values("z", NS), ["\x09localhost\0"]);
    site.edit("z", add(NS, &[NS1]));
    assert_eq!(
        (listed(&site), site.values("z", NS)),
        (vec![], vec![NS1.into()])
    );
}

#[test]
fn a_name_server_that_loses_its_address_is_listed() {
    let after = |edits: Edits| listed(&merged(&[host("ns1.z")], &[("z", set(NS, &[NS1]))], edits));
    assert_eq!(after(&[]), [""; 0]);
    let alias = [("ns1.z", Edit::RemoveAll), ("ns1.z", set(CNAME, &["c"]))];
    assert_eq!(after(&alias[..1]), ["z. NoAddress(ns1.z.)"]);
    assert_eq!(after(&alias), ["z. NoAddress(ns1.z.)"]);
}

#[test]
fn only_two_given_ttls_that_differ_are_a_conflict() {
    let shared = [("x.z", add_with_ttl("old", 3600))];
    let after = |later| {
        listed(&merged(
            &shared,
            &[("x.z", add_with_ttl("1", 5))],
            &[("x.z", later)],
        ))
    };
    assert_eq!(after(add(A, &["2"])), [""; 0]);
    assert_eq!(after(add_with_ttl("2", 5)), [""; 0]);
    assert_eq!(after(add_with_ttl("2", 3600)), ["x.z. LostTtl 5"]);
}

#[test]
fn an_rrset_that_a_merge_makes_too_large_is_listed() {
    let after = |count: usize, bytes: usize| {
        let [earlier, later] = [0, count].map(|first| {
            let values = Vec::from_iter((first..first + count).map(|n| format!("{n:bytes$}")));
            [(
                "x.z",
                add(TXT, &Vec::from_iter(values.iter().map(String::as_str))),
            )]
        });
        listed(&merged(&[], &earlier, &later))
    };
    assert_eq!(after(50, 4), [""; 0]);
    assert_eq!(after(51, 4), ["x.z. TooMany(16)"]);
    assert_eq!(after(1, 40_000), ["x.z. TooLarge(16)"]);
}

#[test]
fn lost_values_and_a_name_with_two_dhcids_are_listed() {
    let site = merged(
        &[],
        &[("x.z", set(NS, &["ns"]))],
        &[("x.z", set(CNAME, &["c"]))],
    );
    assert_eq!(listed(&site), ["x.z. Lost"]);
    let conflict = &site.replica.all_conflicts()[0];
    assert!(conflict.lists(&name("x.z"), NS, b"NS") && !conflict.lists(&name("x.z"), NS, b"other"));

    let site = merged(&[("x.z", add(DHCID, &["1", "2"]))], &[], &[]);
    assert_eq!(listed(&site), ["x.z. SeveralClients"]);
}
