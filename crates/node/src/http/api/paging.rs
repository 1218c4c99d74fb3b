//! Pages of names in zone-file order.
//!
//! Records are not kept in that order, so the first page sorts the names, and later pages reuse
//! the result. A cursor also holds the last name given, so it outlives the sorted list.

use std::collections::VecDeque;
use std::sync::Mutex;

use ringdns_core::Name;

use super::error::ApiError;
use crate::model::{MAX_PAGE_NAMES, Page};
use crate::sys::{lock, random};

const DEFAULT_PAGE_NAMES: usize = 1000;
const MAX_UNFINISHED_LISTINGS: usize = 4;

type ListingId = [u8; 8];

/// What a page lists: a name, or something that is the only one of its name.
pub(super) trait Named: Clone {
    fn name(&self) -> &Name;
}

impl Named for Name {
    fn name(&self) -> &Name {
        self
    }
}

pub(super) struct Listings<T = Name>(Mutex<VecDeque<(ListingId, Vec<T>)>>);

impl<T> Default for Listings<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Named> Listings<T> {
    /// One page of the names that `gather` returns, in any order.
    pub(super) fn page(
        &self,
        cursor: Option<&str>,
        limit: Option<usize>,
        gather: impl FnOnce() -> Vec<T>,
    ) -> Result<Page<T>, ApiError> {
        let limit = limit.unwrap_or(DEFAULT_PAGE_NAMES);
        if !(1..=MAX_PAGE_NAMES).contains(&limit) {
            let message = format!("the limit {limit} is not between 1 and {MAX_PAGE_NAMES}");
            return Err(ApiError::invalid(message));
        }
        let (id, after) = match cursor {
            Some(cursor) => parse_cursor(cursor)
                .map(|(id, after)| (id, Some(after)))
                .ok_or_else(|| ApiError::invalid("the cursor is not one that a page gave"))?,
            None => (random(), None),
        };
        let names = self.take(id).unwrap_or_else(|| {
            let mut names = gather();
            names.sort_unstable_by(|a, b| a.name().canonical_cmp(b.name()));
            names
        });
        let was_given = |item: &T| {
            after
                .as_ref()
                .is_some_and(|after| item.name().canonical_cmp(after).is_le())
        };
        let rest = &names[names.partition_point(was_given)..];
        let items = rest[..limit.min(rest.len())].to_vec();
        let last = items.last().filter(|_| rest.len() > limit);
        let next = last.map(|last| hex::encode([&id, last.name().as_wire()].concat()));
        if next.is_some() {
            let mut unfinished = lock(&self.0);
            unfinished.truncate(MAX_UNFINISHED_LISTINGS - 1);
            unfinished.push_front((id, names));
        }
        Ok(Page {
            items,
            next,
            warning: None,
        })
    }

    fn take(&self, id: ListingId) -> Option<Vec<T>> {
        let mut unfinished = lock(&self.0);
        let index = unfinished.iter().position(|(held, _)| *held == id)?;
        unfinished.remove(index).map(|(_, names)| names)
    }
}

fn parse_cursor(cursor: &str) -> Option<(ListingId, Name)> {
    let bytes = hex::decode(cursor).ok()?;
    let (id, name) = bytes.split_first_chunk()?;
    Some((*id, Name::from_wire(name).ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(dotted: &[&str]) -> Vec<Name> {
        let name = |text: &&str| Name::from_dotted(text).unwrap();
        dotted.iter().map(name).collect()
    }

    #[test]
    fn later_pages_do_not_gather_again() {
        let listings = Listings::default();
        let gather = || names(&["b.z", "a.b.z", "z", "a.z"]);
        let first = listings.page(None, Some(2), gather).unwrap();
        assert_eq!(first.items, names(&["z", "a.z"]));
        let second = listings
            .page(first.next.as_deref(), Some(2), Vec::new)
            .unwrap();
        assert_eq!(second.items, names(&["b.z", "a.b.z"]));
        assert_eq!(second.next, None);
        assert!(lock(&listings.0).is_empty());
    }

    #[test]
    fn a_cursor_outlives_its_listing_and_its_name() {
        let first = Listings::default().page(None, Some(1), || names(&["b", "c"]));
        let next = first.unwrap().next;
        let second = Listings::default().page(next.as_deref(), None, || names(&["a", "c"]));
        assert_eq!(second.unwrap().items, names(&["c"]));
    }

    #[test]
    fn bad_cursors_and_limits_are_refused() {
        let listings = Listings::<Name>::default();
        for (cursor, limit) in [(Some("zz"), None), (Some("00"), None), (None, Some(0))] {
            assert!(listings.page(cursor, limit, Vec::new).is_err());
        }
    }
}
