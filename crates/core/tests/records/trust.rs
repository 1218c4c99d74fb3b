//! Grants, revocations and quotas.

use ringdns_core::{
    Administrator, Change, DEFAULT_QUOTA_BYTES, Edit, Owned, Refusal, Repeat, Replica, Write,
};

use crate::site::*;

fn governed(secret: u8) -> Site {
    let mut site = Site::new(secret, 1000 * u64::from(secret));
    site.replica = Replica::governed(admin().public_key(), &[name("zone")]);
    site.replica.merge([Write::zone_genesis(&name("zone"))]);
    site
}

fn grant(site: &Site, owner: &str) -> Write {
    admin().grant(site.author.id(), &name(owner), DEFAULT_QUOTA_BYTES)
}

/// Two nodes that may both write the whole zone.
fn pair() -> (Site, Site) {
    let (mut a, mut b) = (governed(1), governed(2));
    a.replica.merge([grant(&a, "zone"), grant(&b, "zone")]);
    b.hear(&a);
    (a, b)
}

fn refusal(site: &mut Site, change: Change) -> Refusal {
    site.apply(&[change], Repeat::Reassert).unwrap_err().cause
}

#[test]
fn a_write_counts_only_under_a_grant_which_may_come_later() {
    let (mut honest, mut open) = (governed(1), Site::new(2, 0));
    let id = honest.author.id();
    assert_eq!(
        refusal(&mut honest, change("x.zone", set(A, &["1"]))),
        Refusal::NotGranted(id)
    );
    open.edit("x.a.zone", set(A, &["in"]));
    open.edit("x.b.zone", set(A, &["out"]));
    honest.hear(&open);
    assert_eq!(honest.replica.live_names(), 1);

    honest.replica.merge([grant(&open, "a.zone")]);
    honest.hear(&open);
    assert_eq!(honest.values("x.a.zone", A), ["in"]);
    assert_eq!(honest.replica.live_names(), 2);
}

#[test]
fn only_the_administrator_grants_and_only_configured_zones_are_free() {
    let (mut honest, mut liar) = (governed(1), Site::new(2, 0));
    let forged = Administrator::new(&[2; 32]).grant(liar.author.id(), &name("zone"), 1 << 20);
    liar.replica
        .merge([forged, Write::zone_genesis(&name("sub.zone"))]);
    liar.edit("x.zone", set(A, &["1"]));
    let digest = honest.replica.digest();
    honest.hear(&liar);
    assert_eq!(honest.replica.digest(), digest);
}

#[test]
fn the_conflict_table_holds_under_an_administrator() {
    let (mut a, mut b) = pair();
    a.edit("x.zone", add(A, &["old"]));
    b.hear(&a);
    a.edit("x.zone", add(A, &["1"]));
    b.edit("x.zone", remove(A, "old"));
    a.edit("y.zone", set(A, &["a"]));
    b.edit("y.zone", set(A, &["b"]));
    heal(&mut a, &mut b);
    assert_eq!(a.values("x.zone", A), ["1"]);
    assert_eq!(
        (a.values("y.zone", A), a.losers()),
        (vec!["b".into()], vec!["a".into()])
    );
    a.edit("y.zone", add(TXT, &["t"]));
    heal(&mut a, &mut b);
    assert_eq!(
        (b.values("y.zone", A), b.losers()),
        (vec!["b".into()], vec![])
    );
}

#[test]
fn a_revocation_gives_back_what_was_overwritten_in_any_order() {
    let (mut honest, mut thief) = pair();
    honest.edit("set.zone", set(A, &["good"]));
    honest.edit("removed.zone", set(A, &["good"]));
    thief.hear(&honest);
    thief.edit("early.zone", set(A, &["early"]));
    honest.hear(&thief);
    let id = thief.author.id();
    let kept: Vec<Write> = honest
        .replica
        .granted_writes_by(id)
        .map(|w| admin().keep(w).unwrap())
        .collect();

    thief.wall_ms = 0;
    thief.edit("set.zone", set(A, &["evil"]));
    thief.edit("removed.zone", Edit::RemoveAll);
    thief.edit("early.zone", set(A, &["evil"]));
    thief.edit("backdated.zone", set(A, &["evil"]));
    thief.edit("built-on.zone", add(A, &["evil"]));
    honest.hear(&thief);
    assert_eq!(honest.values("set.zone", A), ["evil"]);
    honest.edit("built-on.zone", add(A, &["good"]));
    let serial_before: u64 = honest.replica.views().map(|view| view.revision).sum();

    let seen: Vec<Write> = honest.replica.writes().cloned().collect();
    for (kept, early) in [(kept, vec!["early"]), (vec![], vec![])] {
        let mut digests = Vec::new();
        for order in [[0, 1, 2], [1, 2, 0], [2, 1, 0], [0, 2, 1]] {
            let mut site = governed(3);
            for part in order {
                site.replica
                    .merge([&seen, &kept, &vec![admin().revoke(id)]][part].clone());
            }
            for owner in ["set.zone", "removed.zone", "built-on.zone"] {
                assert_eq!(site.values(owner, A), ["good"]);
            }
            assert_eq!(site.values("early.zone", A), early);
            assert!(site.values("backdated.zone", A).is_empty());
            assert!(site.replica.views().map(|view| view.revision).sum::<u64>() > serial_before);
            digests.push(site.replica.digest());
        }
        assert!(digests.iter().all(|digest| *digest == digests[0]));
    }
    thief.replica.merge([admin().revoke(id)]);
    assert_eq!(
        refusal(&mut thief, change("x.zone", set(A, &["1"]))),
        Refusal::Revoked(id)
    );
}

#[test]
fn a_kept_write_can_be_edited_like_any_other() {
    let (mut honest, mut lost) = pair();
    let write = lost.edit("x.zone", add(A, &["1", "2"])).remove(0);
    honest.replica.merge([
        admin().keep(&write).unwrap(),
        admin().revoke(lost.author.id()),
    ]);
    honest.edit("x.zone", remove(A, "1"));
    assert_eq!(honest.values("x.zone", A), ["2"]);
}

#[test]
fn records_from_before_there_was_an_administrator_count_under_their_last_writers_grant() {
    let (mut first, mut second) = (Site::new(1, 0), Site::new(2, 0));
    first.edit("x.zone", add(A, &["1"]));
    second.hear(&first);
    second.edit("x.zone", add(A, &["2"]));
    second.replica.merge([grant(&second, "zone")]);
    let mut site = governed(3);
    site.hear(&second);
    assert_eq!(site.values("x.zone", A), ["1", "2"]);
}

#[test]
fn a_flooding_writer_is_cut_off_at_the_same_point_everywhere() {
    let mut flooder = Site::new(9, 0);
    let mut flood = Vec::new();
    for n in 0..600_u64 {
        flooder.restart(n);
        flooder.replica = Replica::new();
        let owner = format!("{}.zone", if n % 3 == 0 { 0 } else { n });
        flood.extend(flooder.edit(&owner, add(TXT, &[&"x".repeat(n as usize % 7 * 100)])));
    }
    let small = admin().grant(flooder.author.id(), &name("zone"), 30_000);
    let (mut a, mut b) = (governed(1), governed(2));
    a.replica
        .merge([small.clone()].into_iter().chain(flood.iter().cloned()));
    b.replica.merge(
        [small]
            .into_iter()
            .chain(flood.into_iter().rev().step_by(2)),
    );
    for _ in 0..3 {
        a.hear(&b);
        b.hear(&a);
    }
    assert_eq!(a.replica.digest(), b.replica.digest());
    assert!((40_000..=30_000 + (16 << 10)).contains(&a.replica.used_bytes(flooder.author.id())));
    assert!(a.replica.writes_to(&name("0.zone")).count() <= 16);

    flooder.replica = a.replica.clone();
    let large = change("more.zone", add(TXT, &[&"x".repeat(9000)]));
    assert!(matches!(
        refusal(&mut flooder, large),
        Refusal::OverQuota { .. }
    ));
}

fn node_record(site: &Site, owner: &str, last_byte: u8) -> Change {
    Change::node_record(
        name(owner),
        site.author.id(),
        &[[192, 0, 2, last_byte].into()],
        7653,
    )
}

#[test]
fn a_node_publishes_its_own_record_and_cannot_take_anothers() {
    let (mut a, mut b) = (governed(1), governed(2));
    a.apply(&[node_record(&a, "a.node.zone", 1)], Repeat::Skip)
        .unwrap();
    b.hear(&a);
    let refused = Refusal::NotGranted(b.author.id());
    assert_eq!(
        refusal(&mut b, change("a.node.zone", Edit::RemoveAll)),
        refused
    );
    let by_id = node_record(&b, &format!("{}.node.zone", a.author.id()), 2);
    assert_eq!(refusal(&mut b, by_id), refused);

    let mut liar = Site::new(3, 0);
    liar.hear(&a);
    liar.edit("a.node.zone", Edit::RemoveAll);
    b.apply(&[node_record(&b, "a.node.zone", 2)], Repeat::Skip)
        .unwrap();
    a.hear(&liar);
    a.hear(&b);
    assert_eq!(a.replica.members().len(), 2);

    a.replica.merge([grant(&a, "a.node.zone")]);
    let members = a.replica.members();
    assert_eq!(
        (members.len(), members[0].id, members[0].peer_port),
        (1, a.author.id(), Some(7653))
    );
}

#[test]
fn a_value_removed_before_there_was_an_administrator_does_not_come_back() {
    let (mut stale, mut open) = (Site::new(1, 0), Site::new(2, 0));
    stale.edit("x.zone", add(A, &["removed"]));
    open.hear(&stale);
    open.edit("x.zone", set(A, &["1"]));
    let (_, mut site) = pair();
    site.restart(1);
    site.hear(&open);
    site.edit("x.zone", add(A, &["2"]));
    site.hear(&stale);
    assert_eq!(site.values("x.zone", A), ["1", "2"]);
    assert!(site.losers().is_empty());
}

#[test]
fn a_kept_write_takes_only_its_own_writers_live_records_away() {
    let (mut honest, mut lost) = pair();
    let live = |value: &str| Edit::Own {
        kind: Owned::Live,
        values: vec![(A, 60, value.into())],
    };
    honest.edit("service.zone", live("honest"));
    lost.hear(&honest);
    let write = lost.edit("service.zone", live("lost")).remove(0);
    let revocation = admin().revoke(lost.author.id());
    honest
        .replica
        .merge([admin().keep(&write).unwrap(), revocation]);
    assert_eq!(honest.values("service.zone", A), ["honest"]);
}

#[test]
fn a_full_quota_leaves_room_for_the_protocols_own_writes_and_for_removing() {
    let mut site = governed(1);
    let id = site.author.id();
    site.replica.merge([admin().grant(id, &name("zone"), 1000)]);
    let value = "x".repeat(50);
    let fits = |n: &u32| {
        let change = change(&format!("{n}.zone"), add(TXT, &[&value]));
        site.apply(&[change], Repeat::Skip).is_ok()
    };
    assert!((10..1000).contains(&(0..1000).take_while(fits).count()));
    assert!(site.replica.used_bytes(id) <= 1000 + (12 << 10));
    site.edit("0.zone", Edit::RemoveAll);
}

#[test]
fn writes_that_a_quota_pushes_out_stay_stored_and_return_with_a_larger_one() {
    let mut lives = [Site::new(1, 1000), Site::new(1, 1000)];
    let id = lives[0].author.id();
    let grant = |quota_bytes| admin().grant(id, &name("zone"), quota_bytes);
    let mut names = Vec::new();
    for (life, site) in lives.iter_mut().enumerate() {
        site.restart(100 * life as u64);
        site.restart_under(Some(&admin()), vec![grant(16 << 10)]);
        for index in 0..150 {
            names.push(format!("n{index}-{life}.zone"));
            site.edit(names.last().unwrap(), set(A, &["1"]));
        }
    }
    let served = |site: &Site| {
        names
            .iter()
            .filter(|it| site.values(it, A) == ["1"])
            .count()
    };
    let [first, second] = &mut lives;
    let (ours, theirs) = (first.writes(), second.writes());
    for (site, stored, new) in [
        (&mut *first, &ours, &theirs),
        (&mut *second, &theirs, &ours),
    ] {
        let dropped = site.replica.merge(new.clone()).dropped;
        assert!(!dropped.iter().any(|write| stored.contains(write)));
    }
    let mut restarted = first.clone();
    let own = theirs.iter().filter(|write| write.dot().node == id);
    restarted.restart_under(Some(&admin()), own.chain(&ours).cloned().collect());
    let unserved = names.len() - served(&restarted);
    assert_eq!(restarted.replica.ungranted()[&id], unserved);
    assert!(served(first) < names.len());
    assert!(first.replica.ungranted().contains_key(&id));
    first.replica.merge([grant(1 << 20)]);
    second.replica.merge([grant(1 << 20)]);
    first.hear(second);
    assert_eq!(served(first), names.len());
}
