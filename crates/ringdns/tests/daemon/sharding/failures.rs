//! What clients and operators get when holders are gone.

use super::*;
use crate::support::assert_mentions;
use crate::support::shards::{Ring, await_placed, settle_side};

const STALE_ANSWER: Option<u8> = Some(3);
const NO_REACHABLE_AUTHORITY: Option<u8> = Some(22);

#[test]
fn a_dead_holder_s_names_are_copied_again() {
    let mut nodes = cluster(&["2"; 5]);
    nodes[0].set_many("n", 40);
    let names = labels("n", 40);
    await_placed(&nodes, 2, &names, &[0]);
    for victim in [0, 1, 2] {
        settle_shards(&nodes);
        nodes[victim].kill();
        for label in &names[..4] {
            await_values(&nodes[4], label, "TXT", &["x"]);
        }
        await_placed(&nodes, 2, &names, &[]);
    }
}

#[test]
fn a_lost_arc_is_never_denied_until_its_loss_is_accepted() {
    let mut nodes = cluster_of([(); 3].map(|()| allowing_updates(member("1"))));
    let ring = Ring::of(&nodes, 1);
    let [cached, unseen, absent, own, blind] =
        ["cached", "unseen", "absent", "own", "blind"].map(|it| ring.label(it, |at| at == [0]));
    for label in [&cached, &unseen, &blind] {
        nodes[0].ok(&["add", label, "A", "10.0.0.1"]);
    }
    nodes[1].ok(&["set", &own, "A", "10.0.0.2"]);
    await_values(&nodes[2], &cached, "A", &["10.0.0.1"]);
    await_placed(&nodes, 1, std::slice::from_ref(&own), &[1]);
    settle_shards(&nodes);
    nodes[0].kill();
    settle_side(&nodes);

    let is_stale = |reply: &Reply| reply.extended_error == STALE_ANSWER;
    let stale = await_reply(&nodes[2], &cached, "A", is_stale);
    assert_eq!(
        (stale.values(), stale.least_ttl),
        (vec!["10.0.0.1"], Some(30))
    );
    // What a node knows, and what it does not, outlasts a restart.
    nodes[1..].iter_mut().for_each(Node::kill);
    nodes[1..].iter_mut().for_each(Node::start);
    settle_side(&nodes);
    for node in &nodes[1..] {
        assert_eq!(
            await_reply(node, &own, "A", is_stale).values(),
            ["10.0.0.2"]
        );
        for (label, rtype) in [(&unseen, "A"), (&absent, "A"), (&own, "AAAA")] {
            let reply = ask(node, label, rtype);
            assert_eq!(
                (&*reply.rcode, reply.extended_error),
                ("SERVFAIL", NO_REACHABLE_AUTHORITY)
            );
        }
    }

    assert_mentions(&nodes[1].fails(&["get", &unseen]), &["cannot tell"]);
    assert_mentions(
        &nodes[1].fails(&["remove", &unseen]),
        &["nothing was changed"],
    );
    assert_eq!(update(&nodes[1], &[], &[(&unseen, 255, 255, &[])]), 2);
    assert_eq!(update(&nodes[1], &[(&unseen, 254, 255, &[])], &[]), 2);
    let added = nodes[1]
        .cli(&["add", &blind, "A", "10.0.0.3"])
        .output()
        .unwrap();
    assert!(added.status.success());
    assert_mentions(
        &String::from_utf8_lossy(&added.stderr),
        &["warning", "out of reach"],
    );
    let statuses = nodes[1].ok(&["status"]) + &nodes[2].ok(&["status"]);
    assert_mentions(&statuses, &["unknown", "accept-loss"]);

    nodes[2].ok(&["accept-loss"]);
    for node in &nodes[1..] {
        await_reply(node, &unseen, "A", |reply| reply.rcode == "NXDOMAIN");
    }
    nodes[0].start();
    await_placed(&nodes, 1, std::slice::from_ref(&blind), &[1]);
    eventually("the returned records", || {
        let replies = [&unseen, &blind].map(|label| ask(&nodes[2], label, "A"));
        let values: Vec<_> = replies.iter().flat_map(Reply::values).collect();
        (values == ["10.0.0.1", "10.0.0.1", "10.0.0.3"])
            .then_some(())
            .ok_or(format!("{values:?}"))
    });
}

#[test]
fn a_lookup_that_hangs_holds_up_no_local_answer() {
    let nodes = cluster(&["1"; 2]);
    let ring = Ring::of(&nodes, 1);
    let [near, far] = [0, 1].map(|holder| ring.label("n", |holders| holders == [holder]));
    nodes[0].ok(&["set", &near, "A", "10.0.0.1"]);
    await_reply(&nodes[0], &far, "A", |reply| reply.rcode == "NXDOMAIN");
    await_values(&nodes[0], &near, "A", &["10.0.0.1"]);
    nodes[1].signal("STOP");

    let server = nodes[0].status().listen.dns[0];
    let socket = UdpSocket::bind((server.ip(), 0)).unwrap();
    socket
        .set_read_timeout(Some(crate::support::PATIENCE))
        .unwrap();
    for label in [&format!("never-asked.{far}"), &near] {
        socket.send_to(&question(label, "A"), server).unwrap();
    }
    let rcodes = [(); 2].map(|()| {
        let mut reply = [0; 512];
        socket.recv(&mut reply).unwrap();
        reply[3] & 0xf
    });
    assert_eq!(rcodes, [0, 2]);
}
