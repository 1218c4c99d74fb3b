//! Records that belong to one node.

use ringdns_core::{Edit, Owned, Refusal, Repeat};

use crate::site::*;

fn register(site: &mut Site, values: &[&str]) -> usize {
    let values = values
        .iter()
        .map(|value| (A, 5, value.as_bytes().to_vec()))
        .collect();
    let edit = Edit::Own {
        kind: Owned::Live,
        values,
    };
    site.apply(&[change("svc", edit)], Repeat::Skip)
        .unwrap()
        .len()
}

#[test]
fn each_node_edits_only_its_own_instances_even_with_the_same_data() {
    let (mut a, mut b) = (Site::new(1, 0), Site::new(2, 0));
    a.edit("svc", add(A, &["plain"]));
    register(&mut a, &["1", "shared"]);
    b.hear(&a);
    assert_eq!(register(&mut b, &["shared"]), 1);
    assert_eq!(register(&mut b, &["shared"]), 0);
    a.hear(&b);
    a.restart(1);
    register(&mut a, &[]);
    assert_eq!(a.values("svc", A), ["plain", "shared"]);
    assert_eq!(a.replica.owned_by(a.author.id(), Owned::Live), []);
    assert_eq!(a.replica.owned_by(b.author.id(), Owned::Live).len(), 1);
}

#[test]
fn users_cannot_write_the_clusters_own_names() {
    let changes = [change("x.gap.ringdns.invalid", add(A, &["1"]))];
    let error = Site::new(1, 0).apply(&changes, Repeat::Skip).unwrap_err();
    assert_eq!(error.cause, Refusal::Reserved);
}

#[test]
fn registering_again_with_another_ttl_changes_it() {
    let mut site = Site::new(1, 0);
    register(&mut site, &["1"]);
    let edit = Edit::Own {
        kind: Owned::Live,
        values: vec![(A, 30, b"1".to_vec())],
    };
    site.apply(&[change("svc", edit)], Repeat::Skip).unwrap();
    let owned = site.replica.owned_by(site.author.id(), Owned::Live);
    assert_eq!(Vec::from_iter(owned.iter().map(|it| it.ttl)), [30]);
}
