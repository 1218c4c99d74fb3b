//! Writing one reply within the size that the client can take.

use super::compress::{Compressor, Reuse};
use super::{
    AA, CD, Cookie, DO, ExtendedError, HEADER_BYTES, MAX_UDP_REPLY_BYTES, OPCODE, OPTION_COOKIE,
    OPTION_EXTENDED_ERROR, QR, Query, RA, RD, Rcode, TC, Transport,
};
use crate::snapshot::{Lacking, Soa};
use crate::wire::{self, CLASS_IN, CNAME, MX, NS, NameFields, OPT, PTR, SOA};

/// The UDP limit without EDNS, and the least with it (RFC 1035 section 2.3.4, RFC 6891 section
/// 6.2.5).
const CLASSIC_UDP_BYTES: usize = 512;
const OPT_BYTES: usize = 11;
const OPTION_HEADER_BYTES: usize = 4;
const EXTENDED_ERROR_BYTES: usize = OPTION_HEADER_BYTES + 2;

/// What the host knows about an exchange.
#[derive(Debug, Clone, Copy)]
pub struct ReplyOptions {
    pub transport: Transport,
    /// Whether this client's queries for other names would be forwarded.
    pub recursion_available: bool,
    pub cookie: Option<Cookie>,
}

impl From<Transport> for ReplyOptions {
    fn from(transport: Transport) -> Self {
        Self {
            transport,
            recursion_available: false,
            cookie: None,
        }
    }
}

/// What a finished reply said, for counting.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReplySummary {
    pub rcode: Rcode,
    pub truncated: bool,
}

/// Records must be added in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Section {
    Answer,
    Authority,
    Additional,
}

/// A record did not fit, and was left out whole.
pub(crate) struct Full;

/// A reply being written. For UDP it never outgrows a buffer of [`MAX_UDP_REPLY_BYTES`].
pub struct Reply<'a> {
    pub(crate) query: &'a Query<'a>,
    options: ReplyOptions,
    message: &'a mut Vec<u8>,
    /// The size that records may reach; the rest is kept for the OPT record.
    limit: usize,
    question_end: usize,
    counts: [u16; 3],
    names: Compressor,
    pub(crate) rcode: Rcode,
    pub(crate) extended_error: Option<ExtendedError>,
    pub(crate) authoritative: bool,
    truncated: bool,
    lacks_names: bool,
    /// The names that are lacking. They are collected only if the caller sets this to `Some`.
    pub(crate) lacking: Option<Vec<Lacking>>,
}

impl<'a> Reply<'a> {
    /// Clears `message` and starts a reply in it, with the question echoed exactly.
    pub fn new(query: &'a Query<'a>, options: ReplyOptions, message: &'a mut Vec<u8>) -> Self {
        let size = match (options.transport, query.edns) {
            (Transport::Tcp, _) => usize::from(u16::MAX),
            (Transport::Udp, None) => CLASSIC_UDP_BYTES,
            (Transport::Udp, Some(edns)) => {
                usize::from(edns.udp_bytes).clamp(CLASSIC_UDP_BYTES, MAX_UDP_REPLY_BYTES)
            }
        };
        let opt_bytes = query.edns.map_or(0, |_| OPT_BYTES + cookie_bytes(&options));
        let mut names = Compressor::new();
        message.clear();
        message.extend_from_slice(&[0; HEADER_BYTES]);
        if let Some(question) = query.question {
            names.compress(message, question.name, Reuse::Never);
            message.extend_from_slice(question.name);
            message.extend_from_slice(&question.qtype.to_be_bytes());
            message.extend_from_slice(&question.qclass.to_be_bytes());
        }
        Self {
            query,
            options,
            limit: size - opt_bytes,
            question_end: message.len(),
            message,
            counts: [0; 3],
            names,
            rcode: query.fault.unwrap_or(Rcode::NoError),
            extended_error: None,
            authoritative: false,
            truncated: false,
            lacks_names: false,
            lacking: None,
        }
    }

    /// Whether a better reply can be had by fetching names from other nodes.
    pub fn lacks_names(&self) -> bool {
        self.lacks_names
    }

    /// Notes that the answer is worth waiting for, though no lookup would help.
    pub(crate) fn defer(&mut self) {
        self.lacks_names = true;
    }

    pub(crate) fn note_lacking(&mut self, name: &[u8], is_optional: bool) {
        self.lacks_names = true;
        if let Some(lacking) = &mut self.lacking {
            let name = ringdns_core::Name::from_wire(name).ok();
            lacking.extend(name.map(|name| Lacking { name, is_optional }));
        }
    }

    /// Drops all records and reports an error instead.
    pub fn fail(&mut self, rcode: Rcode, reason: Option<ExtendedError>) {
        self.rewind(self.question_end, [0; 3]);
        (self.rcode, self.extended_error) = (rcode, reason);
        (self.authoritative, self.truncated) = (false, false);
    }

    /// Refuses something that this server is not set up to do for anybody.
    pub fn prohibit(&mut self) {
        self.fail(Rcode::Refused, Some(ExtendedError::Prohibited));
    }

    /// Asks the client to prove its address: with its cookie if it sent one, else over TCP.
    pub fn challenge(&mut self) {
        match self.options.cookie {
            Some(_) => self.fail(Rcode::BadCookie, None),
            None => self.truncate(),
        }
    }

    /// Completes the message in the buffer.
    pub fn finish(mut self) -> ReplySummary {
        if let Some(edns) = self.query.edns {
            self.write_opt(edns.dnssec_ok);
        }
        let flag = |set: bool, bit: u16| if set { bit } else { 0 };
        let flags = QR
            | self.query.flags & (OPCODE | RD | CD)
            | flag(self.authoritative, AA)
            | flag(self.truncated, TC)
            | flag(self.options.recursion_available, RA)
            | self.rcode as u16 & 0xf;
        let questions = u16::from(self.query.question.is_some());
        let [answers, authorities, additionals] = self.counts;
        let header = [
            self.query.id,
            flags,
            questions,
            answers,
            authorities,
            additionals,
        ];
        self.message[..HEADER_BYTES].copy_from_slice(header.map(u16::to_be_bytes).as_flattened());
        ReplySummary {
            rcode: self.rcode,
            truncated: self.truncated,
        }
    }

    /// Keeps room at the end, for a signature.
    pub(crate) fn reserve(&mut self, bytes: usize) {
        self.limit = self.limit.saturating_sub(bytes);
    }

    /// Marks the reply as truncated (RFC 2181 section 9). A UDP client will ask again, so all
    /// records are dropped. A TCP client gets those that fit.
    pub(crate) fn truncate(&mut self) {
        self.truncated = true;
        if self.options.transport == Transport::Udp {
            self.rewind(self.question_end, [0; 3]);
        }
    }

    /// Adds all that `write` adds, or nothing.
    pub(crate) fn all_or_nothing(
        &mut self,
        write: impl FnOnce(&mut Self) -> Result<(), Full>,
    ) -> Result<(), Full> {
        let (length, counts) = (self.message.len(), self.counts);
        write(self).inspect_err(|Full| self.rewind(length, counts))
    }

    /// Adds a record. `rdata` must be well formed, with no compressed names.
    pub(crate) fn record(
        &mut self,
        section: Section,
        owner: &[u8],
        (rtype, ttl): (u16, u32),
        rdata: &[u8],
    ) -> Result<(), Full> {
        self.record_with(section, owner, (rtype, ttl), |reply| {
            let Some(fields) = NameFields::of(rtype) else {
                return reply.put(rdata);
            };
            let reuse = match rtype {
                NS | CNAME | SOA | PTR | MX => Reuse::SameCase,
                _ => Reuse::Never,
            };
            let (head, rest) = rdata.split_at(fields.offset);
            let (names, tail) = rest.split_at(rest.len() - fields.trailing_bytes);
            reply.put(head)?;
            reply.put_names(names, reuse)?;
            reply.put(tail)
        })
    }

    pub(crate) fn soa(
        &mut self,
        section: Section,
        owner: &[u8],
        ttl: u32,
        soa: &Soa,
    ) -> Result<(), Full> {
        self.record_with(section, owner, (SOA, ttl), |reply| {
            reply.put_names(soa.names, Reuse::SameCase)?;
            reply.put(&soa.numbers)
        })
    }

    fn record_with(
        &mut self,
        section: Section,
        owner: &[u8],
        (rtype, ttl): (u16, u32),
        write_rdata: impl FnOnce(&mut Self) -> Result<(), Full>,
    ) -> Result<(), Full> {
        self.all_or_nothing(|reply| {
            reply.put_name(owner, Reuse::AnyCase)?;
            let fields = [rtype, CLASS_IN, (ttl >> 16) as u16, ttl as u16, 0];
            reply.put(fields.map(u16::to_be_bytes).as_flattened())?;
            let start = reply.message.len();
            write_rdata(reply)?;
            let length = (reply.message.len() - start) as u16;
            reply.message[start - 2..start].copy_from_slice(&length.to_be_bytes());
            reply.counts[section as usize] += 1;
            Ok(())
        })
    }

    fn put_names(&mut self, names: &[u8], reuse: Reuse) -> Result<(), Full> {
        let mut names = wire::Cursor(names);
        std::iter::from_fn(|| names.name()).try_for_each(|name| self.put_name(name, reuse))
    }

    fn put_name(&mut self, name: &[u8], reuse: Reuse) -> Result<(), Full> {
        let (labels, pointer) = self.names.compress(self.message, name, reuse);
        self.put(labels)?;
        pointer.map_or(Ok(()), |pointer| self.put(&pointer.to_be_bytes()))
    }

    fn put(&mut self, bytes: &[u8]) -> Result<(), Full> {
        if self.message.len() + bytes.len() > self.limit {
            return Err(Full);
        }
        self.message.extend_from_slice(bytes);
        Ok(())
    }

    fn rewind(&mut self, length: usize, counts: [u16; 3]) {
        self.message.truncate(length);
        self.names.truncate(length);
        self.counts = counts;
    }

    /// Writes the OPT record (RFC 6891 section 6.1.2). Unknown flags and options are not echoed.
    fn write_opt(&mut self, dnssec_ok: bool) {
        // RFC 8914 section 3: an extended error gives way to records.
        let has_room = self.message.len() + EXTENDED_ERROR_BYTES <= self.limit;
        let error = self.extended_error.filter(|_| has_room);
        let length = cookie_bytes(&self.options) + error.map_or(0, |_| EXTENDED_ERROR_BYTES);
        let upper_rcode = self.rcode as u16 >> 4 << 8;
        let flags = if dnssec_ok { DO as u16 } else { 0 };
        self.message.push(0);
        self.put_words([
            OPT,
            MAX_UDP_REPLY_BYTES as u16,
            upper_rcode,
            flags,
            length as u16,
        ]);
        if let Some(cookie) = self.options.cookie {
            self.put_words([OPTION_COOKIE, cookie.bytes.len() as u16]);
            self.message.extend_from_slice(&cookie.bytes);
        }
        if let Some(error) = error {
            self.put_words([OPTION_EXTENDED_ERROR, 2, error as u16]);
        }
        self.counts[Section::Additional as usize] += 1;
    }

    fn put_words<const N: usize>(&mut self, words: [u16; N]) {
        let bytes = words.map(u16::to_be_bytes);
        self.message.extend_from_slice(bytes.as_flattened());
    }
}

fn cookie_bytes(options: &ReplyOptions) -> usize {
    options
        .cookie
        .map_or(0, |cookie| OPTION_HEADER_BYTES + cookie.bytes.len())
}
