//! A cluster of released nodes and ours, in any mode, with links that can be cut.

use std::collections::BTreeMap;

use hickory_proto::op::ResponseCode;

use crate::released;
use crate::support::admin::Admin;
use crate::support::relay::Relay;
use crate::support::shards::{Ring, settle_shards, settle_side};
use crate::support::{Node, eventually, settle};

/// How many nodes hold each name in a sharded cluster.
pub const COPIES: usize = 2;

#[derive(Clone, Copy)]
pub struct Mode {
    pub has_admin: bool,
    pub is_sharded: bool,
}

/// The sorted addresses that names in `mesh.internal` must have. A name with none must be denied.
#[derive(Default)]
pub struct Expected(BTreeMap<String, Vec<String>>);

impl Expected {
    pub fn set(&mut self, label: &str, addresses: &[&str]) {
        let addresses = addresses.iter().map(|&address| address.into());
        self.0.insert(label.into(), addresses.collect());
    }
}

pub struct Cluster {
    pub nodes: Vec<Node>,
    pub admin: Option<Admin>,
    is_sharded: bool,
    relay: Relay,
}

impl Cluster {
    /// Starts a node of each program, and waits for one ring in which every node may write.
    pub fn start(mode: Mode, programs: &[&str]) -> Self {
        let admin = mode.has_admin.then(|| Admin::made_by(&released()));
        let node = |&program: &&str| {
            let mut node = Node::new();
            node.program = program.into();
            if mode.is_sharded {
                node = node.with("--replicas", COPIES);
            }
            match &admin {
                Some(admin) => admin.govern(node),
                None => node,
            }
        };
        let (relay, nodes) = Relay::between(programs.iter().map(node).collect());
        let cluster = Self {
            nodes: nodes.into_iter().map(Node::running).collect(),
            admin,
            is_sharded: mode.is_sharded,
            relay,
        };
        cluster.settle();
        if let Some(admin) = &cluster.admin {
            // Each grant is issued on another node than its holder, so that it has to travel.
            for (index, holder) in cluster.nodes.iter().enumerate() {
                let asked = &cluster.nodes[(index + 1) % programs.len()];
                admin.grant(asked, holder, "@");
            }
        }
        cluster
    }

    pub fn ring(&self) -> Ring {
        Ring::of(&self.nodes, COPIES)
    }

    /// Waits for one ring of all nodes, in which each holds what it should.
    #[track_caller]
    pub fn settle(&self) {
        match self.is_sharded {
            true => settle_shards(&self.nodes),
            false => settle(&self.nodes),
        }
    }

    /// Cuts the links between the sides, and waits until each is a ring of its own.
    #[track_caller]
    pub fn split(&self, sides: &[Vec<usize>]) {
        self.relay.split(sides);
        for side in sides {
            settle_side(side.iter().map(|&index| &self.nodes[index]));
        }
    }

    #[track_caller]
    pub fn heal(&self) {
        self.relay.heal();
        self.settle();
    }

    /// Waits until every node gives the expected answers over DNS.
    #[track_caller]
    pub fn await_answers(&self, expected: &Expected) {
        for node in &self.nodes {
            for (label, addresses) in &expected.0 {
                await_answer(node, label, addresses);
            }
        }
    }
}

#[track_caller]
pub fn await_answer(node: &Node, label: &str, addresses: &[impl AsRef<str>]) {
    let addresses: Vec<&str> = addresses.iter().map(AsRef::as_ref).collect();
    let rcode = match addresses.is_empty() {
        true => ResponseCode::NXDomain,
        false => ResponseCode::NoError,
    };
    let what = format!("{label} to be {addresses:?} on {}", node.program);
    eventually(&what, || {
        let reply = node.query(&format!("{label}.mesh.internal."), "A");
        let mut got: Vec<_> = reply.answers.iter().map(|it| it.data.to_string()).collect();
        got.sort();
        let is_right = reply.metadata.response_code == rcode && got == addresses;
        is_right
            .then_some(())
            .ok_or(format!("{} gave {reply}", node.ip))
    });
}

/// Waits until the node lists a conflict at the name, in which `loser` is the one value that lost.
#[track_caller]
pub fn await_conflict(node: &Node, label: &str, loser: &str) {
    let name = format!("{label}.mesh.internal.");
    eventually(&format!("a conflict at {label}"), || {
        let conflicts = node.json(&["conflicts", "--local"]);
        let is_listed = conflicts.as_array().unwrap().iter().any(|conflict| {
            let losers = conflict["losers"].as_array().unwrap();
            conflict["name"] == name && losers.len() == 1 && losers[0]["values"][0] == loser
        });
        is_listed.then_some(()).ok_or(conflicts)
    });
}
