use super::*;
use crate::context::testing::{context, id};
use crate::record::{GAP, Identity, attestation_name, encode, fixed_write};

/// A replica in which presence is tracked.
fn tracking() -> Replica {
    let mut replica = Replica::new();
    replica.merge([live_records_marker().clone()]);
    replica
}

/// Has a witness state that it reaches nobody at all, and that it refutes some attestations.
fn attest(
    replica: &mut Replica,
    secret: u8,
    ring: &Membership,
    refutes: Option<WriteId>,
) -> (NodeId, WriteId) {
    let witness = Identity::new(&[secret; 32], 0);
    let statement = GapStatement {
        known: None,
        partition: ring.partition_id(),
        successor: refutes.is_none().then(|| witness.id()),
        refutes: refutes.into_iter().collect(),
    };
    let write = fixed_write(
        &witness,
        &attestation_name(witness.id()),
        GAP,
        &encode(&statement),
    );
    replica.merge([write.clone()]);
    (witness.id(), WriteId(write.id()))
}

/// Runs the reviews that are due. Returns the first statement, and the round in which it came.
fn next_statement(
    cx: &mut Context,
    ring: &Membership,
    replica: &Replica,
    has_gap: bool,
) -> Option<(u64, GapStatement)> {
    let mut gaps = Gaps::new(replica);
    gaps.watch_ring(cx, ring, replica);
    loop {
        cx.advance(gaps.deadline_ms()?);
        if gaps.begin_review(cx, false)
            && let Some(statement) = gaps.restate(cx, ring, replica, has_gap)
        {
            return Some((cx.now_ms() / cx.config.round_ms, statement));
        }
    }
}

#[test]
fn a_node_attests_only_to_a_gap_and_only_where_presence_is_tracked() {
    let ring = Membership::settled(&context(10), [10, 30]);
    let stated = |replica, has_gap| next_statement(&mut context(10), &ring, &replica, has_gap);
    assert_eq!(
        (stated(Replica::new(), true), stated(tracking(), false)),
        (None, None)
    );
    let (round, statement) = stated(tracking(), true).unwrap();
    assert_eq!((round, statement.successor), (START_ROUNDS, Some(id(30))));
}

#[test]
fn it_waits_an_idle_interval_while_the_successor_vouches_for_a_node_in_the_gap() {
    let mut cx = context(10);
    let mut ring = Membership::settled(&cx, [10, 30]);
    ring.peer_mut(30).its_predecessor = Some(id(20));
    assert_eq!(
        next_statement(&mut cx, &ring, &tracking(), true).unwrap().0,
        1 + 24
    );
}

#[test]
fn a_node_that_is_skipped_refutes_that_after_a_wait() {
    let (mut cx, mut replica) = (context(10), tracking());
    let ring = Membership::settled(&cx, [10, 30]);
    let (_, skipping) = attest(&mut replica, 1, &ring, None);
    let (round, statement) = next_statement(&mut cx, &ring, &replica, false).unwrap();
    assert_eq!(
        (round, statement.refutes),
        (START_ROUNDS + REFUTE_ROUNDS, vec![skipping])
    );
}

#[test]
fn a_gap_hides_all_in_it_but_the_reader_and_those_who_refute_it() {
    let (cx, mut replica) = (context(10), tracking());
    let ring = Membership::settled(&cx, [10, 30]);
    let (witness, skipping) = attest(&mut replica, 1, &ring, None);
    let (refuter, _) = attest(&mut replica, 2, &ring, Some(skipping));
    let absences = Gaps::new(&replica).absences(&cx, &ring, &replica);
    let is_absent = [id(20), id(10), witness, refuter].map(|node| absences.includes(node));
    assert_eq!(is_absent, [true, false, false, false]);
}

#[test]
fn a_new_partition_id_voids_attestations_a_little_later() {
    let (mut cx, mut replica) = (context(10), tracking());
    let [split, healed] = [10, 5].map(|lowest| Membership::settled(&cx, [lowest, 10, 30]));
    attest(&mut replica, 1, &split, None);
    let mut gaps = Gaps::new(&replica);
    gaps.watch_ring(&cx, &split, &replica);
    gaps.watch_ring(&cx, &healed, &replica);
    assert!(gaps.absences(&cx, &healed, &replica).includes(id(20)));
    cx.pass_rounds(OLD_PARTITION_ROUNDS);
    assert!(!gaps.absences(&cx, &healed, &replica).includes(id(20)));
}
