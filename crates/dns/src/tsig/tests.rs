//! The client in these tests is `domain`'s, so that both ends are not our own code.

use std::str::FromStr;

use domain::base::iana::{Opcode, Rcode};
use domain::base::message_builder::TreeCompressor;
use domain::base::wire::Composer;
use domain::base::{Message as TheirMessage, MessageBuilder, Rtype};
use domain::rdata::Mx;
use domain::rdata::tsig::Time48;
use domain::tsig::{self as their, ClientSequence, ClientTransaction, ValidationError};

use super::*;
use crate::Transport;
use crate::exchange::testing::*;
use crate::exchange::{ClockPolicy, Gate};
use crate::transfer::{History, Outbound};

fn their_name(text: &str) -> domain::base::Name<Vec<u8>> {
    text.parse().unwrap()
}

fn their_key(name: &str, algorithm: &str, secret: &[u8], mac_bytes: Option<usize>) -> their::Key {
    let name = their::KeyName::from_str(name).unwrap();
    their::Key::new(algorithm.parse().unwrap(), secret, name, None, mac_bytes).unwrap()
}

fn right_key() -> their::Key {
    their_key("K", "hmac-sha256", &[1, 2, 3], None)
}

fn signed_update<T: Composer>(
    target: T,
    key: their::Key,
    time_s: u64,
) -> (ClientTransaction<their::Key>, Vec<u8>) {
    let mut builder = MessageBuilder::from_target(target).ok().unwrap();
    builder.header_mut().set_opcode(Opcode::UPDATE);
    let mut zone = builder.question();
    zone.push((their_name("z."), Rtype::SOA)).unwrap();
    let mut updates = zone.authority();
    updates
        .push((their_name("a.z."), 5, Mx::new(1, their_name("Mail.a.z."))))
        .unwrap();
    let mut additional = updates.additional();
    let client = ClientTransaction::request(key, &mut additional, Time48::from_u64(time_s));
    (client.unwrap(), additional.as_slice().to_vec())
}

/// What a client with this key and clock makes of the reply from a node with that clock.
fn verdict(
    gate: &Gate,
    key: their::Key,
    client_s: u64,
    node_s: u64,
) -> Result<(), ValidationError> {
    let (client, request) = signed_update(Vec::new(), key, client_s);
    let reply = match gate.admit(request, CLIENT, node_s) {
        Ok(mut exchange) => exchange.reply(&Ok(()), node_s),
        Err(rejection) => rejection.reply.unwrap(),
    };
    client.answer(
        &mut TheirMessage::from_octets(reply).unwrap(),
        Time48::from_u64(client_s),
    )
}

fn error_code(gate: &Gate, key: their::Key, client_s: u64, node_s: u64) -> u16 {
    let Err(rejection) = gate.admit(signed_update(Vec::new(), key, client_s).1, CLIENT, node_s)
    else {
        return 0;
    };
    let reply = Message::parse(rejection.reply.unwrap()).unwrap();
    assert_eq!(reply.flags & 0xf, u16::from(Rcode::NOTAUTH.to_int()));
    Signature::of(&reply).ok().flatten().unwrap().error
}

fn gate(clock: ClockPolicy) -> Gate {
    Gate::new([sha256_key()], Vec::new(), clock)
}

#[test]
fn requests_and_replies_verify_with_each_shared_algorithm() {
    for algorithm in ["hmac-sha1", "hmac-sha256", "hmac-sha384", "hmac-sha512"] {
        let gate = Gate::new([key("k", algorithm)], Vec::new(), ClockPolicy::Strict);
        verdict(
            &gate,
            their_key("k", algorithm, &[1, 2, 3], None),
            NOW_S,
            NOW_S + 300,
        )
        .unwrap();
    }
}

#[test]
fn one_signed_update_verifies_with_and_without_compression() {
    let (_, plain) = signed_update(Vec::new(), right_key(), NOW_S);
    let (_, compressed) = signed_update(TreeCompressor::new(Vec::new()), right_key(), NOW_S);
    assert!(compressed.len() < plain.len());
    for request in [plain, compressed] {
        let mut site = Site::new("", Vec::new());
        assert_eq!(site.submit(request), Ok(1));
        assert_eq!(site.lines()[1], "a.z. 5 MX 1 Mail.a.z.");
    }
}

#[test]
fn each_failure_has_its_own_code() {
    let gate = gate(ClockPolicy::Auto);
    let code = |key| error_code(&gate, key, NOW_S, NOW_S);
    assert_eq!(
        code(their_key("other", "hmac-sha256", &[1, 2, 3], None)),
        BADKEY
    );
    assert_eq!(code(their_key("k", "hmac-sha1", &[1, 2, 3], None)), BADKEY);
    assert_eq!(code(their_key("k", "hmac-sha256", &[9], None)), BADSIG);
    assert_eq!(
        code(their_key("k", "hmac-sha256", &[1, 2, 3], Some(16))),
        BADTRUNC
    );
    assert_eq!(error_code(&gate, right_key(), NOW_S - 301, NOW_S), BADTIME);
}

#[test]
fn no_changed_byte_passes_but_those_of_the_id() {
    let (_, request) = signed_update(Vec::new(), right_key(), NOW_S);
    let gate = gate(ClockPolicy::Strict);
    for at in 0..request.len() {
        let mut changed = request.clone();
        changed[at] ^= 1;
        let signed = gate
            .admit(changed, CLIENT, NOW_S)
            .is_ok_and(|exchange| exchange.key_name().is_some());
        assert_eq!(signed, at < 2, "byte {at}");
    }
}

#[test]
fn a_node_whose_clock_is_unset_takes_updates_but_not_old_ones_again() {
    let unset = gate(ClockPolicy::Auto);
    verdict(&unset, right_key(), NOW_S, 50).unwrap();
    verdict(&unset, right_key(), 60, 50).unwrap();
    assert_eq!(error_code(&unset, right_key(), NOW_S - 301, 50), BADTIME);
    assert_eq!(
        error_code(&gate(ClockPolicy::Strict), right_key(), NOW_S, 50),
        BADTIME
    );
    verdict(&gate(ClockPolicy::Ignore), right_key(), NOW_S, NOW_S * 2).unwrap();
}

#[test]
fn every_message_of_a_long_signed_transfer_verifies() {
    let site = Site::new(
        &format!("$GENERATE 1-400 h$ TXT {}", "x".repeat(250)),
        Vec::new(),
    );
    let mut question = MessageBuilder::new_vec().question();
    question.push((their_name("z."), Rtype::AXFR)).unwrap();
    let (mut request, now) = (question.additional(), Time48::from_u64(NOW_S));
    let mut client = ClientSequence::request(right_key(), &mut request, now).unwrap();

    let mut exchange = site.admit(request.finish());
    let transfer = Outbound::new(
        &exchange,
        Transport::Tcp,
        &site.snapshot,
        &History::default(),
    )
    .unwrap();
    let mut counts = Vec::new();
    for reply in transfer.messages(&mut exchange, || NOW_S) {
        let mut reply = TheirMessage::from_octets(reply).unwrap();
        assert_eq!(reply.header_counts().arcount(), 1);
        client.answer(&mut reply, now).unwrap();
        counts.push(reply.header_counts().ancount());
    }
    assert!(counts.len() > 5);
    assert_eq!(counts.iter().sum::<u16>(), 403);
}

#[test]
fn a_signed_query_gets_a_signed_answer_that_still_fits_its_datagram() {
    let site = Site::new("$GENERATE 1-27 a A 192.0.2.$", Vec::new());
    let mut question = MessageBuilder::new_vec().question();
    question.push((their_name("a.z."), Rtype::A)).unwrap();
    let (mut request, now) = (question.additional(), Time48::from_u64(NOW_S));
    let client = ClientTransaction::request(right_key(), &mut request, now).unwrap();
    for (transport, truncated) in [(Transport::Udp, true), (Transport::Tcp, false)] {
        let reply = site
            .admit(request.as_slice().into())
            .answer(&site.snapshot, transport, NOW_S);
        let mut reply = TheirMessage::from_octets(reply.unwrap()).unwrap();
        client.answer(&mut reply, now).unwrap();
        assert_eq!(reply.header().tc(), truncated);
    }
}
