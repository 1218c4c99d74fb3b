//! Headers, EDNS, sizes, and messages that are not what they should be.

use proptest::prelude::*;
use ringdns_dns::Transport::{Tcp, Udp};
use ringdns_dns::{Query, Snapshot};

use crate::support::{Response, ask, exchange, query, with_edns, with_opt, zone};

fn services(count: usize) -> Snapshot {
    let service = |n| format!("_s._tcp SRV 0 0 80 h{n}\nh{n} A 192.0.2.{n}\n");
    zone(&(0..count).map(service).collect::<String>())
}

fn status(query: &[u8]) -> String {
    exchange(&zone(""), query, Udp).status
}

fn with_tsig(mut message: Vec<u8>) -> Vec<u8> {
    message[11] += 1;
    message.extend([0, 0, 250, 0, 255, 0, 0, 0, 0, 0, 0]);
    message
}

#[test]
fn letter_case_is_echoed_in_the_question_and_kept_in_the_data() {
    let zone = zone("www MX 10 Mail.example.");
    let asked = query("wWw.ExAmPlE MX");
    let response = exchange(&zone, &asked, Udp);
    assert_eq!(response.bytes[12..asked.len()], asked[12..]);
    assert_eq!(response.answer, ["wWw.ExAmPlE. 300 MX 10 Mail.example."]);
}

#[test]
fn names_are_compressed_except_where_that_is_forbidden() {
    let zone = zone("www MX 10 mail\nwww SRV 0 0 1 mail");
    let ending = |question| exchange(&zone, &query(question), Udp).bytes;
    assert!(ending("www.example MX").ends_with(b"\x04mail\xc0\x10"));
    assert!(ending("www.example SRV").ends_with(b"\x04mail\x07example\0"));
}

#[test]
fn extras_are_dropped_before_an_answer_is_truncated() {
    let plain = query("_s._tcp.example SRV");
    let sizes = |count, query: &[u8], transport, limit| {
        let response = exchange(&services(count), query, transport);
        assert!(response.bytes.len() <= limit);
        (
            response.status,
            response.answer.len(),
            response.additional.len(),
        )
    };
    let (whole, cut) = (String::from("NOERROR aa"), String::from("NOERROR aa tc"));
    assert_eq!(sizes(40, &plain, Udp, 512), (cut.clone(), 0, 0));
    assert_eq!(sizes(40, &plain, Tcp, 65535), (whole.clone(), 40, 40));
    assert_eq!(sizes(14, &plain, Udp, 512), (whole.clone(), 14, 3));
    let edns = with_edns(plain.clone());
    assert_eq!(sizes(40, &edns, Udp, 1232), (cut.clone(), 0, 0));
    assert_eq!(sizes(30, &edns, Udp, 1232), (whole.clone(), 30, 16));
    let too_large = with_opt(plain.clone(), 4096, 0, &[]);
    assert_eq!(sizes(40, &too_large, Udp, 1232), (cut, 0, 0));
    let too_small = with_opt(plain, 100, 0, &[]);
    assert_eq!(sizes(5, &too_small, Udp, 512), (whole, 5, 5));
    assert!(
        ask(&services(40), "_s._tcp.example SRV")
            .message
            .edns
            .is_some()
    );
}

#[test]
fn a_referral_is_truncated_only_for_glue_below_the_cut() {
    for (host, status) in [("ns.sub", "NOERROR tc"), ("ns", "NOERROR")] {
        let glue: String = (0..40).map(|n| format!("{host} A 192.0.2.{n}\n")).collect();
        let zone = zone(&format!("sub NS {host}\n{glue}"));
        let response = exchange(&zone, &query("x.sub.example A"), Udp);
        assert_eq!((&*response.status, response.additional.len()), (status, 0));
    }
}

#[test]
fn tcp_carries_as_much_of_a_huge_rrset_as_fits() {
    let records: String = (0..4000)
        .map(|n| format!("@ MX 1 host-{n}.d{}\n", n % 7))
        .collect();
    let response = exchange(&zone(&records), &query("example MX"), Tcp);
    assert_eq!(response.status, "NOERROR aa tc");
    assert!((65_500..=65_535).contains(&response.bytes.len()));
    assert!(
        response
            .answer
            .iter()
            .all(|record| record.ends_with(".example."))
    );
}

#[test]
fn room_is_left_for_a_signature() {
    let reply = services(14).respond(&with_tsig(query("_s._tcp.example SRV")), Udp, 100);
    assert_eq!(Response::decode(reply.unwrap()).status, "NOERROR aa tc");
}

#[test]
fn unknown_edns_flags_and_options_are_not_echoed() {
    let asked = with_opt(query("example SOA"), 1232, 0x8040, &[0, 100, 0, 1, 7]);
    let response = exchange(&zone(""), &asked, Udp);
    assert_eq!(response.answer.len(), 1);
    assert!(
        response
            .bytes
            .ends_with(&[0, 0, 41, 4, 208, 0, 0, 0x80, 0, 0, 0])
    );
    assert!(
        exchange(&zone(""), &query("example SOA"), Udp)
            .message
            .edns
            .is_none()
    );
}

#[test]
fn a_later_edns_version_gets_badvers() {
    let response = exchange(
        &zone(""),
        &with_opt(query("example SOA"), 1232, 1 << 16, &[9]),
        Udp,
    );
    assert_eq!((&*response.status, response.answer.len()), ("BADVERS", 0));
    assert_eq!(response.message.edns.unwrap().version(), 0);
}

#[test]
fn only_rd_and_cd_are_copied_from_the_header() {
    let mut asked = query("example SOA");
    (asked[2], asked[3]) = (0x07, 0xff);
    assert_eq!(
        exchange(&zone(""), &asked, Udp).bytes[..4],
        [0x12, 0x34, 0x85, 0x10]
    );
}

#[test]
fn what_is_not_offered_gets_a_fitting_error() {
    assert_eq!(
        status(&[0, 1, 15 << 3, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
        "NOTIMP"
    );
    assert_eq!(status(&query("example 253")), "NOTIMP");
    assert_eq!(status(&query("example 252")), "REFUSED");
    assert_eq!(status(&query("example 41")), "FORMERR");
    let mut chaos = query("example TXT");
    *chaos.last_mut().unwrap() = 3;
    assert_eq!(status(&chaos), "REFUSED");
}

#[test]
fn malformed_queries_get_formerr() {
    let good = query("example SOA");
    let mut two_questions = [&good[..], &good[12..]].concat();
    two_questions[5] = 2;
    for (fault, message) in [
        ("no question", vec![0; 12]),
        ("two questions", two_questions),
        ("cut short", good[..good.len() - 1].to_vec()),
        ("trailing bytes", [&good[..], &[0]].concat()),
        (
            "a pointer as the name",
            [&good[..12], &[0xc0, 12, 0, 1, 0, 1]].concat(),
        ),
        (
            "a name too long",
            query(&format!("{}example A", "a.".repeat(124))),
        ),
        ("two OPTs", with_edns(with_edns(good.clone()))),
        (
            "a broken option",
            with_opt(good.clone(), 1232, 0, &[0, 3, 0, 9]),
        ),
        (
            "a short cookie",
            with_opt(good.clone(), 1232, 0, &[0, 10, 0, 1, 0]),
        ),
        (
            "a TSIG that is not last",
            with_edns(with_tsig(good.clone())),
        ),
    ] {
        assert_eq!(status(&message), "FORMERR", "{fault}");
    }
}

#[test]
fn responses_and_scraps_get_no_reply() {
    let response = ask(&zone(""), "example SOA").bytes;
    assert!(Query::parse(&response).is_none());
    assert!(Query::parse(&[0; 11]).is_none());
}

#[test]
fn updates_transfers_and_signed_messages_need_the_handler() {
    let needs_handler = |message: Vec<u8>| Query::parse(&message).unwrap().needs_handler();
    let with_opcode = |opcode: u8| {
        let mut message = query("example SOA");
        message[2] = opcode << 3;
        message
    };
    assert!([4, 5].map(with_opcode).into_iter().all(needs_handler));
    assert!(
        ["example 251", "example 252"]
            .map(query)
            .into_iter()
            .all(needs_handler)
    );
    assert!(needs_handler(with_tsig(with_edns(query("example A")))));
    assert!(![0, 2].map(with_opcode).into_iter().any(needs_handler));
}

proptest! {
    #[test]
    fn a_damaged_query_gets_silence_or_a_readable_reply(
        damage in prop::collection::vec((0..52usize, any::<u8>()), 0..4),
        length in 30..60usize,
    ) {
        let cookie = [0, 10, 0, 4 + 4, 1, 2, 3, 4, 5, 6, 7, 8];
        let mut message = with_opt(query("_s._tcp.example SRV"), 600, 0, &cookie);
        damage.into_iter().for_each(|(at, byte)| message[at] = byte);
        message.truncate(length);
        if let Some(reply) = services(12).respond(&message, Udp, 0) {
            prop_assert!(reply.len() <= 1232);
            prop_assert_eq!(&Response::decode(reply).bytes[..2], &message[..2]);
        }
    }
}
