//! Writes by a node that has lost track of its own earlier runs, and whose clock is behind.

use ringdns_core::Edit;

use crate::site::*;

/// Writes the name in 100 runs, so that the first ones are folded into a floor.
fn run_often(site: &mut Site) {
    for run in 1..=100 {
        site.restart(1000 + run);
        site.edit(X, set(A, &[&run.to_string()]));
    }
}

#[test]
fn a_floor_takes_no_write_that_it_did_not_see() {
    for [mut site, mut peer] in [all_open(), all_governed()] {
        let lost_store = site.clone();
        site.edit(X, add(TXT, &["old"]));
        site.edit(X, add(A, &["removed"]));
        let backup = site.clone();
        run_often(&mut site);
        peer.hear(&site);
        peer.edit(X, add(TXT, &["peer"]));
        site.hear(&peer);

        for (mut other, edit, expected) in [
            (lost_store, add(TXT, &["new"]), &["new", "old", "peer"][..]),
            (backup.clone(), add(TXT, &["new"]), &["new", "old", "peer"]),
            (backup, Edit::RemoveAll, &["peer"]),
        ] {
            other.restart(7);
            other.wall_ms = 0;
            other.edit(X, edit);
            let mut site = site.clone();
            heal(&mut site, &mut other);
            for _ in 0..2 {
                assert_eq!(site.values(X, TXT), expected);
                assert_eq!(site.values(X, A), ["100"]);
                run_often(&mut site);
                site.hear(&other);
            }
        }
    }
}

#[test]
fn two_copies_of_a_folder_that_each_have_a_floor_keep_their_values_and_shrink_again() {
    let [mut original] = all_open();
    let mut copy = original.clone();
    for (site, first, value) in [(&mut original, 1, "original"), (&mut copy, 501, "copy")] {
        site.restart(first);
        site.edit(X, add(TXT, &[value]));
        for run in first + 1..first + 100 {
            site.restart(run);
            site.edit(X, set(A, &["1"]));
        }
    }
    heal(&mut original, &mut copy);
    let merged = original.edit(X, set(A, &["2"])).remove(0);
    assert_eq!(original.values(X, TXT), ["copy", "original"]);
    assert!(merged.version_vector().len() <= 34);
    assert!(original.replica.merge(copy.writes()).is_empty());
}
