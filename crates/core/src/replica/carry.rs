//! Which values a new write carries. It removes the rest, so each of those must have been asked for.

use super::basis::Basis;
use super::change::{Edit, is_by_user};
use super::editor::Editor;
use crate::auth::Refusal;
use crate::record::{Dot, Resolved, SOA, StoredRRset, StoredValue, Survivor, Value, soa_serial};

/// The values of a name, divided into those that a write carries and those that it removes.
pub(super) struct Carried<'a> {
    /// Sorted.
    kept: Vec<Survivor<'a>>,
    removed: Vec<Survivor<'a>>,
    /// The sorted result of editing the served values. It decides the TTLs.
    edited: Vec<Value<'a>>,
}

impl<'a> Carried<'a> {
    /// `edited` is what the edits made of the served values, in the write with this dot.
    ///
    /// A value that is not served goes only if the edits would take it too, or if it lost a conflict
    /// and a user ends that.
    pub fn of(
        basis: &Basis<'a>,
        dot: Dot,
        edited: &[Value<'a>],
        edits: &[&'a Edit],
    ) -> Result<Self, Refusal> {
        let keeps_losers = !is_by_user(edits);
        let unserved = basis.survivors.iter().filter(|it| {
            !has(&basis.resolved.served, &it.value) && (keeps_losers || !it.is_vouched_for)
        });
        let spared = left_by(edits, dot, unserved.map(|it| it.value).collect())?;
        let stays = |it: &Survivor<'a>| has(edited, &it.value) || has(&spared, &it.value);

        let (mut kept, mut removed) = (Vec::new(), Vec::new());
        let is_one_value =
            |a: &Survivor, b: &Survivor| (a.value, a.first_dot) == (b.value, b.first_dot);
        for dots in basis.survivors.chunk_by(is_one_value) {
            let newest = dots[dots.len() - 1];
            if !stays(&newest) {
                removed.push(newest);
                continue;
            }
            // The author goes on vouching for what it has vouched for.
            let own = dots.iter().rfind(|it| it.carried_as.node == dot.node);
            kept.extend(own.filter(|own| **own != newest));
            kept.push(newest);
        }
        let added = edited.iter().filter(|value| value.dot == dot);
        let added = added.chain(basis.rescued.iter().flatten());
        kept.extend(added.map(|value| Survivor {
            value: Value { dot, ..*value },
            first_dot: dot,
            carried_as: dot,
            is_vouched_for: true,
        }));
        kept.sort_unstable();
        Ok(Self {
            kept,
            removed,
            edited: edited.to_vec(),
        })
    }

    /// Whether it removes a value that only other nodes serve.
    pub fn has_removed_unvouched(&self) -> bool {
        self.removed.iter().any(|it| !it.is_vouched_for)
    }

    /// The first dots of the values that it removes.
    pub fn removed_dots(&self) -> impl Iterator<Item = Dot> {
        self.removed.iter().map(|it| it.first_dot)
    }

    pub fn has_owned_values(&self) -> bool {
        self.kept.iter().any(|it| it.value.origin.is_owned())
    }

    /// The highest serial of the SOAs that count.
    pub fn serial(&self) -> Option<u32> {
        let soas = (self.kept.iter()).filter(|it| it.is_vouched_for && it.value.rtype == SOA);
        soas.map(|it| soa_serial(it.value.rdata).unwrap_or(0)).max()
    }

    /// The RRsets of the write with this dot.
    pub fn stored(&self, dot: Dot, editor: &Editor<'_>) -> Vec<StoredRRset<'a>> {
        let stored_value = |it: &Survivor<'a>| StoredValue {
            rdata: it.value.rdata,
            origin: it.value.origin,
            dot: (it.carried_as != dot).then_some(it.carried_as),
            first_dot: (it.first_dot != it.carried_as).then_some(it.first_dot),
        };
        let stored_rrset = |run: &[Survivor<'a>]| {
            let newest = run[run.len() - 1].value;
            let edited = (self.edited).binary_search_by_key(&newest.rtype, |value| value.rtype);
            let (ttl, (is_ttl_given, ttl_dot)) = match edited {
                Ok(index) => (self.edited[index].ttl, editor.stored_ttl(&[newest])),
                Err(_) => (newest.ttl, (None, None)),
            };
            StoredRRset {
                rtype: newest.rtype,
                ttl,
                values: run.iter().map(stored_value).collect(),
                is_ttl_given,
                ttl_dot,
            }
        };
        let runs = self.kept.chunk_by(|a, b| a.value.rtype == b.value.rtype);
        runs.map(stored_rrset).collect()
    }
}

fn has(sorted: &[Value<'_>], value: &Value<'_>) -> bool {
    (sorted.binary_search_by_key(&value.identity(), Value::identity)).is_ok()
}

/// What the edits make of some sorted values.
fn left_by<'a>(
    edits: &[&'a Edit],
    dot: Dot,
    served: Vec<Value<'a>>,
) -> Result<Vec<Value<'a>>, Refusal> {
    if served.is_empty() {
        return Ok(served);
    }
    let before = Resolved {
        served,
        ..Resolved::default()
    };
    let mut editor = Editor::new(dot, &before);
    edits.iter().try_for_each(|edit| editor.apply(edit))?;
    Ok(editor.values())
}
