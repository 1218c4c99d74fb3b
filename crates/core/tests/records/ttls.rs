//! The TTL of an RRset that two sides of a split have written.

use ringdns_core::Edit;

use crate::site::*;

pub fn add_with_ttl(value: &str, ttl: u32) -> Edit {
    Edit::Add {
        rtype: A,
        ttl: Some(ttl),
        rdatas: vec![value.into()],
    }
}

/// Both sides know `x 3600 A old`. The second has the later clock.
fn ttl_after(earlier: &[Edit], later: &[Edit]) -> u32 {
    let (mut a, mut b) = (Site::new(1, 1000), Site::new(2, 2000));
    a.edit("x", add_with_ttl("old", 3600));
    b.hear(&a);
    for (site, edits) in [(&mut a, earlier), (&mut b, later)] {
        for edit in edits {
            site.edit("x", edit.clone());
        }
    }
    heal(&mut a, &mut b);
    let ttl = |site: &Site| site.replica.view(&name("x")).unwrap().rrsets[0].ttl;
    let merged = ttl(&a);
    a.edit("x", add(TXT, &["t"]));
    assert_eq!(ttl(&a), merged, "the next write changed the TTL");
    merged
}

#[test]
fn a_ttl_that_was_given_beats_one_that_was_only_kept() {
    for ttl in [5, 60, 9000] {
        for given in [
            vec![add_with_ttl("old", ttl)],
            vec![add_with_ttl("1", ttl), add(A, &["2"])],
            vec![add_with_ttl("1", ttl), remove(A, "1")],
        ] {
            for kept in [add(A, &["3"]), set(A, &["3"]), add(TXT, &["u"])] {
                let kept = [kept];
                assert_eq!(ttl_after(&given, &kept), ttl, "{given:?} {kept:?}");
                assert_eq!(ttl_after(&kept, &given), ttl, "{kept:?} {given:?}");
            }
        }
    }
}

#[test]
fn of_two_given_ttls_the_later_wins() {
    let later = [add_with_ttl("2", 9)];
    assert_eq!(ttl_after(&[add_with_ttl("1", 5)], &later), 9);
}

#[test]
fn a_ttl_goes_with_its_rrset() {
    let gone = [add_with_ttl("1", 5), Edit::RemoveAll];
    assert_eq!(ttl_after(&gone, &[add(A, &["2"])]), 3600);
}

#[test]
fn a_ttl_that_was_given_beats_the_default() {
    let (mut a, mut b) = (Site::new(1, 1000), Site::new(2, 2000));
    a.edit("x", add_with_ttl("1", 5));
    b.edit("x", add(A, &["2"]));
    heal(&mut a, &mut b);
    assert_eq!(a.replica.view(&name("x")).unwrap().rrsets[0].ttl, 5);
}
