//! Every history of a few edits to one name, with every order of delivery.

use std::collections::BTreeSet;

use ringdns_core::{Draft, Identity, Repeat, Replica, Write};
use ringdns_sim::chaos::{Op, Oracle};
use ringdns_sim::records::name;
use stateright::{Model, Property};

struct Merging {
    authors: Vec<Identity>,
    most_writes: usize,
}

#[derive(Debug, Clone, PartialEq, Hash)]
struct State {
    held: Vec<BTreeSet<Write>>,
    /// Any of these may reach any node at any time, again and again.
    written: Vec<Write>,
    oracle: Oracle,
}

#[derive(Debug, Clone, PartialEq)]
enum Action {
    Edit(usize, Op),
    Deliver(usize, usize),
}

fn replica<'a>(writes: impl IntoIterator<Item = &'a Write>) -> Replica {
    let mut replica = Replica::new();
    replica.merge(writes.into_iter().cloned());
    replica
}

impl Model for Merging {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State {
            held: vec![BTreeSet::new(); self.authors.len()],
            written: Vec::new(),
            oracle: Oracle::new("a"),
        }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        let writes = state.written.len();
        for node in 0..self.authors.len() {
            actions.extend((0..writes).map(|write| Action::Deliver(write, node)));
            // Nodes differ only in their keys, so it does not matter which writes first.
            if writes < self.most_writes && node <= writes {
                let value = writes as u32;
                let ops = [Op::Add(value), Op::Set(value), Op::RemoveAll];
                let ops = ops.into_iter().chain([Op::RemoveValue(0)]);
                actions.extend(ops.map(|op| Action::Edit(node, op)));
            }
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut next = state.clone();
        let (Action::Edit(node, _) | Action::Deliver(_, node)) = action;
        let mut held = replica(&state.held[node]);
        let write = match action {
            Action::Deliver(write, _) => state.written[write].clone(),
            Action::Edit(_, op) => {
                // The clocks disagree: the last node's is furthest behind.
                let (author, wall_ms) = (&self.authors[node], [2, 2, 0, 0][node]);
                let (mut draft, changes) = (Draft::new(held.clone()), [op.change("a")]);
                let made = draft.apply(author, wall_ms, &changes, Repeat::Reassert);
                made.unwrap();
                let (write, saw) = (draft.finish().added.pop(), next.oracle.known_to(&held));
                let noted = next.oracle.record(op, saw, author, wall_ms, write.clone());
                noted.unwrap();
                next.written.extend(write.clone());
                write?
            }
        };
        held.merge([write]);
        next.held[node] = held.writes().cloned().collect();
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("each node serves what the model says", |_, s: &State| {
                let mut replicas = s.held.iter().map(replica);
                replicas.all(|held| s.oracle.judge(&held).is_ok())
            }),
            Property::always("knowledge decides the writes held", |_, s: &State| {
                s.held.iter().all(|held| {
                    let known = s.oracle.known(held).into_iter().rev();
                    replica(known.map(|edit| &s.written[edit])).digest() == replica(held).digest()
                })
            }),
            Property::always("all writes together lose no edit", |_, s: &State| {
                let known = s.oracle.judge(&replica(&s.written));
                known.is_ok_and(|known| known.len() == s.written.len())
            }),
            Property::sometimes("a set loses to another", |_, s: &State| {
                let view = replica(&s.held[0]).view(&name("a"));
                view.is_some_and(|view| view.losers.len() == 2)
            }),
        ]
    }
}

fn check(nodes: u8, most_writes: usize) {
    let authors = (1..=nodes).map(|n| Identity::new(&[n; 32], 1)).collect();
    super::explore(Merging {
        authors,
        most_writes,
    });
}

#[test]
fn three_nodes_and_three_writes() {
    check(3, 3);
}

#[test]
#[ignore = "takes long"]
fn four_nodes_and_three_writes() {
    check(4, 3);
}
