//! The DNS messages that a run's clients send, and what they read in a reply.

use std::collections::BTreeSet;

use domain::base::iana::{ExtendedErrorCode, Rcode};
use domain::base::{Message, UnknownRecordData};
use ringdns_core::Name;
use ringdns_core::internal::rtype::SOA;

pub(super) const DHCID: u16 = 49;
pub(super) const ANY: u16 = 255;
pub(super) const CLASS_IN: u16 = 1;
pub(super) const CLASS_NONE: u16 = 254;
const OPT: u16 = 41;
const UPDATE: u16 = 5 << 11;

/// A record as an UPDATE has it (RFC 2136 sections 2.4 and 2.5): name, class, type and data.
pub(super) type Line = (Name, u16, u16, Vec<u8>);

fn message(flags: u16, (name, rtype): (&Name, u16), sections: [&[Line]; 3], ttl: u32) -> Vec<u8> {
    let [first, second, third] = sections.map(|lines| lines.len() as u16);
    let header = [0, flags, 1, first, second, third].map(u16::to_be_bytes);
    let question = [rtype, CLASS_IN].map(u16::to_be_bytes);
    let mut bytes = [
        header.as_flattened(),
        name.as_wire(),
        question.as_flattened(),
    ]
    .concat();
    for (section, lines) in sections.into_iter().enumerate() {
        for (name, class, rtype, rdata) in lines {
            let is_added = section == 1 && *class == CLASS_IN;
            bytes.extend(name.as_wire());
            bytes.extend([rtype, class].map(|it| it.to_be_bytes()).as_flattened());
            bytes.extend((ttl * u32::from(is_added)).to_be_bytes());
            bytes.extend((rdata.len() as u16).to_be_bytes());
            bytes.extend(rdata);
        }
    }
    bytes
}

/// With EDNS, so that the reply can say that it is stale.
pub(super) fn query(name: &Name, rtype: u16) -> Vec<u8> {
    let edns = (Name::root(), 1232, OPT, Vec::new());
    message(0, (name, rtype), [&[], &[], &[edns]], 0)
}

pub(super) fn update(zone: &Name, prerequisites: &[Line], updates: &[Line]) -> Vec<u8> {
    message(UPDATE, (zone, SOA), [prerequisites, updates, &[]], 60)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// The node passes the answer off as the whole.
    Sure,
    /// It says that the answer is stale (RFC 8914 section 4.4).
    Stale,
    /// SERVFAIL.
    Failed,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Answer {
    pub verdict: Verdict,
    pub rcode: u8,
    /// What the records of the type that was asked for stand for: their last four bytes.
    pub numbers: BTreeSet<u32>,
}

impl Answer {
    /// `None` if the reply is malformed.
    pub fn read(reply: &[u8], rtype: u16) -> Option<Self> {
        let message = Message::from_octets(reply).ok()?;
        let mut numbers = BTreeSet::new();
        for record in message.answer().ok()?.limit_to::<UnknownRecordData<_>>() {
            let record = record.ok()?;
            if record.rtype().to_int() == rtype {
                numbers.insert(u32::from_be_bytes(*record.data().data().last_chunk()?));
            }
        }
        let reason = message.opt()?.opt().extended_error().map(|it| it.code());
        let rcode = message.header().rcode();
        let verdict = match reason {
            _ if rcode == Rcode::SERVFAIL => Verdict::Failed,
            Some(ExtendedErrorCode::STALE_ANSWER) => Verdict::Stale,
            _ => Verdict::Sure,
        };
        Some(Self {
            verdict,
            rcode: rcode.to_int(),
            numbers,
        })
    }
}
