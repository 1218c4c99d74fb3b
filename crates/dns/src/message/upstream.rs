//! The messages of forwarding: the question for an upstream resolver, and its answer.

use std::time::Duration;

use ringdns_core::Name;

use super::{
    CD, DO, ExtendedError, Full, HEADER_BYTES, MAX_UDP_REPLY_BYTES, OPCODE, QR, RD, Rcode, Reply,
    Section, TC,
};
use crate::answer::Unresolved;
use crate::wire::{self, ANY, CLASS_IN, Cursor, MAX_NAME_BYTES, NS, NameFields, OPT, SOA};

const MAX_TTL_SECONDS: u32 = 24 * 3600;
/// The longest that a negative answer is cached (RFC 2308 section 5).
const MAX_NEGATIVE_TTL_SECONDS: u32 = 3600;
/// The TTL with which an expired answer is served (RFC 8767 section 4).
const STALE_TTL_SECONDS: u32 = 30;
/// The largest answer once its names are decompressed, which could otherwise make it huge.
const MAX_FETCHED_BYTES: usize = 256 << 10;

/// The parts of a client's query that are sent upstream. It is also the answer's cache key.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct UpstreamQuestion {
    pub name: Name,
    pub qtype: u16,
    pub dnssec_ok: bool,
    pub checking_disabled: bool,
}

/// Why a message from an upstream is no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Unusable {
    #[error("the message is not a reply to the question")]
    Unrelated,
    #[error("the reply is truncated")]
    Truncated,
    #[error("the reply is malformed")]
    Malformed,
    #[error("the reply is FORMERR")]
    NotUnderstood,
    #[error("the reply is a referral, so the server is not a resolver")]
    Referral,
    #[error("the reply has response code {0}")]
    Failed(u16),
}

/// An upstream's answer and authority sections.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fetched {
    rcode: Rcode,
    lifetime_seconds: u32,
    answer_count: usize,
    /// Owner, type, TTL, length and data of each record, with no name compressed.
    records: Box<[u8]>,
}

impl UpstreamQuestion {
    /// The question whose answer completes `reply`.
    pub fn new(unresolved: &Unresolved, reply: &Reply) -> Self {
        Self {
            name: unresolved.name(),
            qtype: unresolved.qtype,
            dnssec_ok: reply.query.edns.is_some_and(|edns| edns.dnssec_ok),
            checking_disabled: reply.query.checking_disabled(),
        }
    }

    pub fn message(&self, id: u16, edns: bool) -> Vec<u8> {
        let flags = RD | if self.checking_disabled { CD } else { 0 };
        let mut message = [id, flags, 1, 0, 0, edns.into()]
            .map(u16::to_be_bytes)
            .concat();
        message.extend_from_slice(self.name.as_wire());
        message.extend([self.qtype, CLASS_IN].map(u16::to_be_bytes).as_flattened());
        if edns {
            let flags = if self.dnssec_ok { DO as u16 } else { 0 };
            let opt = [OPT, MAX_UDP_REPLY_BYTES as u16, 0, flags, 0];
            message.push(0);
            message.extend(opt.map(u16::to_be_bytes).as_flattened());
        }
        message
    }

    pub fn read_reply(&self, id: u16, message: &[u8]) -> Result<Fetched, Unusable> {
        let (header, body) = message
            .split_first_chunk::<HEADER_BYTES>()
            .ok_or(Unusable::Unrelated)?;
        let [
            reply_id,
            flags,
            questions,
            answers,
            authorities,
            additionals,
        ] = std::array::from_fn(|index| u16::from_be_bytes(header.as_chunks().0[index]));
        let rest = Cursor(body);
        let mut reader = Reader { message, rest };
        let is_related = reply_id == id
            && flags & (QR | OPCODE) == QR
            && match questions {
                // Some servers leave the question out of an error.
                0 => !matches!(flags & 0xf, 0 | 3),
                1 => self.is_next(&mut reader.rest),
                _ => false,
            };
        let rcode = match flags & 0xf {
            _ if !is_related => return Err(Unusable::Unrelated),
            _ if flags & TC != 0 => return Err(Unusable::Truncated),
            0 => Rcode::NoError,
            1 => return Err(Unusable::NotUnderstood),
            3 => Rcode::NxDomain,
            other => return Err(Unusable::Failed(other)),
        };
        let (mut records, mut answer_count) = (Vec::new(), 0);
        for (section, count) in [
            (Section::Answer, answers),
            (Section::Authority, authorities),
            (Section::Additional, additionals),
        ] {
            for _ in 0..count {
                let kept = reader.record(section, &mut records)?;
                answer_count += usize::from(kept && section == Section::Answer);
            }
        }
        Fetched::new(self.qtype, rcode, answer_count, records)
    }

    fn is_next(&self, body: &mut Cursor) -> bool {
        let is_ours = |name: &[u8]| name.eq_ignore_ascii_case(self.name.as_wire());
        body.name().is_some_and(is_ours)
            && (body.u16(), body.u16()) == (Some(self.qtype), Some(CLASS_IN))
    }
}

struct Reader<'a> {
    message: &'a [u8],
    rest: Cursor<'a>,
}

impl Reader<'_> {
    /// Appends the next record to `out` if it is to be relayed, and returns whether it was.
    fn record(&mut self, section: Section, out: &mut Vec<u8>) -> Result<bool, Unusable> {
        let start = out.len();
        let (rtype, class, ttl) = self
            .expand_record(section, out)
            .ok_or(Unusable::Malformed)?;
        if rtype == OPT && ttl >> 24 != 0 {
            return Err(Unusable::Failed((ttl >> 24 << 4) as u16));
        }
        if section == Section::Additional || class != CLASS_IN {
            out.truncate(start);
            return Ok(false);
        }
        let is_sound = unpack(&out[start..]).all(|it| wire::is_servable(it.rtype, it.rdata));
        (is_sound && out.len() <= MAX_FETCHED_BYTES)
            .then_some(true)
            .ok_or(Unusable::Malformed)
    }

    /// Returns the type, class and TTL as they were sent.
    fn expand_record(&mut self, section: Section, out: &mut Vec<u8>) -> Option<(u16, u16, u32)> {
        let rest = &mut self.rest;
        expand_name(self.message, rest, out)?;
        let (rtype, class, ttl, rdata) = (rest.u16()?, rest.u16()?, rest.u32()?, rest.sized()?);
        let max_ttl = match (section, rtype, rdata.last_chunk()) {
            (Section::Authority, SOA, Some(&minimum)) => {
                u32::from_be_bytes(minimum).min(MAX_NEGATIVE_TTL_SECONDS)
            }
            _ => MAX_TTL_SECONDS,
        };
        out.extend(rtype.to_be_bytes());
        out.extend(ttl.min(max_ttl).to_be_bytes());
        out.extend([0; 2]);
        let (rdata_at, mut rdata) = (out.len(), Cursor(rdata));
        if let Some(fields) = NameFields::of(rtype) {
            out.extend_from_slice(rdata.take(fields.offset)?);
            for _ in 0..fields.count {
                expand_name(self.message, &mut rdata, out)?;
            }
        }
        out.extend_from_slice(rdata.0);
        let length = u16::try_from(out.len() - rdata_at).ok()?;
        out[rdata_at - 2..rdata_at].copy_from_slice(&length.to_be_bytes());
        Some((rtype, class, ttl))
    }
}

/// Appends a name to `out`, decompressed (RFC 1035 section 4.1.4), and moves `field` past it.
fn expand_name<'a>(message: &'a [u8], field: &mut Cursor<'a>, out: &mut Vec<u8>) -> Option<()> {
    let start = out.len();
    let mut elsewhere = None;
    // This bound ends a pointer loop. No valid name takes so many steps.
    for _ in 0..MAX_NAME_BYTES {
        let bytes = elsewhere.as_mut().unwrap_or(&mut *field);
        match bytes.u8()? {
            length @ 0..64 => {
                out.push(length);
                out.extend_from_slice(bytes.take(length.into())?);
                if length == 0 {
                    return (out.len() - start <= MAX_NAME_BYTES).then_some(());
                }
            }
            high @ 0xc0.. => {
                let offset = u16::from_be_bytes([high & 0x3f, bytes.u8()?]);
                elsewhere = Some(Cursor(message.get(offset.into()..)?));
            }
            _ => return None,
        }
    }
    None
}

struct Packed<'a> {
    owner: &'a [u8],
    rtype: u16,
    ttl: u32,
    rdata: &'a [u8],
}

fn unpack(records: &[u8]) -> impl Iterator<Item = Packed<'_>> {
    let mut bytes = Cursor(records);
    std::iter::from_fn(move || {
        Some(Packed {
            owner: bytes.name()?,
            rtype: bytes.u16()?,
            ttl: bytes.u32()?,
            rdata: bytes.sized()?,
        })
    })
}

impl Fetched {
    fn new(
        qtype: u16,
        rcode: Rcode,
        answer_count: usize,
        records: Vec<u8>,
    ) -> Result<Self, Unusable> {
        let mut answers = unpack(&records).take(answer_count);
        let is_answered = answers.any(|record| qtype == ANY || record.rtype == qtype);
        drop(answers);
        let has_authority = |rtype| {
            unpack(&records)
                .skip(answer_count)
                .any(|it| it.rtype == rtype)
        };
        if rcode == Rcode::NoError && answer_count == 0 && has_authority(NS) && !has_authority(SOA)
        {
            return Err(Unusable::Referral);
        }
        // RFC 2308 section 5: a negative answer without an SOA is not cached.
        let lifetime_seconds = match is_answered || has_authority(SOA) {
            true => unpack(&records).map(|record| record.ttl).min().unwrap_or(0),
            false => 0,
        };
        Ok(Self {
            rcode,
            lifetime_seconds,
            answer_count,
            records: records.into(),
        })
    }

    /// How long it may be cached; zero for not at all.
    pub fn lifetime(&self) -> Duration {
        Duration::from_secs(self.lifetime_seconds.into())
    }

    pub fn size_bytes(&self) -> usize {
        self.records.len()
    }
}

impl Reply<'_> {
    /// Completes an unresolved reply with an answer that was fetched `age` ago.
    pub fn relay(&mut self, fetched: &Fetched, age: Duration) {
        let age_seconds = u32::try_from(age.as_secs()).unwrap_or(u32::MAX);
        self.extended_error = None;
        self.relay_records(fetched, |ttl| ttl.saturating_sub(age_seconds));
    }

    /// Completes an unresolved reply with an answer that has expired (RFC 8767).
    pub fn relay_stale(&mut self, fetched: &Fetched) {
        self.extended_error = Some(match fetched.rcode {
            Rcode::NxDomain => ExtendedError::StaleNxDomain,
            _ => ExtendedError::StaleAnswer,
        });
        self.relay_records(fetched, |_| STALE_TTL_SECONDS);
    }

    fn relay_records(&mut self, fetched: &Fetched, ttl_now: impl Fn(u32) -> u32) {
        self.rcode = fetched.rcode;
        for (index, record) in unpack(&fetched.records).enumerate() {
            let section = match index < fetched.answer_count {
                true => Section::Answer,
                // Name servers are of no use to a forwarder's client, and could cause truncation.
                false if record.rtype == NS => continue,
                false => Section::Authority,
            };
            let kind = (record.rtype, ttl_now(record.ttl));
            if let Err(Full) = self.record(section, record.owner, kind, record.rdata) {
                return self.truncate();
            }
        }
    }
}
