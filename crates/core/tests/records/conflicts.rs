//! The conflict table, row by row.

use ringdns_core::{Edit, Write};

use crate::site::*;

/// Both sides know `x A old`, then make one edit each. The second has the later clock.
fn after_split(earlier: Edit, later: Edit) -> Site {
    let (mut a, mut b) = (Site::new(1, 1000), Site::new(2, 2000));
    a.edit("x", set(A, &["old"]));
    b.hear(&a);
    a.edit("x", earlier);
    b.edit("x", later);
    heal(&mut a, &mut b);
    a
}

#[test]
fn adds_are_united() {
    let site = after_split(add(A, &["1"]), add(A, &["2"]));
    assert_eq!(site.values("x", A), ["1", "2", "old"]);
    assert_eq!(site.losers(), NOTHING);
}

#[test]
fn a_remove_or_a_set_takes_only_what_it_saw() {
    assert_eq!(
        after_split(add(A, &["1"]), Edit::RemoveAll).values("x", A),
        ["1"]
    );
    assert_eq!(
        after_split(Edit::RemoveAll, add(A, &["1"])).values("x", A),
        ["1"]
    );
    assert_eq!(
        after_split(add(A, &["old"]), remove(A, "old")).values("x", A),
        ["old"]
    );
    assert_eq!(
        after_split(add(A, &["1"]), set(A, &["2"])).values("x", A),
        ["1", "2"]
    );
}

#[test]
fn a_write_to_another_type_does_not_bring_a_removed_value_back() {
    let site = after_split(remove(A, "old"), add(TXT, &["t"]));
    assert_eq!(site.values("x", A), NOTHING);
    assert_eq!(site.values("x", TXT), ["t"]);
}

#[test]
fn the_later_set_wins_and_the_loser_is_listed_until_the_next_write() {
    let mut site = after_split(set(A, &["1", "3"]), set(A, &["2"]));
    assert_eq!(site.values("x", A), ["2"]);
    assert_eq!(site.losers(), ["1", "3"]);
    site.edit("x", add(TXT, &["t"]));
    assert_eq!(site.values("x", A), ["2"]);
    assert_eq!(site.losers(), NOTHING);
}

#[test]
fn sets_at_one_moment_go_to_the_higher_writer() {
    let (mut a, mut b) = (Site::new(1, 0), Site::new(2, 0));
    a.edit("x", set(A, &["a"]));
    b.edit("x", set(A, &["b"]));
    heal(&mut a, &mut b);
    let higher = if a.author.id() > b.author.id() {
        "a"
    } else {
        "b"
    };
    assert_eq!(a.values("x", A), [higher]);
}

#[test]
fn the_same_data_twice_is_one_copy_and_no_conflict() {
    let site = after_split(set(A, &["1"]), set(A, &["1"]));
    assert_eq!(site.values("x", A), ["1"]);
    assert_eq!(site.losers(), NOTHING);
}

#[test]
fn a_cname_and_other_data_are_never_served_together() {
    let cases = [
        ((CNAME, "c"), (CNAME, "d")),
        ((CNAME, "c"), (A, "1")),
        ((A, "1"), (CNAME, "c")),
    ];
    for (earlier, later) in cases {
        let (mut a, mut b) = (Site::new(1, 1000), Site::new(2, 2000));
        a.edit("x", add(earlier.0, &[earlier.1]));
        b.edit("x", add(later.0, &[later.1]));
        heal(&mut a, &mut b);
        assert_eq!(a.replica.view(&name("x")).unwrap().rrsets.len(), 1);
        assert_eq!(a.values("x", later.0), [later.1]);
        assert_eq!(a.losers(), [earlier.1]);
    }
}

#[test]
fn an_apex_keeps_one_soa_against_anything() {
    let mut sites = [1, 2, 3].map(|n| Site::new(n, 1000 * u64::from(n)));
    sites[0].edit("zone", add(SOA, &["first"]));
    sites[1].edit("zone", add(SOA, &["second"]));
    sites[2].edit("zone", add(CNAME, &["c"]));
    let [mut site, b, c] = sites;
    site.hear(&b);
    site.hear(&c);
    site.replica.merge([Write::zone_genesis(&name("zone"))]);
    assert_eq!(site.values("zone", SOA), ["second"]);
    assert_eq!(site.losers(), ["c", "first"]);
}

#[test]
fn nodes_that_each_create_a_zone_hold_one_write() {
    let (mut a, mut b) = (Site::new(1, 0), Site::new(2, 0));
    a.replica.merge([Write::zone_genesis(&name("zone"))]);
    b.replica.merge([Write::zone_genesis(&name("zone"))]);
    heal(&mut a, &mut b);
    assert_eq!(a.replica.writes().count(), 1);
    assert_eq!(a.values("zone", SOA).len(), 1);
}

#[test]
fn a_write_beats_what_it_saw_whatever_the_clocks_say() {
    let (mut future, mut past) = (Site::new(1, u64::MAX / 2), Site::new(2, 0));
    future.edit("x", set(A, &["future"]));
    past.hear(&future);
    past.edit("x", set(A, &["past"]));
    heal(&mut future, &mut past);
    assert_eq!(future.values("x", A), ["past"]);
    assert_eq!(future.losers(), NOTHING);
}

#[test]
fn a_name_stays_small_and_a_removed_value_gone_over_thousands_of_restarts() {
    let mut site = Site::new(1, 0);
    let first = site.edit("x", add(A, &["first"]));
    let mut backup = site.clone();
    let mut sizes = Vec::new();
    for incarnation in 1..=3000 {
        site.restart(incarnation << 32);
        site.edit("x", set(A, &["later"]));
        sizes.push(site.stored_bytes());
        assert_eq!(
            site.replica.view(&name("x")).unwrap().revision,
            incarnation + 1
        );
    }
    assert!(sizes[2999] <= sizes[99] + 8, "{} bytes", sizes[2999]);
    assert!(site.replica.merge(first).is_empty());

    backup.restart(7);
    backup.wall_ms = site.wall_ms;
    backup.edit("x", add(A, &["restored"]));
    heal(&mut site, &mut backup);
    assert_eq!(site.values("x", A), ["later", "restored"]);
}

#[test]
fn both_copies_of_a_cloned_disk_keep_their_writes_with_stopped_clocks() {
    let mut original = Site::new(1, 0);
    original.edit("x", add(A, &["0"]));
    let mut copy = original.clone();
    copy.restart(1);
    original.edit("x", add(A, &["1"]));
    copy.edit("x", add(A, &["2"]));
    heal(&mut original, &mut copy);
    assert_eq!(copy.values("x", A), ["0", "1", "2"]);
}
