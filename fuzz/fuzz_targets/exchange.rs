//! Any bytes as an update, a transfer request or a primary's reply are refused, or come to changes
//! that can be served.
#![no_main]

use std::sync::{Arc, LazyLock};

use ringdns_core::{Change, Draft, Identity, Name, Repeat, Replica};
use ringdns_dns::exchange::{Action, ClockPolicy, Gate, Kind, Rule};
use ringdns_dns::import::Import;
use ringdns_dns::transfer::{Credentials, History, Inbound, Outbound, Received};
use ringdns_dns::tsig::parse_keys;
use ringdns_dns::update::Update;
use ringdns_dns::{Snapshot, Transport};
use ringdns_fuzz::{WRITES, assert_readable, replica_of, snapshot_of};

static HELD: LazyLock<(Replica, Snapshot)> = LazyLock::new(|| {
    let replica = replica_of(&WRITES[0]);
    let snapshot = snapshot_of(&replica);
    (replica, snapshot)
});

/// Open to unsigned requests, since no search finds a MAC.
static GATE: LazyLock<Gate> = LazyLock::new(|| {
    let keys = parse_keys("key k { algorithm hmac-sha256; secret AQID; };").unwrap();
    let open = |action| Rule {
        action,
        key: None,
        sources: Vec::new(),
        names: Vec::new(),
        types: Vec::new(),
    };
    let rules = vec![open(Action::Update), open(Action::Transfer)];
    Gate::new(keys.into_iter().map(Arc::new), rules, ClockPolicy::Strict)
});

fn apply(changes: &[Change]) {
    let mut draft = Draft::new(HELD.0.clone());
    if draft
        .apply(&Identity::new(&[3; 32], 1), 0, changes, Repeat::Skip)
        .is_ok()
    {
        let _ = HELD.1.updated(
            changes
                .iter()
                .filter_map(|change| draft.replica().view(&change.name)),
        );
    }
}

fn as_request(message: &[u8]) {
    let (replica, snapshot) = &*HELD;
    let mut exchange = match GATE.admit(message.into(), [127, 0, 0, 1].into(), 0) {
        Ok(exchange) => exchange,
        Err(rejection) => {
            return rejection
                .reply
                .iter()
                .for_each(|reply| assert_readable(reply, true));
        }
    };
    let outcome = match exchange.kind() {
        Kind::Update => Update::parse(&exchange, snapshot)
            .and_then(|update| update.changes(replica))
            .map(|changes| apply(&changes)),
        Kind::Transfer => Outbound::new(&exchange, Transport::Tcp, snapshot, &History::default())
            .map(|transfer| {
                transfer
                    .messages(&mut exchange, || 0)
                    .for_each(|reply| assert_readable(&reply, true));
            }),
        Kind::Notify | Kind::Query => Ok(()),
    };
    assert_readable(&exchange.reply(&outcome, 0), true);
}

/// First as the reply to an AXFR, then as the reply to an IXFR from what that gave.
fn as_replies(messages: [&[u8]; 2]) {
    let apex = Name::from_dotted("z").unwrap();
    let mut held = None;
    for message in messages {
        let (mut inbound, _) =
            Inbound::request(&apex, held.as_ref(), 0, &Credentials::default(), 0);
        match inbound.handle_reply(message.into()) {
            Ok(Some(Received::Whole(soa, records))) => {
                let import = Import::new(records)
                    .replacing([apex.clone()], &apex)
                    .confined();
                apply(&import.plan(&HELD.0).changes);
                held = Some(soa);
            }
            Ok(Some(Received::Diff(_, diff))) => apply(&diff.changes(&HELD.0).unwrap_or_default()),
            _ => return,
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    as_request(input);
    if let Some((&first_bytes, rest)) = input.split_first() {
        as_replies(rest.split_at(rest.len().min(first_bytes.into())).into());
    }
    let _ = parse_keys(&String::from_utf8_lossy(input));
});
