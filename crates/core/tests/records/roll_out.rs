//! Nodes that hold only some of a name's writes, and nodes that gain or lose an administrator.

use ringdns_core::{Draft, Edit, Repeat, Write};

use crate::site::*;

/// Writes as a sharded node does, which looks the name up and keeps only its own write.
fn edit_after_lookup(site: &mut Site, holder: &Site, edit: Edit) {
    let mut draft = Draft::new(site.replica.clone());
    draft.consult(holder.writes());
    (draft.apply(&site.author, 0, &[change(X, edit)], Repeat::Reassert)).unwrap();
    site.replica.merge(draft.finish().added);
}

#[test]
fn a_write_spares_the_values_whose_own_write_is_not_held() {
    for edit in [live(&["live"]), add(TXT, &["two"]), remove(TXT, "one")] {
        let [mut holder, mut far] = all_governed();
        holder.edit(X, add(A, &["1"]));
        edit_after_lookup(&mut far, &holder, add(TXT, &["one"]));
        assert_eq!(far.values(X, A), NOTHING);
        far.edit(X, edit);
        holder.hear(&far);
        assert!(holder.values(X, A).contains(&"1".into()));
    }
}

#[test]
fn an_edit_that_asks_for_it_removes_a_value_whose_own_write_is_not_held() {
    let types = Edit::RemoveType { rtype: A };
    for edit in [remove(A, "1"), set(A, &["2"]), types, Edit::RemoveAll] {
        let [mut holder, mut far] = all_governed();
        holder.edit(X, add(A, &["1"]));
        edit_after_lookup(&mut far, &holder, add(TXT, &["one"]));
        far.edit(X, edit);
        holder.hear(&far);
        assert!(!holder.values(X, A).contains(&"1".into()));
    }
}

#[test]
fn a_registration_ends_no_conflict() {
    for [mut a, mut b, mut c] in [all_open(), all_governed()] {
        c.edit(X, live(&["1"]));
        a.hear(&c);
        b.hear(&c);
        a.edit(X, set(TXT, &["loser"]));
        b.wall_ms += 1000;
        b.edit(X, set(TXT, &["winner"]));
        heal(&mut a, &mut b);
        c.hear(&a);
        for mut site in [a, b, c] {
            for values in [&["2"][..], &[]] {
                assert_eq!(site.edit(X, live(values)).len(), 1);
                assert_eq!(site.values(X, TXT), ["winner"]);
                assert_eq!(site.losers(), ["loser"]);
            }
            site.edit(X, add(A, &["3"]));
            assert_eq!(site.losers(), NOTHING);
        }
    }
}

#[test]
fn a_value_that_is_removed_during_a_roll_out_stays_removed() {
    let [mut a, mut b] = all_open();
    a.edit(X, add(A, &["1"]));
    b.hear(&a);
    b.edit(X, add(A, &["2"]));
    a.hear(&b);
    govern(&mut a);
    a.edit(X, remove(A, "1"));
    b.hear(&a);
    assert_eq!(b.values(X, A), ["2"]);
    b.edit(X, add(TXT, &["note"]));
    govern(&mut b);
    heal(&mut a, &mut b);
    assert_eq!(a.values(X, A), ["2"]);
}

#[test]
fn a_value_that_a_concurrent_write_removed_does_not_return_with_an_administrator() {
    let [mut a, mut b, mut c] = all_open();
    a.edit(X, add(A, &["1"]));
    b.hear(&a);
    c.hear(&a);
    b.edit(X, add(A, &["2"]));
    c.edit(X, remove(A, "1"));
    b.hear(&c);
    govern(&mut b);
    assert_eq!(b.values(X, A), ["2"]);
}

#[test]
fn an_earlier_write_that_adopted_a_value_does_not_remove_it_from_its_writer() {
    let [mut a, mut b, mut c] = all_open();
    govern(&mut c);
    a.edit(X, add(A, &["1"]));
    b.hear(&a);
    b.edit(X, add(A, &["2"]));
    c.hear(&b);
    a.hear(&b);
    a.edit(X, add(A, &["3"]));
    c.hear(&a);
    assert_eq!(c.values(X, A), ["1", "2", "3"]);
}

#[test]
fn a_node_with_no_administrator_keeps_the_writes_that_vouch_for_values() {
    let [mut a, mut b] = all_governed();
    a.edit(X, add(A, &["1"]));
    b.hear(&a);
    b.edit(X, add(A, &["2"]));
    b.restart_under(None, b.writes());
    govern(&mut b);
    assert_eq!(b.values(X, A), ["1", "2"]);
}

#[test]
fn a_write_that_heard_of_a_remove_at_second_hand_does_not_undo_it() {
    let [mut adder, mut remover, mut between] = all_open();
    govern(&mut between);
    adder.edit(X, add(A, &["1"]));
    remover.hear(&adder);
    between.replica.merge(remover.edit(X, Edit::RemoveAll));
    adder.replica.merge(between.edit(X, add(A, &["2"])));
    adder.edit(X, add(A, &["3"]));
    heal(&mut adder, &mut remover);
    assert_eq!(adder.values(X, A), ["2", "3"]);
}

#[test]
fn removing_a_value_that_a_liar_passed_off_as_anothers_takes_no_other_value() {
    let [mut honest, mut victim, mut liar] = all_governed();
    // The liar copies a value that the victim seems to have added in the far future.
    let mut future = victim.clone();
    future.wall_ms = 1 << 50;
    liar.restart_under(None, future.edit(X, add(A, &["forged"])));
    let lie: Vec<Write> = liar.edit(X, add(A, &["evil"]));
    honest.replica.merge(lie);
    honest.edit(X, set(A, &["good"]));

    victim.edit(X, add(A, &["concurrent"]));
    honest.hear(&victim);
    honest.replica.merge([admin().revoke(liar.author.id())]);
    assert_eq!(honest.values(X, A), ["concurrent", "good"]);
}
