//! How one snapshot follows from another.

use std::collections::BTreeMap;

use proptest::prelude::*;
use ringdns_core::{NameView, RRset};
use ringdns_dns::{Snapshot, text};

use crate::support::{SOA, ask, name, view, views, zone};

#[test]
fn a_zone_exists_while_its_apex_has_an_soa() {
    let orphan = Snapshot::default().updated(views("www A 192.0.2.1"));
    let served = orphan.updated(views(&format!("@ {SOA}")));
    let dropped = served.updated([view(&name("example"), 2)]);
    assert_eq!(ask(&served, "www.example A").answer.len(), 1);
    assert_eq!(served.zone_of(&name("a.b.example")), Some(&name("example")));
    for snapshot in [orphan, dropped] {
        assert_eq!(ask(&snapshot, "www.example A").status, "REFUSED");
        assert_eq!(snapshot.zones().count(), 0);
        assert_eq!(snapshot.serial(&name("example")), None);
    }
}

#[test]
fn an_empty_non_terminal_goes_with_the_last_name_below_it() {
    let one_left =
        zone("a.x A 192.0.2.1\nb.x A 192.0.2.2").updated([view(&name("a.x.example"), 2)]);
    assert!(ask(&one_left, "x.example A").is_nodata());
    let none_left = one_left.updated([view(&name("b.x.example"), 2)]);
    assert_eq!(ask(&none_left, "x.example A").status, "NXDOMAIN aa");
}

#[test]
fn the_serial_is_the_base_plus_all_revisions_below_and_wraps() {
    let apex = name("example");
    let mut soa = views(&format!("@ {SOA}"));
    soa[0].serial_base = Some(u32::MAX - 3);
    let first = zone("a.b A 192.0.2.1\nelsewhere. A 192.0.2.1").updated(soa);
    assert_eq!(first.serial(&apex), Some(u32::MAX - 1));
    let second = first.updated([view(&name("a.b.example"), 8)]);
    assert_eq!(second.serial(&apex), Some(5));
    assert!(ask(&second, "example SOA").answer[0].contains(" 5 3600 "));
    assert!(text::format_rdata(6, &second.rrsets(&apex)[0].rdatas[0]).contains(" 5 3600 "));
}

#[test]
fn malformed_values_from_peers_are_not_served() {
    let mut bad = view(&name("bad.example"), 1);
    for rtype in [1, 2, 5, 6, 15, 16, 28, 33, 39, 41, 65, 250, 257] {
        let mut rdatas = vec![vec![], vec![0xc0, 12], vec![0; 70_000]];
        rdatas.extend((rtype == 1).then(|| vec![192, 0, 2, 1]));
        let ttl = u32::MAX;
        bad.rrsets.push(RRset { rtype, ttl, rdatas });
    }
    let zone = zone("").updated([bad]);
    assert_eq!(zone.rrsets(&name("bad.example")).len(), 1);
    assert_eq!(
        ask(&zone, "bad.example A").answer,
        ["bad.example. 2147483647 A 192.0.2.1"]
    );
    assert_eq!(zone.zones().count(), 1);
}

#[test]
fn a_zones_records_hold_its_children_only_as_delegations() {
    let zone = zone(&format!(
        "www A 192.0.2.1\nelsewhere. A 192.0.2.2\nsub {SOA}\nsub NS ns.sub\nsub TXT text\n\
         sub DS 1 13 2 {}\nns.sub A 192.0.2.3\nwww.sub A 192.0.2.4\nlow.sub {SOA}\nlow.sub NS ns",
        "AB".repeat(32)
    ));
    let listing = |apex| {
        let (apex, mut lines) = (name(apex), Vec::new());
        for record in zone.records(&apex) {
            lines.push(format!("{} {}", record.name, text::type_name(record.rtype)));
        }
        lines[1..].sort();
        lines.join(", ").replace(".example.", "")
    };
    assert_eq!(
        listing("example"),
        "example. SOA, ns.sub A, sub DS, sub NS, www A"
    );
    assert_eq!(
        listing("sub.example"),
        "sub SOA, low.sub NS, ns.sub A, sub NS, sub TXT, www.sub A"
    );
    assert_eq!(zone.records(&name("www.example")).count(), 0);
}

#[test]
fn changed_names_are_found_between_any_two_snapshots() {
    let hosts: String = (0..2000).map(|n| format!("h{n} A 192.0.2.1\n")).collect();
    let old = zone(&hosts);
    let mut changes = views("h1 A 192.0.2.1\nh2 A 192.0.2.2\nnew.sub A 192.0.2.3");
    changes.push(view(&name("h3.example"), 2));
    let new = old.updated(changes);
    let expected = ["h2.example", "h3.example", "new.sub.example"].map(name);
    assert_eq!(new.names_changed_since(&old), expected);
    assert_eq!(new.names_changed_since(&zone(&hosts)), expected);
}

const OWNERS: [&str; 9] = [
    "example",
    "a.example",
    "*.example",
    "b.a.example",
    "c.b.a.example",
    "in-addr.arpa",
    "2.0.192.in-addr.arpa",
    "1.2.0.192.in-addr.arpa",
    "3.0.192.in-addr.arpa",
];
const DATA: [&str; 8] = [
    SOA,
    SOA,
    "A 192.0.2.1",
    "60 A 192.0.2.1",
    "A 192.0.3.1",
    "NS a",
    "CNAME b.a",
    "DNAME a",
];

fn any_view() -> impl Strategy<Value = NameView> {
    let data = prop::option::of(prop::sample::select(&DATA[..]));
    (prop::sample::select(&OWNERS[..]), data, 1..9u64).prop_map(|(owner, data, revision)| {
        let written = data.map(|data| views(&format!("{owner}. {data}")).remove(0).rrsets);
        NameView {
            rrsets: written.unwrap_or_default(),
            ..view(&name(owner), revision)
        }
    })
}

proptest! {
    #[test]
    fn answers_depend_on_the_last_views_alone(
        batches in prop::collection::vec(prop::collection::vec(any_view(), 1..5), 1..12)
    ) {
        let last: BTreeMap<_, _> = batches.iter().flatten().map(|it| (&it.name, it)).collect();
        let at_once = Snapshot::default().updated(last.into_values().cloned());
        let stepwise = batches.into_iter().fold(Snapshot::default(), |it, next| it.updated(next));
        for owner in OWNERS {
            for question in [format!("{owner} PTR"), format!("1.{owner} PTR"), format!("{owner} A")] {
                prop_assert_eq!(ask(&stepwise, &question).bytes, ask(&at_once, &question).bytes);
            }
        }
    }
}
