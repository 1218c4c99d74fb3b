//! What a name resolves to.

use crate::support::{SOA, ask, zone};

#[test]
fn a_missing_type_or_an_empty_non_terminal_is_nodata() {
    let zone = zone("a.b.c A 192.0.2.1");
    for question in ["a.b.c.example AAAA", "b.c.example A", "c.example 255"] {
        assert!(ask(&zone, question).is_nodata(), "{question}");
    }
    let response = ask(&zone, "x.c.example A");
    assert_eq!(response.status, "NXDOMAIN aa");
    let capped_by_minimum = "example. 60 SOA ns.other. admin.other. 102 3600 600 86400 60";
    assert_eq!(response.authority, [capped_by_minimum]);
}

#[test]
fn only_the_apex_owns_an_soa() {
    let zone = zone("_acme-challenge.www TXT token");
    assert!(ask(&zone, "_acme-challenge.www.example SOA").is_nodata());
    assert!(ask(&zone, "www.example SOA").is_nodata());
    assert!(ask(&zone, "example SOA").answer[0].starts_with("example. 300 SOA "));
}

#[test]
fn names_in_no_zone_are_refused_even_if_they_are_held() {
    let zone = zone("held.elsewhere. A 192.0.2.1");
    for question in ["held.elsewhere A", "anexample A"] {
        let response = ask(&zone, question);
        assert_eq!(response.status, "REFUSED");
        assert!(response.answer.is_empty() && response.ends_with_extended_error(20));
    }
}

#[test]
fn wildcards_follow_rfc_4592_section_2_2_1() {
    let zone = zone(
        "* TXT wild\n* MX 10 host1\nsub.* TXT tame\nhost1 A 192.0.2.1\n\
         _ssh._tcp.host1 SRV 0 0 22 host1\n_ssh._tcp.host2 SRV 0 0 22 host1\nsubdel NS ns.other.",
    );
    let answer = |question| ask(&zone, question).answer;
    assert_eq!(
        answer("host3.example MX"),
        ["host3.example. 300 MX 10 host1.example."]
    );
    assert_eq!(
        answer("foo.bar.example TXT"),
        ["foo.bar.example. 300 TXT wild"]
    );
    for question in [
        "host3.example A",
        "host1.example MX",
        "sub.*.example MX",
        "host2.example MX",
    ] {
        assert!(ask(&zone, question).is_nodata(), "{question}");
    }
    for question in ["_telnet._tcp.host1.example SRV", "ghost.*.example MX"] {
        assert_eq!(ask(&zone, question).status, "NXDOMAIN aa", "{question}");
    }
    assert_eq!(ask(&zone, "host.subdel.example A").status, "NOERROR");
}

#[test]
fn a_chain_crosses_served_zones_and_ends_with_the_last_names_status() {
    let zone = zone(&format!(
        "second. {SOA}\nend.second. A 192.0.2.1\na CNAME b\nb CNAME End.second.\n\
         gone CNAME gone.second.\nout CNAME www.other.\nlow CNAME x.sub\nsub NS ns.other."
    ));
    let chain = [
        "a.example. 300 CNAME b.example.",
        "b.example. 300 CNAME End.second.",
        "End.second. 300 A 192.0.2.1",
    ];
    assert_eq!(ask(&zone, "a.example A").answer, chain);
    assert_eq!(ask(&zone, "a.example CNAME").answer, chain[..1]);
    let gone = ask(&zone, "gone.example A");
    assert_eq!(gone.status, "NXDOMAIN aa");
    assert!(gone.authority[0].starts_with("second. 60 SOA"));
    let out = ask(&zone, "out.example A");
    assert_eq!(
        (&*out.status, out.answer.len(), out.authority.len()),
        ("NOERROR aa", 1, 0)
    );
    let low = ask(&zone, "low.example A");
    assert_eq!(low.status, "NOERROR aa");
    assert_eq!(low.authority, ["sub.example. 300 NS ns.other."]);
}

#[test]
fn loops_and_long_chains_end() {
    let links: String = (0..30)
        .map(|n| format!("n{n} CNAME n{}\n", n + 1))
        .collect();
    let zone = zone(&format!("{links}a CNAME b\nb CNAME A\ngrow DNAME x.grow"));
    assert_eq!(ask(&zone, "a.example A").answer.len(), 2);
    assert_eq!(ask(&zone, "n0.example A").answer.len(), 16);
    assert_eq!(ask(&zone, "q.grow.example A").answer.len(), 1 + 16);
}

#[test]
fn a_dname_redirects_only_the_names_below_it() {
    let long = vec!["x".repeat(60); 4].join(".");
    let zone = zone(&format!(
        "old DNAME new\nold TXT here\nwww.old A 192.0.2.9\nwww.new A 192.0.2.1\nfar DNAME {long}."
    ));
    let expected = [
        "old.example. 300 DNAME new.example.",
        "www.old.example. 300 CNAME www.new.example.",
        "www.new.example. 300 A 192.0.2.1",
    ];
    assert_eq!(ask(&zone, "www.old.example A").answer, expected);
    assert_eq!(
        ask(&zone, "old.example TXT").answer,
        ["old.example. 300 TXT here"]
    );
    let overflow = ask(&zone, "more-than-fits.far.example A");
    assert_eq!(
        (&*overflow.status, overflow.answer.len()),
        ("YXDOMAIN aa", 1)
    );
}

#[test]
fn a_referral_has_glue_and_hides_what_lies_below() {
    let zone = zone(
        "sub NS ns.sub\nsub NS ns.sibling\nsub NS host\nsub NS ns.other.\nns.sub A 192.0.2.1\n\
         ns.sub AAAA 2001:db8::1\nsibling NS ns.sibling\nns.sibling A 192.0.2.2\nhost A 192.0.2.3",
    );
    for question in ["sub.example NS", "ns.sub.example A", "x.y.sub.example DS"] {
        let response = ask(&zone, question);
        assert_eq!(response.status, "NOERROR");
        assert_eq!((response.answer.len(), response.authority.len()), (0, 4));
        let glue = [
            "ns.sub.example. 300 A 192.0.2.1",
            "ns.sub.example. 300 AAAA 2001:db8::1",
            "ns.sibling.example. 300 A 192.0.2.2",
            "host.example. 300 A 192.0.2.3",
        ];
        assert_eq!(response.additional, glue);
    }
}

#[test]
fn ds_is_answered_from_the_parents_side() {
    let ds = format!("DS 1 13 2 {}", "AB".repeat(32));
    let zone = zone(&format!(
        "away NS ns.other.\naway {ds}\nchild {SOA}\nchild NS ns.other."
    ));
    assert_eq!(
        ask(&zone, "away.example DS").answer,
        [format!("away.example. 300 {ds}")]
    );
    assert!(ask(&zone, "child.example DS").authority[0].starts_with("example. "));
    assert!(ask(&zone, "child.example A").authority[0].starts_with("child.example. "));
    assert!(ask(&zone, "example DS").is_nodata());
}

#[test]
fn targets_get_their_addresses_once() {
    let zone = zone(
        "@ NS host\n@ MX 1 Host\n@ MX 2 x.sub\n_s._tcp SRV 0 0 1 host\n_s._tcp SRV 0 0 2 host\n\
         _s._tcp SRV 0 0 3 .\nhost A 192.0.2.1\nsub NS ns.other.\nx.sub A 192.0.2.2",
    );
    for question in ["example NS", "example MX", "_s._tcp.example SRV"] {
        let additional = ask(&zone, question).additional.join("\n").to_lowercase();
        assert_eq!(additional, "host.example. 300 a 192.0.2.1", "{question}");
    }
}

#[test]
fn any_gets_one_rrset_and_unknown_types_are_served() {
    let zone = zone("a A 192.0.2.1\na A 192.0.2.2\na TXT text\na TYPE65280 \\# 2 C00C");
    assert_eq!(ask(&zone, "a.example 255").answer.len(), 2);
    assert_eq!(
        ask(&zone, "a.example 65280").answer,
        ["a.example. 300 TYPE65280 \\# 2 C00C"]
    );
}
