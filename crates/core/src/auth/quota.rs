//! Which of one writer's writes are kept, under an administrator.
//!
//! There a write replaces only its own writer's earlier ones. What others wrote is kept unserved,
//! and is served again if that writer is revoked.
//!
//! A writer that floods must be cut off at the same point on every node, or they would never agree.
//! So its writes have an order of priority: by a hash of the name, and then newest first. A write
//! can only push out writes that come after it. Two nodes therefore agree on all that comes before
//! the first write in which they differ, and one exchange settles that write too.

use std::cmp::Reverse;

use crate::record::Write;

/// How many concurrent writes to one name are kept of one node. Only cloned disks and restored
/// backups give an honest node more than one.
const MAX_CONCURRENT_WRITES: usize = 16;

/// What becomes of a write that is offered to a replica.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Admission {
    /// It is kept, and these are dropped.
    Admitted { replaced: Vec<Write> },
    /// Newer writes to its name leave no use for it.
    Obsolete,
    /// The writes that come before it leave no room in its writer's quota.
    OverQuota { quota_bytes: u64 },
}

/// The order among one writer's writes to one name. The least is the last to be pushed out.
pub(crate) fn priority(write: &Write) -> (Reverse<u64>, &Write) {
    (Reverse(write.dot().stamp), write)
}

/// Decides on a write that is not held yet.
///
/// `rivals` are its writer's other writes to the name, and `earlier_bytes` is the size of its
/// writes to the names that come before. Admitting it may push writes to later names over the
/// quota.
pub(crate) fn admit(
    write: &Write,
    mut rivals: Vec<&Write>,
    earlier_bytes: u64,
    quota_bytes: u64,
) -> Admission {
    rivals.sort_by_key(|rival| priority(rival));
    let (ahead, behind) =
        rivals.split_at(rivals.partition_point(|it| priority(it) < priority(write)));
    if ahead.len() >= MAX_CONCURRENT_WRITES || ahead.iter().any(|it| supersedes(it, write)) {
        return Admission::Obsolete;
    }
    let ahead_bytes: u64 = ahead.iter().map(|rival| rival.size_bytes()).sum();
    if earlier_bytes + ahead_bytes + write.size_bytes() > quota_bytes {
        return Admission::OverQuota { quota_bytes };
    }
    let behind = behind.iter().map(|&rival| rival.clone());
    let (mut replaced, concurrent): (Vec<_>, Vec<_>) = behind.partition(|it| supersedes(write, it));
    let room = MAX_CONCURRENT_WRITES - 1 - ahead.len();
    replaced.extend(concurrent.into_iter().skip(room));
    Admission::Admitted { replaced }
}

fn supersedes(later: &Write, earlier: &Write) -> bool {
    later.name_wire() == earlier.name_wire()
        && later.dot().stamp > earlier.dot().stamp
        && later.history().version_vector().covers(earlier.dot())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Identity;
    use crate::record::testing::{author, write};

    fn replacing(writes: &[&Write]) -> Admission {
        let replaced = writes.iter().map(|&write| write.clone()).collect();
        Admission::Admitted { replaced }
    }

    #[test]
    fn a_later_write_replaces_an_earlier_one_in_either_order() {
        let [old, new] = [1, 2].map(|stamp| write(&author(1), "a", stamp));
        assert_eq!(admit(&new, vec![&old], 0, u64::MAX), replacing(&[&old]));
        assert_eq!(admit(&old, vec![&new], 0, u64::MAX), Admission::Obsolete);
    }

    #[test]
    fn a_write_may_fill_the_quota_to_the_last_byte() {
        let write = write(&author(1), "a", 1);
        let quota_bytes = 100 + write.size_bytes();
        let [fits, overflows] = [100, 101].map(|used| admit(&write, vec![], used, quota_bytes));
        assert_eq!(fits, replacing(&[]));
        assert_eq!(overflows, Admission::OverQuota { quota_bytes });
    }

    #[test]
    fn only_the_newest_concurrent_writes_are_kept() {
        let by_a_clone = |n| write(&Identity::new(&[1; 32], n), "a", n);
        let held = Vec::from_iter((1..=MAX_CONCURRENT_WRITES as u64).map(by_a_clone));
        let offer = |n| admit(&by_a_clone(n), held.iter().collect(), 0, u64::MAX);
        assert_eq!(offer(0), Admission::Obsolete);
        assert_eq!(offer(100), replacing(&[&held[0]]));
    }
}
