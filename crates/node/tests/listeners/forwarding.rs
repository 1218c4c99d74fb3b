use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use ringdns_dns::Transport;
use ringdns_node::dns::DnsConfig;

use crate::support::{PATIENCE, Server, config, id, outcome, query, receive, udp_socket};

const RA: u8 = 0x80;

fn forwarding_to(upstreams: &[SocketAddr]) -> DnsConfig {
    let mut config = config();
    config.forward.upstreams = upstreams.to_vec();
    config
}

/// A server for `far.`, and one for `z.` that forwards to it.
fn pair() -> (Server, Server) {
    let upstream = Server::start("far", &config(), None);
    upstream.set("www.far", "A", 3600, &["192.0.2.1"]);
    let node = Server::start("z", &forwarding_to(&[upstream.addr]), None);
    (upstream, node)
}

fn wait_until(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Takes the next query that came to `socket`, and prepares the reply of `like`.
fn intercept(socket: &UdpSocket, like: &Server) -> (Vec<u8>, SocketAddr) {
    let (query, from) = receive(socket);
    (
        like.snapshot
            .load()
            .respond(&query, Transport::Udp, 0)
            .unwrap(),
        from,
    )
}

#[test]
fn other_names_are_forwarded_and_then_cached() {
    let (upstream, node) = pair();
    node.set("alias.z", "CNAME", 60, &["www.far."]);
    let reply = node.over_udp(&query(1, "www.far", 1));
    assert_eq!((outcome(&reply), reply[3] & RA), ((0, 1), RA));
    assert_eq!(outcome(&node.over_udp(&query(2, "none.far", 1))), (3, 0));
    drop(upstream);
    assert_eq!(
        outcome(&node.connect().exchange(&query(3, "alias.z", 1)).unwrap()),
        (0, 2)
    );
    assert_eq!(outcome(&node.over_udp(&query(4, "none.far", 1))), (3, 0));
    assert_eq!(outcome(&node.over_udp(&query(5, "none.z", 1))), (3, 0));
    let counters = node.listeners.counters();
    assert_eq!((counters.forwarded, counters.forward_cache_hits), (4, 2));
}

#[test]
fn strangers_and_queries_without_rd_get_nothing_forwarded() {
    let (upstream, node) = pair();
    let mut question = query(1, "www.far", 1);
    let mut exclusive = forwarding_to(&[upstream.addr]);
    exclusive.forward.allowed_clients = vec!["127.0.0.2/32".parse().unwrap()];
    for config in [exclusive, config()] {
        let reply = Server::start("z", &config, None).over_udp(&question);
        assert_eq!((outcome(&reply), reply[3] & RA), ((5, 0), 0));
    }
    question[2] = 0;
    assert_eq!(outcome(&node.over_udp(&question)), (5, 0));
    assert_eq!(upstream.listeners.counters().udp_messages, 0);
}

#[test]
fn a_large_answer_is_fetched_over_tcp() {
    let (upstream, node) = pair();
    let addresses: Vec<_> = (0..200).map(|host| format!("192.0.2.{host}")).collect();
    upstream.set("many.far", "A", 60, &addresses);
    let question = query(1, "many.far", 1);
    assert_eq!(node.over_udp(&question)[2] & 2, 2, "TC");
    assert_eq!(
        outcome(&node.connect().exchange(&question).unwrap()),
        (0, 200)
    );
}

#[test]
fn silent_and_refusing_upstreams_are_passed_over() {
    let (upstream, _) = pair();
    let (silent, refusing) = (udp_socket(), Server::start("other", &config(), None));
    let upstreams = [silent.local_addr().unwrap(), refusing.addr, upstream.addr];
    let node = Server::start("z", &forwarding_to(&upstreams), None);
    assert_eq!(outcome(&node.over_udp(&query(1, "www.far", 1))), (0, 1));
}

#[test]
fn an_expired_answer_is_served_while_the_upstream_fails() {
    let (upstream, node) = pair();
    upstream.set("brief.far", "A", 1, &["192.0.2.1"]);
    let question = query(1, "brief.far", 1);
    assert_eq!(outcome(&node.over_udp(&question)), (0, 1));
    upstream.snapshot.store(Default::default());
    wait_until(|| {
        let reply = node.over_udp(&question);
        assert_eq!(outcome(&reply), (0, 1));
        reply.ends_with(&[0, 15, 0, 2, 0, 3])
    });
    let unknown = node.over_udp(&query(2, "www.far", 1));
    assert_eq!(outcome(&unknown), (2, 0));
    assert!(unknown.ends_with(&[0, 15, 0, 2, 0, 22]));
}

#[test]
fn clients_share_one_lookup_which_ignores_a_reply_with_the_wrong_id() {
    let (like, upstream) = (pair().0, udp_socket());
    let node = Server::start("z", &forwarding_to(&[upstream.local_addr().unwrap()]), None);
    let client = udp_socket();
    for id in 0..20 {
        client.send_to(&query(id, "www.far", 1), node.addr).unwrap();
    }
    wait_until(|| node.listeners.counters().forwarded == 20);
    let (reply, asker) = intercept(&upstream, &like);
    let mut forged = reply.clone();
    (forged[0], forged[3]) = (!forged[0], 3);
    for message in [forged, reply] {
        upstream.send_to(&message, asker).unwrap();
    }
    let replies: Vec<_> = (0..20).map(|_| receive(&client).0).collect();
    assert!(replies.iter().all(|reply| outcome(reply) == (0, 1)));
    assert_eq!(
        replies.iter().map(|reply| id(reply)).sum::<u16>(),
        (0..20).sum::<u16>()
    );
    upstream.set_nonblocking(true).unwrap();
    let repeats = std::iter::from_fn(|| upstream.recv(&mut [0; 512]).ok()).count();
    assert!(repeats <= 1, "one lookup asks twice at most");
}

#[test]
fn an_upstream_without_edns_is_asked_again_without() {
    let (like, upstream) = (pair().0, udp_socket());
    let node = Server::start("z", &forwarding_to(&[upstream.local_addr().unwrap()]), None);
    let client = udp_socket();
    client.send_to(&query(1, "www.far", 1), node.addr).unwrap();
    loop {
        let (reply, asker) = intercept(&upstream, &like);
        if reply[11] == 0 {
            upstream.send_to(&reply, asker).unwrap();
            break;
        }
        let formerr = [reply[0], reply[1], 0x81, 1, 0, 0, 0, 0, 0, 0, 0, 0];
        upstream.send_to(&formerr, asker).unwrap();
    }
    assert_eq!(outcome(&receive(&client).0), (0, 1));
}
