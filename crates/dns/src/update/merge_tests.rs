//! Updates on two sides of a split.

use ringdns_core::Identity;

use crate::exchange::testing::*;
use crate::text::format_rdata;
use crate::wire::{A, AAAA, DHCID};

/// Two sites that hold the same writes. Of two writes with equal histories, the second site's wins.
fn sides(zone: &str) -> [Site; 2] {
    let mut identities = [2, 3].map(|secret| Identity::new(&[secret; 32], 1));
    identities.sort_by_key(Identity::id);
    identities.map(|identity| Site {
        identity,
        ..Site::new(zone, Vec::new())
    })
}

fn heal([left, right]: &mut [Site; 2]) {
    left.replica.merge(right.replica.writes().cloned());
    right.replica.merge(left.replica.writes().cloned());
}

/// The addresses and DHCIDs of `pc`: those served, and those that lost.
fn state(site: &Site) -> [String; 2] {
    let view = site.replica.view(&name("pc")).unwrap();
    let lost = view.losers.into_iter().map(|loser| loser.rrset).collect();
    [view.rrsets, lost].map(|rrsets: Vec<_>| {
        let mut words = Vec::new();
        for rrset in rrsets
            .iter()
            .filter(|it| [A, AAAA, DHCID].contains(&it.rtype))
        {
            words.extend(rrset.rdatas.iter().map(|it| format_rdata(rrset.rtype, it)));
        }
        words.join(" ")
    })
}

const ONE: &str = "AAABAQ==";
const TWO: &str = "AAABAg==";

fn claim(site: &mut Site, client: &str, address: &str) {
    let (address, dhcid) = (
        format!("pc 5 IN {address}"),
        format!("pc 5 IN DHCID {client}"),
    );
    site.update(&["pc 0 NONE ANY"], &[&address, &dhcid])
        .unwrap();
}

/// Makes an update that holds only if the name is this client's.
fn as_client(site: &mut Site, client: &str, updates: &[&str]) -> Option<usize> {
    site.update(&[&format!("pc 0 IN DHCID {client}")], updates)
        .ok()
}

#[test]
fn a_value_that_is_deleted_and_added_again_holds_against_a_remove() {
    for deletion in ["pc 0 ANY A", "pc 0 ANY ANY", "pc 0 NONE A 192.0.2.1"] {
        let mut sites = sides("pc A 192.0.2.1");
        let renewal = [deletion, "pc 60 IN A 192.0.2.1"];
        assert_eq!(sites[0].update(&[], &renewal), Ok(1), "{deletion}");
        sites[1].update(&[], &["pc 0 ANY ANY"]).unwrap();
        heal(&mut sites);
        assert_eq!(state(&sites[1]), ["192.0.2.1", ""], "{deletion}");
    }
}

#[test]
fn adding_what_is_there_writes_nothing() {
    let [mut site, _] = sides(&format!("c CNAME pc\npc A 192.0.2.1\npc DHCID {ONE}"));
    assert_eq!(site.update(&[], &["c 60 IN CNAME pc"]), Ok(0));
    assert_eq!(
        as_client(&mut site, ONE, &["pc 60 IN A 192.0.2.1"]),
        Some(0)
    );
}

#[test]
fn one_of_two_claims_wins_with_its_addresses_and_its_client_goes_on() {
    let mut sites = sides("");
    claim(&mut sites[0], ONE, "A 192.0.2.1");
    as_client(&mut sites[0], ONE, &["pc 5 IN AAAA ::1"]).unwrap();
    claim(&mut sites[1], TWO, "A 192.0.2.2");
    as_client(&mut sites[1], TWO, &["pc 0 ANY A", "pc 5 IN A 192.0.2.22"]).unwrap();
    // The losing side's set is the newest write of all.
    sites[0].import("pc 5 A 192.0.2.11");
    heal(&mut sites);
    let expected = [format!("192.0.2.22 {TWO}"), format!("192.0.2.11 ::1 {ONE}")];
    assert_eq!(state(&sites[0]), expected);
    assert_eq!(state(&sites[1]), expected);

    let renewal = ["pc 0 ANY A", "pc 5 IN A 192.0.2.22"];
    assert_eq!(as_client(&mut sites[0], ONE, &renewal), None);
    assert_eq!(as_client(&mut sites[0], TWO, &renewal), Some(1));
    heal(&mut sites);
    // One write is left, so nodes that know nothing of claims agree.
    assert_eq!(sites[1].replica.writes_to(&name("pc")).count(), 1);
    assert_eq!(state(&sites[1]), [&expected[0], ""]);
    assert_eq!(as_client(&mut sites[1], TWO, &["pc 0 ANY ANY"]), Some(1));
    assert_eq!(state(&sites[1]), ["", ""]);
}

#[test]
fn one_client_on_both_sides_is_no_conflict() {
    let mut sites = sides("");
    claim(&mut sites[0], ONE, "A 192.0.2.1");
    claim(&mut sites[1], ONE, "AAAA ::1");
    heal(&mut sites);
    assert_eq!(state(&sites[0]), [&format!("192.0.2.1 ::1 {ONE}"), ""]);
}

#[test]
fn a_renewal_keeps_its_dhcid_against_a_release() {
    let mut sites = sides(&format!("pc A 192.0.2.1\npc DHCID {ONE}"));
    as_client(&mut sites[0], ONE, &["pc 0 ANY A", "pc 60 IN A 192.0.2.1"]).unwrap();
    as_client(&mut sites[1], ONE, &["pc 0 ANY ANY"]).unwrap();
    heal(&mut sites);
    assert_eq!(state(&sites[0]), [&format!("192.0.2.1 {ONE}"), ""]);
}

#[test]
fn a_new_client_does_not_get_the_address_of_the_last_one() {
    let mut sites = sides(&format!("pc A 192.0.2.1\npc DHCID {ONE}"));
    sites[0].import("pc 60 A 192.0.2.11");
    as_client(&mut sites[1], ONE, &["pc 0 ANY ANY"]).unwrap();
    claim(&mut sites[1], TWO, "A 192.0.2.2");
    heal(&mut sites);
    assert_eq!(
        state(&sites[0]),
        [&format!("192.0.2.2 {TWO}"), "192.0.2.11"]
    );
}
