//! The names that a run writes. Each kind is there for one way of going wrong.

use ringdns_core::Name;

use crate::records::name;

/// Written once, before any fault.
pub const LASTING: u32 = 12;
/// Changed by commands alone, so that the exact model can follow them. Two share each token.
pub const EXACT: [&str; 4] = ["n0", "a.n0", "n1", "a.n1"];
/// Changed by every source of writes, in two types. Some lie below [`CHILD`] and [`CUT`].
pub const MIXED: [&str; 8] = [
    "m0",
    "m1",
    "m2",
    "a.m2",
    "x.child",
    "y.child",
    "z.y.child",
    "x.cut",
];
/// Where instances are registered.
pub const SERVICES: [&str; 4] = ["service0", "service1.child", "m0", "m1"];
/// It becomes a zone, and stops being one. The names below it are served either way.
pub const CHILD: &str = "child";
/// It gets a DNAME or a delegation, and loses them.
pub const CUT: &str = "cut";
/// It has a CNAME or an address.
pub const ALIAS: &str = "alias";
/// DHCP clients claim it.
pub const LEASE: &str = "lease";
/// Each DHCP client has addresses of its own: those that leave its number when divided by this.
pub const DHCP_CLIENTS: u32 = 3;
/// Written at a start.
pub const BOOT: &str = "gateway";

fn absolute(text: &str) -> Name {
    Name::from_dotted(text).expect("these are valid names")
}

pub fn nodes() -> Name {
    name("node")
}

/// A zone with no parent here, which is created and ended.
pub fn passing_zone() -> Name {
    absolute("passing.test")
}

pub fn in_passing_zone() -> Name {
    absolute("x.passing.test")
}

/// A zone that is replaced whole, by imports and by followers.
pub fn replaced_zone() -> Name {
    name("replaced")
}

pub fn in_replaced_zone() -> impl Iterator<Item = Name> {
    (0..4).map(|index| name(&format!("r{index}.replaced")))
}

/// A name in no zone of the cluster's.
pub fn elsewhere(index: u32) -> Name {
    absolute(&format!("host{index}.example"))
}

/// Whether a change to another name can hide it.
pub fn may_be_hidden(owner: &Name) -> bool {
    owner.is_within(&name(CUT)) || owner.is_within(&passing_zone())
}

/// Whether a bulk command or a flooding liar wrote it, among many like it.
pub fn is_one_of_many(owner: &Name) -> bool {
    let has =
        |place, prefix: &[u8]| (owner.labels().nth(place)).is_some_and(|it| it.starts_with(prefix));
    has(0, b"bulk") || has(1, b"liar")
}
