use std::io::Write;
use std::net::{Shutdown, TcpListener};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use ringdns_node::dns::{DnsConfig, DnsServer, Handler, Replies, Request, Transport};
use tokio::sync::Semaphore;

use crate::support::{Server, config, framed, id, outcome, query, receive, udp_socket};

const AXFR: u16 = 252;

/// Echoes each request once it is let through: a hundred times over TCP.
struct Gate(Semaphore);

impl Handler for Gate {
    fn handle(
        self: Arc<Self>,
        request: Request,
        replies: Replies,
    ) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        Box::pin(async move {
            self.0.acquire().await.unwrap().forget();
            for _ in 0..if request.transport == Transport::Tcp {
                100
            } else {
                1
            } {
                replies.send(request.message.clone()).await.unwrap();
            }
        })
    }
}

#[test]
fn both_transports_serve_the_latest_snapshot_on_one_port() {
    let server = Server::start("z", &config(), None);
    let (question, mut connection) = (query(1, "a.z", 1), server.connect());
    assert_eq!(outcome(&server.over_udp(&question)), (3, 0));
    assert_eq!(outcome(&connection.exchange(&question).unwrap()), (3, 0));
    server.set("a.z", "A", 60, &["192.0.2.1"]);
    assert_eq!(outcome(&server.over_udp(&question)), (0, 1));
    assert_eq!(outcome(&connection.exchange(&question).unwrap()), (0, 1));
    let counters = server.listeners.counters();
    assert_eq!((counters.udp_messages, counters.tcp_messages), (2, 2));
    assert_eq!((counters.noerror, counters.nxdomain), (2, 2));
}

#[test]
fn scraps_do_not_stop_a_worker() {
    let server = Server::start("z", &config(), None);
    let socket = udp_socket();
    for message in [&[][..], &[0xff; 9000], &query(7, "z", 6)] {
        socket.send_to(message, server.addr).unwrap();
    }
    assert_eq!(id(&receive(&socket).0), 7);
}

#[test]
fn pipelined_queries_are_all_answered_after_the_client_stops_sending() {
    let server = Server::start("z", &config(), None);
    let mut connection = server.connect();
    let bytes: Vec<_> = (0..300).flat_map(|id| framed(&query(id, "z", 6))).collect();
    for piece in bytes.chunks(1001) {
        connection.0.write_all(piece).unwrap();
    }
    connection.0.shutdown(Shutdown::Write).unwrap();
    let ids = std::iter::from_fn(|| connection.receive()).map(|reply| id(&reply));
    assert!(ids.eq(0..300));
}

#[test]
fn a_waiting_handler_holds_up_no_query() {
    let gate = Arc::new(Gate(Semaphore::new(0)));
    let server = Server::start("z", &config(), Some(gate.clone()));
    let (mut connection, socket) = (server.connect(), udp_socket());
    for message in [query(1, "z", AXFR), query(2, "z", 6)] {
        connection.send(&message);
        socket.send_to(&message, server.addr).unwrap();
    }
    assert_eq!(id(&connection.receive().unwrap()), 2);
    assert_eq!(id(&receive(&socket).0), 2);
    connection.0.shutdown(Shutdown::Write).unwrap();
    gate.0.add_permits(2);
    assert_eq!(id(&receive(&socket).0), 1);
    assert_eq!(std::iter::from_fn(|| connection.receive()).count(), 100);
}

#[test]
fn transfers_are_refused_without_a_handler() {
    let server = Server::start("z", &config(), None);
    assert_eq!(
        outcome(&server.connect().exchange(&query(1, "z", AXFR)).unwrap()),
        (5, 0)
    );
}

#[test]
fn a_connection_that_never_finishes_a_message_is_closed() {
    let tcp_idle_timeout = Duration::from_millis(50);
    let server = Server::start(
        "z",
        &DnsConfig {
            tcp_idle_timeout,
            ..config()
        },
        None,
    );
    let mut connection = server.connect();
    // The server may have closed already.
    let _ = connection.0.write_all(&[0, 30, 0]);
    assert_eq!(connection.receive(), None);
}

#[test]
fn a_new_connection_displaces_the_quietest() {
    let server = Server::start(
        "z",
        &DnsConfig {
            max_tcp_connections: 2,
            ..config()
        },
        None,
    );
    let question = query(1, "z", 6);
    let (mut busy, mut quiet) = (server.connect(), server.connect());
    quiet.exchange(&question).unwrap();
    busy.exchange(&question).unwrap();
    busy.exchange(&question).unwrap();
    assert!(server.connect().exchange(&question).is_some());
    assert_eq!(quiet.receive(), None);
    assert!(busy.exchange(&question).is_some());
}

#[test]
fn a_taken_port_is_named_with_a_cure() {
    let server = Server::start("z", &config(), None);
    let other_program = TcpListener::bind("127.0.0.1:0").unwrap();
    let _entered = server.runtime.enter();
    for taken in [server.addr, other_program.local_addr().unwrap()] {
        let config = DnsConfig {
            listen: vec![taken],
            ..config()
        };
        let error = DnsServer::start(&config, Arc::default(), None)
            .err()
            .unwrap()
            .to_string();
        assert!(
            error.starts_with(&format!("cannot listen for DNS on {taken}")),
            "{error}"
        );
        assert!(error.ends_with("choose another port"), "{error}");
    }
}

#[test]
fn stopping_closes_open_connections() {
    let server = Server::start("z", &config(), None);
    let mut connection = server.connect();
    connection.exchange(&query(1, "z", 6)).unwrap();
    drop(server.listeners);
    assert_eq!(connection.receive(), None);
}
