//! The machine that a node runs on: its clock, its interfaces and its disk.

use std::fs;
use std::path::{Path, PathBuf};

use ringdns_dns::exchange::EARLIEST_TRUE_TIME_S;

use super::Finding;
use crate::storage::store::DAMAGED_LOG_SUFFIX;
use crate::sys::clock::wall_ms;

const YEAR_MS: u64 = 31_556_952_000;
const NEEDED_MTU_BYTES: u32 = 1280;

pub(super) const CLOCK_CURE: &str = "Set the wrong clock, with NTP or `date -s`. Nodes work without \
    one, but a clock that is behind loses ties between concurrent writes, and TSIG refuses a skew \
    of more than 5 minutes unless `tsig-clock` says otherwise.";
pub(super) const MTU_CURE: &str = "Raise the MTU of every link and tunnel on the way to 1280 or \
    more, as with `ip link set DEVICE mtu 1280`. Where that cannot be done, use IPv4, and let \
    fragments and ICMP through the firewalls.";

pub(super) fn is_unset(wall_ms: u64) -> bool {
    wall_ms / 1000 < EARLIEST_TRUE_TIME_S
}

pub(super) fn check(folder: &Path) -> Vec<Finding> {
    let interfaces = entries(Path::new("/sys/class/net")).filter_map(|it| check_mtu(&it));
    let logs = entries(folder).filter_map(|file| check_damaged_log(&file));
    let clock = check_clock(wall_ms());
    [clock].into_iter().chain(interfaces).chain(logs).collect()
}

/// The paths in a folder; none if it cannot be listed.
pub(super) fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let listed = fs::read_dir(folder).into_iter().flatten().flatten();
    listed.map(|entry| entry.path())
}

fn check_clock(wall_ms: u64) -> Finding {
    if !is_unset(wall_ms) {
        return Finding::ok("clock", "the clock is set");
    }
    let year = 1970 + wall_ms / YEAR_MS;
    let cause = format!("unset clock: this host believes that the year is {year}");
    Finding::problem("unset-clock", cause, CLOCK_CURE)
}

/// Warns of an interface with a small MTU. It is only a warning, since IPv4 fragments may get
/// through, and the path tests show whether they do.
fn check_mtu(interface: &Path) -> Option<Finding> {
    let read = |file| fs::read_to_string(interface.join(file)).ok();
    let mtu_bytes: u32 = read("mtu")?.trim().parse().ok()?;
    let is_small = mtu_bytes < NEEDED_MTU_BYTES && read("operstate")?.trim() != "down";
    let name = interface.file_name()?.display();
    is_small.then(|| {
        let cause = format!(
            "small MTU: {name} carries {mtu_bytes} bytes and nodes send up to {NEEDED_MTU_BYTES}, \
             so their packets are cut into fragments there, and IPv6 is off"
        );
        Finding::warning("small-mtu", cause, MTU_CURE)
    })
}

fn check_damaged_log(file: &Path) -> Option<Finding> {
    let is_one = file.file_name()?.to_str()?.contains(DAMAGED_LOG_SUFFIX);
    is_one.then(|| {
        let file = file.display();
        Finding::warning(
            "lost-commits",
            format!("the store's log was once found damaged or cut short, and was kept as {file}"),
            "Peers supply the lost writes that had reached them; make the others again. Check the \
             disk, and delete that file to end this warning.",
        )
    })
}
