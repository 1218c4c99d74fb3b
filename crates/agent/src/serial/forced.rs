//! The step back that an operator can force, and the warnings of it.
//!
//! A written serial that is 2^31 or more above the base takes the served one so far forward that
//! RFC 1982 reads the step as backwards. It is served all the same, since the zone's earlier
//! secondaries have that serial.

use ringdns_core::internal::rtype::SOA;
use ringdns_core::internal::{SerialFloors, soa_serial};
use ringdns_core::{Change, Edit, Name};
use ringdns_dns::Snapshot;

/// What to do for a secondary whose serial is ahead of the node's.
pub const RETRANSFER_ADVICE: &str = "have each transfer the zone afresh, with `rndc retransfer \
                                     ZONE` (BIND) or `knotc zone-retransfer ZONE` (Knot)";
/// The least step that RFC 1982 section 3.2 does not read as forwards.
const HALF_TURN: u64 = 1 << 31;

pub(super) fn warnings(
    snapshot: &Snapshot,
    floors: &SerialFloors,
    changes: &[Change],
) -> Vec<String> {
    let warning = |Change { name, edits }: &Change| {
        let written = edits.iter().filter_map(written_serial).max()?;
        let (served, sums) = (snapshot.serial(name)?, snapshot.zone_sums(name)?);
        let rise = u64::from(written).checked_sub(floors.floor(name).max(sums.base.into()))?;
        // Each name that is written adds one more.
        (rise + changes.len() as u64 >= HALF_TURN).then(|| describe(name, served, written))
    };
    changes.iter().filter_map(warning).collect()
}

pub(super) fn log_step_back(apex: &Name, from: u64, to: u64) {
    let (from, to) = (from as u32, to as u32);
    if u64::from(to.wrapping_sub(from)) >= HALF_TURN {
        tracing::warn!("{}", describe(apex, from, to));
    }
}

fn written_serial(edit: &Edit) -> Option<u32> {
    match edit {
        Edit::Set { rtype, rdatas, .. } | Edit::Add { rtype, rdatas, .. } if *rtype == SOA => {
            soa_serial(rdatas.first()?)
        }
        _ => None,
    }
}

fn describe(apex: &Name, from: u32, to: u32) -> String {
    format!(
        "the serial of {apex} goes from {from} to {to}, which RFC 1982 reads as a step back. \
         Secondaries that have the earlier serial will ignore every change: {RETRANSFER_ADVICE}"
    )
}
