//! Lists of the names that have changed since a view was built.

use ringdns_core::Name;

/// Adds to a list, removing its repeats first if it would have to grow. Its size thus stays in
/// proportion to the number of distinct names.
pub(crate) fn append(list: &mut Vec<Name>, mut names: Vec<Name>) {
    if list.capacity() - list.len() < names.len() {
        remove_repeats(list);
        list.reserve(list.len());
    }
    list.append(&mut names);
}

pub(crate) fn remove_repeats(list: &mut Vec<Name>) {
    // The names come in sorted runs, which a stable sort merges in few comparisons.
    list.sort();
    list.dedup();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_keep_changing_do_not_make_the_list_grow() {
        let names = Vec::from_iter((0..10).map(|n| Name::from_dotted(&format!("h{n}")).unwrap()));
        let mut list = Vec::new();
        (0..1000).for_each(|_| append(&mut list, names.clone()));
        assert!(list.capacity() <= 4 * names.len());
        remove_repeats(&mut list);
        assert_eq!(list, names);
    }
}
