use std::collections::BTreeSet;
use std::net::IpAddr;

use proptest::prelude::*;
use ringdns_core::{Change, Edit, Record};

use super::*;
use crate::Transport;
use crate::exchange::message::{Builder, Message, QUERY, RESPONSE, Section};
use crate::exchange::testing::*;
use crate::import::Import;
use crate::wire::SOA;

fn signed() -> Credentials {
    Credentials::new(Some(sha256_key()))
}

fn fetch_as(client: IpAddr, site: &Site, history: &mut History, held: Option<&Soa>) -> Received {
    let (mut inbound, request) = Inbound::request(&name("@"), held, 1, &signed(), NOW_S);
    let mut exchange = site.gate.admit(request, client, NOW_S).ok().unwrap();
    let transfer = Outbound::new(&exchange, Transport::Tcp, &site.snapshot, history).unwrap();
    history.note_sent(&transfer);
    let mut replies = transfer.messages(&mut exchange, || NOW_S);
    replies
        .find_map(|reply| inbound.handle_reply(reply).unwrap())
        .unwrap()
}

fn whole(received: Received) -> (Soa, Vec<Record>) {
    match received {
        Received::Whole(soa, records) => (soa, records),
        other => panic!("{other:?} is not a whole zone"),
    }
}

/// Feeds an IXFR from serial 100 with one message for each line.
fn receive(lines: &str) -> Result<Option<Received>, CallError> {
    let held = Soa::of(&records("@ SOA a b 100 1 1 1 1")[0]).unwrap();
    let (mut inbound, _) = Inbound::request(&name("@"), Some(&held), 1, &Credentials::default(), 0);
    let text = lines
        .split(',')
        .map(|line| match line.trim().parse::<u32>() {
            Ok(serial) => format!("@ SOA a b {serial} 1 1 1 1\n"),
            Err(_) => format!("{}\n", line.trim()),
        });
    let mut outcome = None;
    for record in records(&format!("$TTL 60\n{}", text.collect::<String>())) {
        let mut reply = Builder::new(1, RESPONSE | QUERY, None);
        reply.push(Section::Answer, &record);
        outcome = inbound.handle_reply(reply.bytes)?;
    }
    Ok(outcome)
}

#[test]
fn unsigned_transfers_are_refused_and_udp_gets_only_the_soa() {
    let site = Site::new("a TXT x", Vec::new());
    let mut history = History::default();
    let (held, _) = whole(fetch_as(CLIENT, &site, &mut history, None));
    let outcome = |held, credentials: &Credentials, transport| {
        let mut exchange = site.admit(Inbound::request(&name("@"), held, 1, credentials, NOW_S).1);
        let transfer = Outbound::new(&exchange, transport, &site.snapshot, &history);
        let transfer = transfer.map_err(|denial| denial.rcode.to_string())?;
        let reply = transfer.messages(&mut exchange, || NOW_S).next().unwrap();
        Ok(Message::parse(reply)
            .unwrap()
            .section(Section::Answer)
            .len())
    };
    assert_eq!(
        outcome(None, &Credentials::default(), Transport::Tcp),
        Err("REFUSED".to_owned())
    );
    assert_eq!(
        outcome(None, &signed(), Transport::Udp),
        Err("NOTIMP".to_owned())
    );
    assert_eq!(outcome(Some(&held), &signed(), Transport::Udp), Ok(1));
}

#[test]
fn a_serial_from_the_other_side_of_a_split_gets_the_whole_zone() {
    let mut left = Site::new("left TXT x", Vec::new());
    let right = Site::new("right TXT x", Vec::new());
    let (other_client, mut history) = (IpAddr::from([192, 0, 2, 10]), History::default());
    let (from_left, _) = whole(fetch_as(CLIENT, &left, &mut history, None));
    let (from_right, _) = whole(fetch_as(
        other_client,
        &right,
        &mut History::default(),
        None,
    ));
    assert_eq!(from_left.serial, from_right.serial);

    left.import("later TXT x");
    whole(fetch_as(
        other_client,
        &left,
        &mut history,
        Some(&from_right),
    ));
    let Received::Diff(newest, _) = fetch_as(CLIENT, &left, &mut history, Some(&from_left)) else {
        panic!("the secondary that was sent this version gets a diff");
    };
    assert!(matches!(
        fetch_as(CLIENT, &left, &mut history, Some(&newest)),
        Received::UpToDate
    ));
}

#[test]
fn a_diff_of_several_steps_applies_in_order_and_only_to_its_own_version() {
    let diff = || match receive(
        "102, 100, a TXT old, 101, a TXT mid, 101, a TXT mid, 102, a CNAME b, 102",
    ) {
        Ok(Some(Received::Diff(_, diff))) => diff,
        other => panic!("{other:?}"),
    };
    let mut site = Site::new("a TXT old", Vec::new());
    site.write(&diff().changes(&site.replica).unwrap());
    assert_eq!(site.lines()[1..], ["a.z. 60 CNAME b.z."]);
    site.import("@ SOA a b 103 1 1 1 1");
    assert!(diff().changes(&site.replica).is_none());
}

#[test]
fn a_broken_stream_yields_nothing_and_foreign_records_are_left_out() {
    for unfinished in ["102", "102, a TXT x", "102, 100, 102, a TXT x"] {
        assert!(matches!(receive(unfinished), Ok(None)), "{unfinished}");
    }
    for broken in [
        "a TXT x",
        "102, 99",
        "102, a TXT x, 103",
        "102, 100, 101, 102",
    ] {
        assert!(
            matches!(receive(broken), Err(CallError::Malformed(_))),
            "{broken}"
        );
    }
    let (_, kept) = whole(
        receive("102, a.other. TXT x, sub SOA a b 1 1 1 1 1, a TXT x, 102")
            .unwrap()
            .unwrap(),
    );
    assert_eq!(kept.len(), 2);
}

#[test]
fn a_signed_call_rejects_an_unsigned_reply_and_learns_the_servers_clock() {
    let site = Site::new("", Vec::new());
    let mut credentials = signed();
    let (mut call, _) = Call::notify(&name("@"), 1, &credentials, NOW_S);
    let unsigned = site
        .admit(Call::notify(&name("@"), 1, &Credentials::default(), 0).1)
        .reply(&Ok(()), 0);
    assert_eq!(call.check_reply(unsigned), Err(CallError::Unauthentic));

    let (mut call, request) = Call::notify(&name("@"), 1, &credentials, 50);
    let bad_time = site
        .gate
        .admit(request, CLIENT, NOW_S)
        .err()
        .unwrap()
        .reply
        .unwrap();
    assert!(credentials.learn_clock(&call.check_reply(bad_time).unwrap_err(), 50));
    let (mut call, request) = Call::notify(&name("@"), 2, &credentials, 51);
    call.check_reply(site.admit(request).reply(&Ok(()), NOW_S))
        .unwrap();
}

const STEPS: [&str; 14] = [
    "a TXT 1",
    "a TXT 2",
    "a 5 TXT 2",
    "a MX 1 B",
    "a MX 1 b",
    "ns.child A 192.0.2.1",
    "x.child TXT x",
    "child SOA a b 1 1 1 1 1\nchild NS ns.child",
    "out.other. TXT x",
    "d DNAME other.",
    "d NS ns.other.",
    "e.d DNAME other.",
    "x.e.d TXT x",
    "*.d NS ns.other.",
];

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn a_secondary_that_takes_diffs_ends_with_the_zone(steps in prop::collection::vec(any::<(prop::sample::Index, bool, bool)>(), 1..12)) {
        let (mut primary, mut history) = (Site::new("", Vec::new()), History::default());
        let (mut held, first) = whole(fetch_as(CLIENT, &primary, &mut history, None));
        let mut secondary = Site::new("", Vec::new());
        secondary.write(&Import::new(first).plan(&secondary.replica).changes);
        for (step, removes, fetches) in steps {
            let step = step.get(&STEPS);
            match removes {
                true => primary.write(&[Change { name: records(step).remove(0).name, edits: vec![Edit::RemoveAll] }]),
                false => primary.import(step),
            };
            if !fetches {
                continue;
            }
            match fetch_as(CLIENT, &primary, &mut history, Some(&held)) {
                Received::UpToDate => {}
                Received::Whole(..) => prop_assert!(false, "a diff was possible"),
                Received::Diff(soa, diff) => {
                    secondary.write(&diff.changes(&secondary.replica).unwrap());
                    held = soa;
                }
            }
            let contents = |site: &Site| -> BTreeSet<_> { site.snapshot.records(&name("@")).filter(|r| r.rtype != SOA).collect() };
            prop_assert_eq!(contents(&secondary), contents(&primary));
        }
    }
}
