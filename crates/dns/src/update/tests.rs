use proptest::prelude::*;
use ringdns_core::Identity;

use crate::exchange::testing::*;
use crate::exchange::{Action, Denial, Rule};
use crate::wire::TXT;

const ZONE: &str = "a A 192.0.2.1\na A 192.0.2.2\na MX 1 Mail\nc CNAME a\nx.empty TXT x";

fn rcode(outcome: Result<usize, Denial>) -> String {
    outcome.map_or_else(|denial| denial.rcode.to_string(), |_| "NOERROR".into())
}

/// The lines that `updates` takes from [`ZONE`] and adds to it.
fn effect(updates: &[&str]) -> Vec<String> {
    let mut site = Site::new(ZONE, Vec::new());
    let before = site.lines();
    site.update(&[], updates).unwrap();
    let after = site.lines();
    let removed = before
        .iter()
        .filter(|line| !after.contains(line))
        .map(|line| format!("-{line}"));
    let added = after
        .iter()
        .filter(|line| !before.contains(line))
        .map(|line| format!("+{line}"));
    removed.chain(added).collect()
}

#[test]
fn each_prerequisite_gives_its_code_and_a_failure_changes_nothing() {
    let cases: &[(&[&str], &str)] = &[
        (
            &[
                "a 0 ANY ANY",
                "a 0 ANY A",
                "b 0 NONE ANY",
                "a 0 NONE TXT",
                "empty 0 NONE ANY",
            ],
            "NOERROR",
        ),
        (
            &[
                "a 0 IN A 192.0.2.2",
                "a 0 IN MX 1 MAIL",
                "a 0 IN A 192.0.2.1",
            ],
            "NOERROR",
        ),
        (&["empty 0 ANY ANY"], "NXDOMAIN"),
        (&["a 0 NONE ANY"], "YXDOMAIN"),
        (&["c 0 ANY A"], "NXRRSET"),
        (&["a 0 NONE A"], "YXRRSET"),
        (&["a 0 IN A 192.0.2.1"], "NXRRSET"),
        (&["b 0 IN A 192.0.2.1"], "NXRRSET"),
        (&["a 1 ANY A"], "FORMERR"),
        (&["a 0 ANY A 192.0.2.1"], "FORMERR"),
        (&["a.other. 0 NONE ANY"], "NOTZONE"),
    ];
    for (prerequisites, expected) in cases {
        let mut site = Site::new(ZONE, Vec::new());
        let before = site.lines();
        assert_eq!(
            rcode(site.update(prerequisites, &["new 5 IN TXT x"])),
            *expected,
            "{prerequisites:?}"
        );
        assert_eq!(site.lines() == before, *expected != "NOERROR");
    }
}

#[test]
fn an_soa_prerequisite_lets_one_of_two_updates_in_a_group_commit_through() {
    let mut site = Site::new(ZONE, Vec::new());
    let stale = site.snapshot.clone();
    let lock = format!(
        "@ 0 IN SOA ns admin {} 9 9 9 9",
        stale.serial(&name("@")).unwrap()
    );
    assert_eq!(site.update(&[&lock], &["one 5 IN TXT x"]), Ok(1));
    site.snapshot = stale;
    assert_eq!(rcode(site.update(&[&lock], &["two 5 IN TXT x"])), "NXRRSET");
}

#[test]
fn an_soa_prerequisite_compares_the_served_serial_where_that_is_ahead() {
    let mut site = Site::new(ZONE, Vec::new());
    let counted = site.snapshot.serial(&name("@")).unwrap();
    let (serial, checksum) = (5000, 0);
    let marks = [(name("@"), crate::internal::SerialMark { serial, checksum })];
    site.snapshot = site.snapshot.clone().with_serial_marks(&marks);
    for (serial, expected) in [(counted, "NXRRSET"), (5000, "NOERROR")] {
        let lock = format!("@ 0 IN SOA ns admin {serial} 9 9 9 9");
        assert_eq!(rcode(site.update(&[&lock], &["one 5 IN TXT x"])), expected);
    }
}

#[test]
fn updates_apply_in_order_under_the_rules_of_the_rfc() {
    let cases: &[(&[&str], &[&str])] = &[
        (
            &["a 0 NONE A 192.0.2.1", "a 0 NONE MX 1 mail"],
            &["-a.z. 60 A 192.0.2.1", "-a.z. 60 MX 1 Mail.z."],
        ),
        (
            &["a 0 ANY A", "a 60 IN A 192.0.2.2"],
            &["-a.z. 60 A 192.0.2.1"],
        ),
        (&["a 0 NONE A 192.0.2.1", "a 60 IN A 192.0.2.1"], &[]),
        (&["b 5 IN TXT x", "b 0 ANY ANY"], &[]),
        (&["b 4294967295 IN TXT x"], &["+b.z. 0 TXT \"x\""]),
        (&["a 5 IN CNAME c", "c 5 IN TXT x"], &[]),
        (
            &["c 5 IN CNAME b"],
            &["-c.z. 60 CNAME a.z.", "+c.z. 5 CNAME b.z."],
        ),
        (
            &["c 0 NONE CNAME a", "c 5 IN TXT x"],
            &["-c.z. 60 CNAME a.z.", "+c.z. 5 TXT \"x\""],
        ),
        (
            &[
                "@ 0 ANY ANY",
                "@ 0 ANY NS",
                "@ 0 ANY SOA",
                "@ 0 NONE NS ns",
                "@ 0 NONE SOA ns admin 100 9 9 9 9",
            ],
            &[],
        ),
        (
            &["@ 60 IN NS b", "@ 0 NONE NS ns"],
            &["-z. 60 NS ns.z.", "+z. 60 NS b.z."],
        ),
    ];
    for (updates, expected) in cases {
        assert_eq!(effect(updates), *expected, "{updates:?}");
    }
}

#[test]
fn an_soa_counts_only_at_the_apex_and_with_a_higher_serial() {
    let mut site = Site::new("", Vec::new());
    assert_eq!(
        site.update(
            &[],
            &["@ 5 IN SOA a b 100 1 1 1 1", "sub 5 IN SOA a b 900 1 1 1 1"]
        ),
        Ok(0)
    );
    assert_eq!(site.update(&[], &["@ 5 IN SOA a b 900 1 1 1 1"]), Ok(1));
    assert!(site.snapshot.serial(&name("@")) > Some(900));
}

#[test]
fn one_bad_record_stops_the_whole_update() {
    for (bad, expected) in [
        ("b 5 IN A \\# 3 010203", "FORMERR"),
        ("b 5 IN A", "FORMERR"),
        ("b 5 IN ANY", "FORMERR"),
        ("b 5 ANY A", "FORMERR"),
        ("b 0 CH TXT x", "FORMERR"),
        ("b.other. 5 IN TXT x", "NOTZONE"),
        ("b.child 5 IN TXT x", "NOTZONE"),
    ] {
        let mut site = Site::new("child SOA a b 1 1 1 1 1", Vec::new());
        assert_eq!(
            rcode(site.update(&[], &["good 5 IN TXT x", bad])),
            expected,
            "{bad}"
        );
        assert!(site.replica.view(&name("good")).is_none());
    }
}

#[test]
fn the_same_add_a_thousand_times_writes_once() {
    let mut site = Site::new("", Vec::new());
    let written: usize = (0..1000)
        .map(|_| site.update(&[], &["a 5 IN TXT x"]).unwrap())
        .sum();
    assert_eq!(written, 1);
}

#[test]
fn a_key_that_lacks_the_right_is_refused_and_changes_nothing() {
    let rule = Rule {
        action: Action::Update,
        key: Some(name("k.")),
        sources: Vec::new(),
        names: vec![name("a")],
        types: vec![TXT],
    };
    let mut site = Site::new(ZONE, vec![rule]);
    let digest = site.replica.digest();
    for forbidden in [
        "b 5 IN TXT x",
        "a 5 IN A 192.0.2.3",
        "a 0 ANY MX",
        "a 0 ANY ANY",
        "b 0 ANY ANY",
    ] {
        assert_eq!(
            rcode(site.update(&[], &["in.a 5 IN TXT x", forbidden])),
            "REFUSED"
        );
    }
    assert_eq!(site.replica.digest(), digest);
    assert_eq!(
        site.update(&[], &["in.a 5 IN TXT x", "a 5 IN TXT x"]),
        Ok(2)
    );
    assert_eq!(site.update(&[], &["in.a 0 ANY ANY"]), Ok(1));
}

#[test]
fn an_unsigned_update_needs_a_rule_for_its_address() {
    let outcome = |action, network: &str| {
        let rule = Rule {
            action,
            key: None,
            sources: vec![network.parse().unwrap()],
            names: Vec::new(),
            types: Vec::new(),
        };
        rcode(Site::new("", vec![rule]).submit(update_message(&[], &["a 5 IN TXT x"])))
    };
    assert_eq!(outcome(Action::Update, "192.0.2.0/24"), "NOERROR");
    assert_eq!(outcome(Action::Update, "192.0.3.0/24"), "REFUSED");
    assert_eq!(outcome(Action::Transfer, "192.0.2.0/24"), "REFUSED");
    let probe = update_message(&["a 0 ANY ANY"], &[]);
    assert_eq!(rcode(Site::new("", Vec::new()).submit(probe)), "REFUSED");
}

#[test]
fn two_sides_that_each_replace_an_rrset_end_with_one_winner_and_a_conflict() {
    let [mut left, mut right] = [(); 2].map(|()| Site::new(ZONE, Vec::new()));
    right.identity = Identity::new(&[2; 32], 1);
    left.update(&[], &["a 0 ANY A", "a 5 IN A 192.0.2.7"])
        .unwrap();
    right
        .update(&[], &["a 0 ANY A", "a 5 IN A 192.0.2.8"])
        .unwrap();
    left.replica.merge(right.replica.writes().cloned());
    let view = left.replica.view(&name("a")).unwrap();
    assert_eq!((view.rrsets[0].rdatas.len(), view.losers.len()), (1, 1));
}

proptest! {
    /// `Site::write` unwraps, so this also shows that the core takes whatever is planned.
    #[test]
    fn a_damaged_update_is_denied_or_is_legal(damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let open = Rule { action: Action::Update, key: None, sources: Vec::new(), names: Vec::new(), types: Vec::new() };
        let mut site = Site::new(ZONE, vec![open]);
        let mut message = update_message(&["a 0 ANY A"], &["c 0 ANY ANY", "c 5 IN MX 1 a", "a 0 NONE A 192.0.2.1", "s 5 IN NAPTR 1 1 a b c d"]);
        for (index, byte) in damage {
            *index.get_mut(&mut message) = byte;
        }
        if site.gate.admit(message.clone(), CLIENT, NOW_S).is_ok() && site.submit(message).is_ok() {
            prop_assert!(site.lines().iter().any(|line| line.starts_with("z. ") && line.contains(" NS ")));
        }
    }
}
