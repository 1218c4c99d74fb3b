//! The evidence for a name: the writes that a holder sends so that another node can answer for it.

use super::key::{COMMON_TOKEN, Token};
use super::view::Viewer;
use crate::record::{Name, Write, suffixes};

/// See `Replica::evidence`.
pub(super) fn evidence(viewer: Viewer<'_>, name: &Name) -> Vec<Write> {
    let writes = viewer.writes;
    let token = writes.token(name);
    let ancestors = std::iter::successors(Some(name.clone()), Name::parent);
    let mut names: Vec<Name> = ancestors
        .take_while(|it| writes.token(it) == token)
        .collect();
    if token != COMMON_TOKEN && !viewer.has_records(name) {
        let (relative, encloser) = closest_relative(viewer, token, name).unzip();
        let wildcard = encloser.and_then(|it| Name::from_wire(&[b"\x01*", it].concat()).ok());
        // A wildcard with no records still exists if a name below it has some.
        let empty_wildcard = wildcard.as_ref().filter(|it| !viewer.has_records(it));
        let below_wildcard = empty_wildcard.and_then(|it| closest_relative(viewer, token, it));
        names.extend(below_wildcard.map(|(relative, _)| relative));
        names.extend(relative.into_iter().chain(wildcard));
    }
    names.sort_unstable();
    names.dedup();
    let found = names.iter().flat_map(|it| writes.at_name(it.as_wire()));
    found.cloned().collect()
}

/// Of the names at a token that have records, the one that shares the longest suffix with `name`.
/// Also returns that suffix, which is the closest encloser.
fn closest_relative<'n>(
    viewer: Viewer<'_>,
    token: Token,
    name: &'n Name,
) -> Option<(Name, &'n [u8])> {
    let mut best: Option<(Name, &[u8])> = None;
    for write in viewer.writes.at_token(token) {
        let best_length = best.as_ref().map_or(0, |(_, shared)| shared.len());
        let mut longer = suffixes(name.as_wire()).take_while(|it| it.len() > best_length);
        let other = write.name_wire();
        let shared = longer.find(|ours| suffixes(other).any(|theirs| theirs == *ours));
        if let Some(shared) = shared.filter(|_| viewer.has_records(&write.name())) {
            best = Some((write.name(), shared));
        }
    }
    best
}
