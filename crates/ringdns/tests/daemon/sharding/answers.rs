//! What clients get from a healthy cluster.

use super::*;
use crate::support::shards::{Ring, await_placed};

const ZONE: &str = "$TTL 300
a CNAME b
b CNAME c
c A 10.0.0.1
loop1 CNAME loop2
loop2 CNAME loop1
dangling CNAME nowhere
_sip._udp SRV 0 0 5060 c
_sip._udp SRV 1 0 5060 host.deep.empty
mail MX 10 c
host.deep.empty A 10.0.0.2
*.wild TXT \"wild\"
own.wild A 10.0.0.3
x.under.wild A 10.0.0.4
sub NS ns.sub
sub NS c
ns.sub A 10.0.0.5
moved DNAME deep.empty
";

const QUESTIONS: &str = "a A|a CNAME|c AAAA|loop1 A|dangling A|_sip._udp SRV|_udp A|mail MX|\
    empty A|deep.empty A|no.deep.empty A|any.wild TXT|any.wild A|own.wild TXT|under.wild TXT|\
    y.under.wild TXT|sub A|www.sub A|ns.sub A|host.moved A|gone.moved A|absent A";

#[test]
fn every_node_answers_as_a_full_replica_does() {
    let (nodes, whole) = (cluster(&["2"; 5]), Node::started());
    for node in [&nodes[1], &whole] {
        node.ok(&["import", &node.file("zone", ZONE)]);
    }
    for (label, rtype) in QUESTIONS.split('|').filter_map(|it| it.split_once(' ')) {
        let expected = ask(&whole, label, rtype);
        for node in &nodes {
            eventually(label, || {
                let reply = ask(node, label, rtype);
                let is_same =
                    (&reply.rcode, &reply.sections) == (&expected.rcode, &expected.sections);
                is_same
                    .then_some(())
                    .ok_or(format!("{reply:?}, not {expected:?}"))
            });
        }
    }
}

#[test]
fn names_move_as_nodes_join_and_leave_and_are_never_denied() {
    let mut nodes = vec![member("2").running()];
    nodes[0].set_many("n", 60);
    let names = labels("n", 60);
    for _ in 0..4 {
        nodes.push(member("2").joining(&nodes[0]).running());
        for label in &names[..10] {
            await_values(nodes.last().unwrap(), label, "TXT", &["x"]);
        }
    }
    settle_shards(&nodes);
    await_placed(&nodes, 2, &names, &[0]);

    // The writer goes too, so that only the copies are left.
    for leaver in [0, 1] {
        assert!(nodes[leaver].ok(&["leave"]).contains("has left"));
        assert!(nodes[leaver].wait_for_exit().success());
    }
    // What was confirmed is on disk.
    nodes[2..].iter_mut().for_each(Node::kill);
    nodes[2..].iter_mut().for_each(Node::start);
    for label in &names {
        await_values(&nodes[2], label, "TXT", &["x"]);
    }
    settle_shards(&nodes);
    await_placed(&nodes, 2, &names, &[]);
    await_reply(&nodes[3], "absent", "A", |reply| reply.rcode == "NXDOMAIN");
}

#[test]
fn the_cache_obeys_ttls_and_the_node_s_own_writes() {
    let nodes = cluster_of([(); 3].map(|()| member("1").with("--lookup-cache-seconds", 3600)));
    let ring = Ring::of(&nodes, 1);
    let [long, short, parent] = ["long", "short", "p"].map(|it| ring.label(it, |at| at == [0]));
    let [one, two] = ["one", "two"].map(|child| format!("{child}.{parent}"));
    nodes[0].ok(&["set", &long, "A", "10.0.0.1", "--ttl", "3600"]);
    nodes[0].ok(&["set", &short, "A", "10.0.0.1", "--ttl", "1"]);
    nodes[0].ok(&["set", &one, "A", "10.0.0.1"]);
    nodes[0].ok(&["set", &two, "A", "10.0.0.1"]);
    for label in [&long, &short] {
        await_values(&nodes[1], label, "A", &["10.0.0.1"]);
        nodes[0].ok(&["set", label, "A", "10.0.0.2"]);
    }
    await_values(&nodes[1], &short, "A", &["10.0.0.2"]);
    let aged = await_reply(&nodes[1], &long, "A", |reply| reply.least_ttl < Some(3600));
    assert_eq!(aged.values(), ["10.0.0.1"]);

    eventually("the holder to be seen", || {
        let trace = nodes[1].trace(&long);
        trace.complete.then_some(()).ok_or(trace.hops)
    });
    nodes[1].ok(&["add", &long, "A", "10.0.0.3"]);
    assert_eq!(
        ask(&nodes[1], &long, "A").values(),
        ["10.0.0.2", "10.0.0.3"]
    );

    // The holder showed one child to prove that the parent exists. Removing it proves nothing.
    let is_nodata = |reply: &Reply| reply.rcode == "NOERROR" && reply.values().is_empty();
    for (removed, kept) in [(&one, &two), (&two, &one)] {
        nodes[1].ok(&["set", kept, "A", "10.0.0.1"]);
        await_reply(&nodes[1], &parent, "A", is_nodata);
        nodes[1].ok(&["remove", removed]);
        await_reply(&nodes[1], &parent, "A", is_nodata);
        await_reply(&nodes[1], removed, "A", |reply| reply.rcode == "NXDOMAIN");
    }
}

#[test]
fn the_apex_of_an_ended_zone_is_not_denied_while_names_may_remain_below_it() {
    let nodes = cluster(&["1"; 3]);
    nodes[0].ok(&["set", "a.old", "SOA", "ns admin 1 3600 600 86400 60"]);
    nodes[0].ok(&["set", "web.a.old", "A", "10.0.0.1"]);
    nodes[0].ok(&["remove", "a.old", "SOA"]);
    for node in &nodes {
        eventually("the zone to end", || {
            let ended = |node: &Node| node.status().zones.len() == 1;
            let has_apex = node.ok(&["trace", "a.old"]).contains("this node holds it");
            (has_apex && ended(node)).then_some(()).ok_or("it has not")
        });
        for label in ["a.old", "old"] {
            await_reply(node, label, "A", |reply| reply.rcode == "NOERROR");
        }
    }
}
