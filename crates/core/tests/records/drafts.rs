//! What a draft writes, and what it refuses.

use ringdns_core::{Edit, Refusal, Repeat, Write, WriteError};

use crate::site::*;

#[test]
fn a_refused_change_names_its_cause_and_changes_nothing() {
    let huge = "x".repeat(64_000);
    let ttl = Some(1 << 31);
    let cases = [
        (add(CNAME, &["c"]), Refusal::CnameBesideOtherData),
        (set(SOA, &["1", "2"]), Refusal::SecondSingleton),
        (add(255, &["any"]), Refusal::MetaType(255)),
        (add(TXT, &[&huge]), Refusal::RRsetTooLarge),
        (
            Edit::Add {
                rtype: A,
                ttl,
                rdatas: vec![vec![1]],
            },
            Refusal::TtlTooLarge(1 << 31),
        ),
    ];
    let mut site = Site::new(1, 0);
    site.edit("x", set(A, &["1"]));
    let digest = site.replica.digest();
    for (edit, cause) in cases {
        let changes = [change("a", set(A, &["2"])), change("x", edit)];
        let error = site.apply(&changes, Repeat::Skip).unwrap_err();
        assert_eq!((error.name, error.cause), (name("x"), cause));
        assert_eq!(site.replica.digest(), digest);
    }
}

#[test]
fn the_same_add_a_thousand_times_does_not_grow_the_state() {
    let mut site = Site::new(1, 1 << 40);
    let changes = [change("x", add(A, &["1"]))];
    site.apply(&changes, Repeat::Skip).unwrap();
    let size = site.stored_bytes();
    for _ in 0..1000 {
        assert_eq!(site.apply(&changes, Repeat::Skip).unwrap(), []);
        assert_eq!(site.apply(&changes, Repeat::Reassert).unwrap().len(), 1);
    }
    // Only the count of writes has grown, from one byte to three.
    assert_eq!(site.stored_bytes(), size + 2);
}

#[test]
fn removing_what_is_not_there_writes_nothing() {
    let mut site = Site::new(1, 0);
    assert_eq!(site.edit("x", Edit::RemoveAll), []);
    assert_eq!(site.edit("x", remove(A, "1")), []);
}

#[test]
fn names_inside_data_keep_their_case_but_compare_without_it() {
    const PTR: u16 = 12;
    let mut site = Site::new(1, 0);
    site.edit("x", add(PTR, &["printer", "Printer"]));
    site.edit("x", add(TXT, &["t", "T"]));
    assert_eq!(site.values("x", PTR), ["Printer"]);
    assert_eq!(site.values("x", TXT), ["T", "t"]);
    site.edit("x", remove(PTR, "PRINTER"));
    assert!(site.values("x", PTR).is_empty());
}

#[test]
fn a_ttl_covers_the_rrset_and_outlasts_edits_that_give_none() {
    let mut site = Site::new(1, 0);
    site.edit("x", add(A, &["1"]));
    site.edit(
        "x",
        Edit::Add {
            rtype: A,
            ttl: Some(5),
            rdatas: vec![b"2".to_vec()],
        },
    );
    for edit in [remove(A, "2"), add(A, &["3"]), set(A, &["4"])] {
        site.edit("x", edit);
        assert_eq!(site.replica.view(&name("x")).unwrap().rrsets[0].ttl, 5);
    }
}

#[test]
fn no_byte_of_a_write_can_be_changed() {
    let write = Site::new(1, 0).edit("x", set(A, &["1"])).remove(0);
    assert_eq!(Write::verified(write.as_bytes()), Ok(write.clone()));
    for index in 0..write.as_bytes().len() {
        let mut forged = write.as_bytes().to_vec();
        forged[index] ^= 1;
        assert!(Write::verified(&forged).is_err(), "byte {index}");
        assert!(Write::verified(&write.as_bytes()[..index]).is_err());
    }
    assert_eq!(
        Write::verified(&vec![0; 2 << 20]),
        Err(WriteError::TooLarge)
    );
}

#[test]
fn the_digest_does_not_depend_on_whether_a_zone_or_its_names_came_first() {
    let mut site = Site::new(1, 0);
    let hosts = (0..300).map(|n| change(&format!("h{n}.g{}.zone", n % 3), set(A, &["1"])));
    let hosts = site
        .apply(&hosts.collect::<Vec<_>>(), Repeat::Skip)
        .unwrap();
    let apex = site.edit("zone", set(SOA, &["soa"]));
    let mut other = Site::new(2, 0);
    other.replica.merge(apex);
    other.replica.merge(hosts);
    assert_eq!(site.replica.digest(), other.replica.digest());
    assert_eq!(site.values("h7.g1.zone", A), ["1"]);
    assert_eq!(
        (site.replica.live_names(), site.replica.views().count()),
        (301, 301)
    );

    let before = site.replica.clone();
    site.edit("h7.g1.zone", Edit::RemoveAll);
    assert_eq!((site.replica.live_names(), before.live_names()), (300, 301));
}
