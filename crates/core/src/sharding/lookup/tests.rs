//! Lookups in a settled ring of 64 nodes, where each name has two holders.

use super::*;
use crate::context::testing::{
    arc, contact, expect_message, id, number_at, numbered_name, numbered_write, sharded_context,
    sized_write,
};
use crate::event::{HopOutcome, Lookup};
use crate::record::Identity;
use crate::replica::{Change, Draft, Edit, RangeSet, Repeat};

/// The two holders of the name that the tests look up.
fn holders() -> [u8; 2] {
    let before = (Replica::new().token(&numbered_name(1)) >> 56) as u8 & !3;
    [before.wrapping_add(4), before.wrapping_add(8)]
}

fn node(number: u8) -> (Context, Membership) {
    let cx = sharded_context(number, 2);
    let ring = Membership::settled(&cx, (0..=255).step_by(4));
    (cx, ring)
}

/// A node across the ring from the holders, and the state of all the others.
struct Cluster {
    cx: Context,
    ring: Membership,
    own: Replica,
    lookups: Lookups,
    /// What the holders have.
    held: Replica,
    do_holders_cover: bool,
    dead: Vec<u8>,
}

impl Cluster {
    fn holding(write: Write) -> Self {
        let ((cx, ring), mut held) = (node(holders()[0].wrapping_add(100)), Replica::new());
        held.merge([write]);
        Self {
            cx,
            ring,
            own: Replica::new(),
            lookups: Lookups::default(),
            held,
            do_holders_cover: true,
            dead: Vec::new(),
        }
    }

    fn start(&mut self, goal: Goal) -> LookupStep {
        let step = self
            .lookups
            .start(&mut self.cx, &self.ring, &self.own, goal);
        self.run(step)
    }

    /// Answers or ignores each question, until the router would have something to do.
    fn run(&mut self, mut step: LookupStep) -> LookupStep {
        while let (LookupStep::Nothing, Some(at_ms)) = (&step, self.lookups.deadline_ms()) {
            let question = self.cx.sent_one();
            let to = number_at(question.to);
            if self.dead.contains(&to) {
                self.cx.advance(at_ms);
                let walk = self.lookups.take_overdue(at_ms).remove(0);
                step = self.lookups.retry(&mut self.cx, &self.ring, walk);
                continue;
            }
            let ((mut cx, ring), ranges) = (node(to), arc(to.wrapping_sub(8), to));
            let replica = if holders().contains(&to) {
                self.held.clone()
            } else {
                Replica::new()
            };
            let covered = if self.do_holders_cover {
                ranges.clone()
            } else {
                RangeSet::default()
            };
            let (coverage, ask) = (
                Coverage::new(&replica, ranges, covered),
                expect_message!(Ask, question),
            );
            answer(&mut cx, ring.table(), &replica, &coverage, contact(0), &ask);
            let reply = cx.sent_one();
            let (cx, reply) = (&mut self.cx, expect_message!(Answer, reply));
            step = self
                .lookups
                .handle_answer(cx, &self.ring, &self.own, id(to), &reply);
        }
        step
    }

    fn look_up(&mut self) -> Lookup {
        let step = self.start(Goal::Evidence(numbered_name(1)));
        self.result(step)
    }

    fn result(&self, step: LookupStep) -> Lookup {
        match step {
            LookupStep::Found(finding) => finding.into_lookup(&self.own),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn evidence_comes_from_the_first_holder_in_a_few_hops_however_large_it_is() {
    for write in [numbered_write(1), sized_write(1, 5000)] {
        let lookup = Cluster::holding(write.clone()).look_up();
        assert_eq!((lookup.is_complete, lookup.writes), (true, vec![write]));
        assert_eq!(lookup.path.last().unwrap().contact, contact(holders()[0]));
        assert!(lookup.path.len() <= 4, "{:?}", lookup.path);
    }
}

#[test]
fn a_dead_holder_is_passed_over_but_without_any_the_lookup_is_incomplete() {
    for (dead, is_complete) in [(1, true), (2, false)] {
        let mut cluster = Cluster::holding(numbered_write(1));
        cluster.dead = holders()[..dead].to_vec();
        assert_eq!(cluster.look_up().is_complete, is_complete);
    }
}

#[test]
fn holders_without_coverage_give_what_they_have_as_incomplete() {
    let mut cluster = Cluster::holding(sized_write(1, 900));
    cluster.do_holders_cover = false;
    let lookup = cluster.look_up();
    assert_eq!((lookup.is_complete, lookup.writes.len()), (false, 1));
    let unsure = lookup
        .path
        .iter()
        .filter(|hop| hop.outcome == HopOutcome::Unsure);
    assert_eq!(unsure.count(), 2);
}

#[test]
fn a_holder_that_lacks_our_removal_is_corrected_and_asked_again() {
    let mut cluster = Cluster::holding(numbered_write(1));
    let mut draft = Draft::new(cluster.held.clone());
    let remove = Change {
        name: numbered_name(1),
        edits: vec![Edit::RemoveAll],
    };
    draft
        .apply(&Identity::new(&[1; 32], 1), 1, &[remove], Repeat::Skip)
        .unwrap();
    cluster.own = draft.replica().clone();

    let step = cluster.start(Goal::Evidence(numbered_name(1)));
    let LookupStep::Correct(holder, removals, paused) = step else {
        panic!("{step:?}")
    };
    assert_eq!(holder, contact(holders()[0]));
    cluster.held.merge(removals);
    let step = cluster
        .lookups
        .ask_again(&mut cluster.cx, &cluster.ring, *paused);
    let step = cluster.run(step);
    assert!(cluster.result(step).is_complete);
}

#[test]
fn a_token_is_located_and_a_writer_is_found() {
    let mut cluster = Cluster::holding(numbered_write(1));
    let step = cluster.start(Goal::Holders(cluster.own.token(&numbered_name(1))));
    let LookupStep::Located(_, Some(location)) = step else {
        panic!("{step:?}")
    };
    assert_eq!(location.following[..2], holders().map(contact));

    let writer = contact(holders()[1]);
    let step = cluster.start(Goal::Writer(writer.id));
    assert!(
        matches!(step, LookupStep::Writer(_, Some(to)) if to == writer),
        "{step:?}"
    );
}
