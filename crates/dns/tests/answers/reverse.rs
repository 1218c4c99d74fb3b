//! Automatic PTR answers.

use ringdns_dns::Snapshot;

use crate::support::{SOA, ask, name, view, views, zone};

const REVERSE_ZONE: &str = "2.0.192.in-addr.arpa";

fn with_reverse_zone(records: &str) -> Snapshot {
    zone(&format!("{REVERSE_ZONE}. {SOA}\n{records}"))
}

/// "TTL target" of each PTR for 192.0.2.`host`, or the status if there is none.
fn ptrs(snapshot: &Snapshot, host: u8) -> String {
    let response = ask(snapshot, &format!("{host}.{REVERSE_ZONE} PTR"));
    let short = |record: &String| record.split_once(' ').unwrap().1.replace("PTR ", "");
    match &response.answer[..] {
        [] => response.status,
        records => records.iter().map(short).collect::<Vec<_>>().join(", "),
    }
}

#[test]
fn addresses_of_both_families_get_a_ptr() {
    let zone = with_reverse_zone(&format!(
        "8.b.d.0.1.0.0.2.ip6.arpa. {SOA}\nhost A 192.0.2.0\nhost A 192.0.2.107\nhost AAAA 2001:db8::1f"
    ));
    assert_eq!(
        [0, 107].map(|host| ptrs(&zone, host)),
        ["300 host.example."; 2]
    );
    assert!(ask(&zone, &format!("107.{REVERSE_ZONE} TXT")).is_nodata());
    let parent = format!("1.{}8.b.d.0.1.0.0.2.ip6.arpa", "0.".repeat(22));
    assert!(ask(&zone, &format!("f.{parent} PTR")).answer[0].ends_with("PTR host.example."));
    assert!(ask(&zone, &format!("{parent} PTR")).is_nodata());
}

#[test]
fn a_ptr_follows_its_address_record() {
    let first = with_reverse_zone("host A 192.0.2.1");
    let moved = first.updated(views("host 60 A 192.0.2.2"));
    assert_eq!(
        [1, 2].map(|host| ptrs(&moved, host)),
        ["NXDOMAIN aa", "60 host.example."]
    );
    let removed = moved.updated([view(&name("host.example"), 3)]);
    assert_eq!(ptrs(&removed, 2), "NXDOMAIN aa");
    assert_eq!(ptrs(&first, 1), "300 host.example.");
}

#[test]
fn the_reverse_zone_may_come_later_and_go_again() {
    let forward_only = zone("host A 192.0.2.1");
    assert_eq!(ptrs(&forward_only, 1), "REFUSED");
    let both = forward_only.updated(views(&format!("{REVERSE_ZONE}. {SOA}")));
    assert_eq!(ptrs(&both, 1), "300 host.example.");
    assert_eq!(
        ptrs(&both.updated([view(&name(REVERSE_ZONE), 2)]), 1),
        "REFUSED"
    );
}

#[test]
fn written_records_win() {
    let zone = with_reverse_zone(&format!(
        "a A 192.0.2.1\na A 192.0.2.2\n1.{REVERSE_ZONE}. PTR chosen\n2.{REVERSE_ZONE}. CNAME far."
    ));
    assert_eq!(ptrs(&zone, 1), "300 chosen.example.");
    assert_eq!(ptrs(&zone, 2), "300 CNAME far.");
}

#[test]
fn wildcards_and_names_in_no_zone_get_none() {
    let zone = with_reverse_zone("* A 192.0.2.1\nhost.elsewhere. A 192.0.2.1\nb A 192.0.2.1");
    assert_eq!(ptrs(&zone, 1), "300 b.example.");
}

#[test]
fn a_shared_address_gets_its_first_eight_names() {
    let names: String = ('a'..='z')
        .map(|host| format!("{host} A 192.0.2.1\n"))
        .collect();
    let zone = with_reverse_zone(&names).updated([view(&name("a.example"), 2)]);
    let expected: Vec<_> = ('b'..='i')
        .map(|host| format!("300 {host}.example."))
        .collect();
    assert_eq!(ptrs(&zone, 1), expected.join(", "));
}
