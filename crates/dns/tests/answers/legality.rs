//! Records for which BIND or Knot would refuse a zone stay out of its transfers and exports.

use ringdns_core::Record;
use ringdns_dns::text;

use crate::support::*;

fn listing(records: impl IntoIterator<Item = Record>) -> String {
    let line = |record: Record| format!("{} {}", record.name, text::type_name(record.rtype));
    let mut lines = Vec::from_iter(records.into_iter().skip(1).map(line));
    lines.sort();
    lines.join(", ").replace(".example.", "")
}

#[test]
fn a_transfer_leaves_out_what_secondaries_refuse_and_an_export_says_so() {
    let ds = format!("@ DS 1 13 2 {}", "AB".repeat(32));
    let child = format!("d DNAME other.\nc.d {SOA}\nc.d NS ns.c.d\nns.c.d A 192.0.2.1");
    let large = String::from_iter((0..300).map(|n| format!("big TXT {n:0243}\n")));
    for (text, kept, left_out) in [
        ("d DNAME other.\nd TXT x\na.b.d TXT x", "d DNAME, d TXT", 1),
        ("@ DNAME other.\na TXT x", "example. DNAME", 1),
        (
            "d DNAME other.\nd NS ns.d\nns.d A 192.0.2.1",
            "d NS, ns.d A",
            1,
        ),
        (
            "d NS other.\ne.d DNAME other.\na.e.d TXT x",
            "a.e.d TXT, d NS",
            1,
        ),
        ("*.d NS other.\n*.e DNAME other.", "*.e DNAME", 1),
        (&ds, "", 1),
        (&child, "d DNAME", 2),
        (&large, &["big TXT"; 250].join(", "), 50),
    ] {
        let (snapshot, apex) = (zone(text), name("example"));
        assert_eq!(listing(snapshot.records(&apex)), kept);
        let (_, comments) = snapshot.exported(&apex);
        assert_eq!(comments.matches("\tIN\t").count(), left_out, "{comments}");
        assert!(comments.lines().all(|line| line.starts_with("; ")));
    }
}

#[test]
fn an_export_names_only_servers_that_have_an_address() {
    let server_after = |text: &str| {
        let (records, comments) = zone(&format!("@ NS ns.d\n{text}")).exported(&name("example"));
        let mut servers = records
            .iter()
            .filter(|it| it.rtype == 2 && it.name == name("example"));
        let server = text::format_rdata(2, &servers.next().unwrap().rdata);
        assert_eq!(
            comments.contains("NS\tns.d.example."),
            server == "localhost."
        );
        server
    };
    for text in ["ns.d AAAA ::1", "* A 192.0.2.1", "d NS other."] {
        assert_eq!(server_after(text), "ns.d.example.", "{text}");
    }
    for text in ["", "ns.d CNAME other.", "ns.d A 192.0.2.1\nd DNAME other."] {
        assert_eq!(server_after(text), "localhost.", "{text}");
    }
}
