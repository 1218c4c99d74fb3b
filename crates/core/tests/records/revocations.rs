//! What a revocation keeps.

use ringdns_core::{Administrator, Edit, Write};

use crate::site::*;

fn revocation(admin: &Administrator, asked: &Site, lost: &Site) -> Vec<Write> {
    let id = lost.author.id();
    admin.revoke_keeping(id, asked.replica.dossier(id)).writes
}

#[test]
fn a_kept_name_is_served_throughout_and_a_thiefs_write_never_after_the_revocation() {
    let [mut asked, mut lost, mut other] = all_governed();
    lost.edit(X, add(A, &["kept"]));
    lost.edit(X, live(&["live"]));
    asked.hear(&lost);
    other.hear(&lost);
    other.replica.merge(lost.edit("y.zone", add(A, &["evil"])));
    let later = lost.edit(X, set(A, &["evil"]));
    let [countersignature, revocation] = revocation(&admin(), &asked, &lost).try_into().unwrap();

    // A node of the first release ends with these.
    let [mut plain, ..] = all_governed::<3>();
    plain
        .replica
        .merge([countersignature.clone(), revocation.clone()]);
    for order in [
        [&revocation, &countersignature],
        [&countersignature, &revocation],
    ] {
        let mut site = other.clone();
        for write in order {
            site.replica.merge([write.clone()]);
            if *write == revocation {
                site.replica.merge(later.clone());
                assert_eq!(site.values("y.zone", A), NOTHING);
            }
            let is_revoked = !site.replica.policy().unwrap().revoked().is_empty();
            let expected = &["kept", "live"][..if is_revoked { 1 } else { 2 }];
            assert_eq!(site.values(X, A), expected);
            govern(&mut site);
            assert_eq!(site.values(X, A), expected);
        }
        site.hear(&asked);
        assert_eq!(site.replica.digest(), plain.replica.digest());
    }
}

#[test]
fn a_write_between_a_revocation_and_its_countersignatures_spares_the_kept_values() {
    let [mut site, mut lost] = all_governed();
    let write = lost.edit(X, add(A, &["kept"])).remove(0);
    site.hear(&lost);
    site.edit(X, add(TXT, &["one"]));
    site.replica.merge([admin().revoke(lost.author.id())]);
    site.edit(X, add(TXT, &["two"]));
    assert_eq!(site.values(X, A), NOTHING);
    site.replica.merge(admin().keep(&write));
    assert_eq!(site.values(X, A), ["kept"]);
}

#[test]
fn what_a_node_could_write_with_no_grant_is_not_kept() {
    let (mut asked, mut liar) = (Site::new(1, 0), Site::new(2, 0));
    asked.edit("a.node.zone", add(A, &["1"]));
    liar.hear(&asked);
    liar.edit("a.node.zone", Edit::RemoveAll);
    let id = liar.author.id();
    assert_eq!(revocation(&admin(), &liar, &liar), [admin().revoke(id)]);
}

#[test]
fn kept_writes_outlast_the_key_that_kept_them() {
    let [mut site, mut lost] = all_governed();
    lost.edit(X, add(A, &["kept"]));
    site.hear(&lost);
    site.replica.merge(revocation(&admin(), &site, &lost));
    let stored = site.writes();

    let mut peer = Site::new(3, 0);
    peer.hear(&site);
    site.restart_under(None, stored.clone());
    assert_eq!(site.values(X, A), ["kept"]);
    assert_eq!(site.replica.digest(), peer.replica.digest());

    let successor = Administrator::new(&[98; 32]);
    site.restart_under(Some(&successor), stored);
    assert_eq!(site.replica.ungranted(), [(lost.author.id(), 1)].into());
    site.replica.merge(revocation(&successor, &site, &lost));
    assert_eq!(site.values(X, A), ["kept"]);
}

#[test]
fn a_second_revocation_does_not_keep_what_the_first_voided() {
    let [mut site, mut thief] = all_open();
    site.replica.merge(revocation(&admin(), &site, &thief));
    site.replica.merge(thief.edit(X, add(A, &["evil"])));
    govern(&mut site);
    site.replica.merge(revocation(&admin(), &site, &thief));
    assert_eq!(site.values(X, A), NOTHING);
}
