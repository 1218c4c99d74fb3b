//! Reading queries and writing replies, without allocating.

mod compress;
mod cookie;
mod query;
mod reply;
mod upstream;

pub use self::cookie::{Cookie, CookieSecret};
pub use self::query::Query;
pub(crate) use self::reply::{Full, Section};
pub use self::reply::{Reply, ReplyOptions, ReplySummary};
pub use self::upstream::{Fetched, Unusable, UpstreamQuestion};

pub(crate) const HEADER_BYTES: usize = 12;

// Header flags: RFC 1035 section 4.1.1 and RFC 4035 section 3.2.
const QR: u16 = 0x8000;
const OPCODE: u16 = 0x7800;
const AA: u16 = 0x0400;
const TC: u16 = 0x0200;
const RD: u16 = 0x0100;
const RA: u16 = 0x0080;
const CD: u16 = 0x0010;
/// In the OPT record (RFC 3225).
const DO: u32 = 0x8000;

const OPTION_COOKIE: u16 = 10;
const OPTION_EXTENDED_ERROR: u16 = 15;

/// The largest UDP reply. It is never fragmented on a link that can carry IPv6.
pub const MAX_UDP_REPLY_BYTES: usize = 1232;

/// How a message arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

/// The response codes that queries can get.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rcode {
    NoError = 0,
    FormErr = 1,
    ServFail = 2,
    NxDomain = 3,
    NotImp = 4,
    Refused = 5,
    YxDomain = 6,
    BadVers = 16,
    BadCookie = 23,
}

/// Extended DNS errors (RFC 8914 section 4).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ExtendedError {
    StaleAnswer = 3,
    Prohibited = 18,
    StaleNxDomain = 19,
    NotAuthoritative = 20,
    NotSupported = 21,
    NoReachableAuthority = 22,
}
