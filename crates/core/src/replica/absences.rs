//! Which nodes are out of reach, as far as views need to know.

use std::sync::Arc;

use crate::record::NodeId;

/// An arc of the ring, its ends left out, in which no node is in reach but those in `except`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Gap {
    pub after: NodeId,
    pub before: NodeId,
    pub except: Vec<NodeId>,
}

/// The nodes that are out of reach. By default reach is not tracked, and no node is absent.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Absences(Option<Arc<[Gap]>>);

impl Absences {
    /// Reach is tracked, and the nodes in these gaps are absent.
    pub fn tracked(gaps: impl IntoIterator<Item = Gap>) -> Self {
        Self(Some(gaps.into_iter().collect()))
    }

    pub fn are_tracked(&self) -> bool {
        self.0.is_some()
    }

    pub fn includes(&self, node: NodeId) -> bool {
        let skips =
            |gap: &Gap| node.is_between(gap.after, gap.before) && !gap.except.contains(&node);
        self.0.as_deref().unwrap_or_default().iter().any(skips)
    }
}
