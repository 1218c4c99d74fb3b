//! The parser that every incoming message meets first.

use super::{CD, DO, HEADER_BYTES, OPCODE, OPTION_COOKIE, QR, RD, Rcode};
use crate::wire::{AXFR, Cursor, IXFR, OPT, TSIG};

const OPCODE_QUERY: u16 = 0;
const OPCODE_NOTIFY: u16 = 4 << 11;
const OPCODE_UPDATE: u16 = 5 << 11;

/// An incoming message that gets a reply, if only an error.
#[derive(Debug, Clone, Copy)]
pub struct Query<'a> {
    pub(crate) id: u16,
    pub(crate) flags: u16,
    pub(crate) question: Option<Question<'a>>,
    pub(crate) edns: Option<Edns<'a>>,
    /// The error to reply with, if the message itself is at fault.
    pub(crate) fault: Option<Rcode>,
    signed: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Question<'a> {
    /// In the client's letter case.
    pub name: &'a [u8],
    pub qtype: u16,
    pub qclass: u16,
}

/// The content of the OPT record (RFC 6891 section 6.1).
#[derive(Debug, Clone, Copy)]
pub(crate) struct Edns<'a> {
    pub udp_bytes: u16,
    pub version: u8,
    pub dnssec_ok: bool,
    pub cookie: Option<&'a [u8]>,
}

impl<'a> Query<'a> {
    /// Parses a message. `None` for a response or a broken header, as replying could start a loop.
    pub fn parse(message: &'a [u8]) -> Option<Self> {
        let (header, body) = message.split_first_chunk::<HEADER_BYTES>()?;
        let word = |index: usize| u16::from_be_bytes(header.as_chunks().0[index]);
        let mut query = Self {
            id: word(0),
            flags: word(1),
            question: None,
            edns: None,
            fault: None,
            signed: false,
        };
        if query.flags & QR != 0 {
            return None;
        }
        let well_formed = query.read_body(Cursor(body), [2, 3, 4, 5].map(word));
        let known_opcode = matches!(query.opcode(), OPCODE_QUERY | OPCODE_NOTIFY | OPCODE_UPDATE);
        // RFC 7873 section 5.4: a query with no question may ask for a server cookie.
        let wants_cookie = word(2) == 0 && query.is_standard() && query.cookie().is_some();
        query.fault = if query.edns.is_some_and(|edns| edns.version != 0) {
            Some(Rcode::BadVers)
        } else if !known_opcode {
            Some(Rcode::NotImp)
        } else if well_formed.is_none() || (query.question.is_none() && !wants_cookie) {
            Some(Rcode::FormErr)
        } else {
            None
        };
        Some(query)
    }

    /// Whether a snapshot cannot deal with this: an update, a NOTIFY, a transfer, or any message
    /// with a TSIG record.
    pub fn needs_handler(&self) -> bool {
        self.fault.is_none() && (self.signed || !self.is_lookup())
    }

    pub fn recursion_desired(&self) -> bool {
        self.flags & RD != 0
    }

    pub(crate) fn checking_disabled(&self) -> bool {
        self.flags & CD != 0
    }

    pub(crate) fn is_lookup(&self) -> bool {
        let is_transfer = |question: Question| matches!(question.qtype, AXFR | IXFR);
        self.is_standard() && !self.question.is_some_and(is_transfer)
    }

    pub(crate) fn cookie(&self) -> Option<&'a [u8]> {
        self.edns?.cookie
    }

    fn is_standard(&self) -> bool {
        self.opcode() == OPCODE_QUERY
    }

    fn opcode(&self) -> u16 {
        self.flags & OPCODE
    }

    /// Reads all sections. On failure it keeps what it read, so that the error can echo the
    /// question and the OPT.
    fn read_body(&mut self, mut body: Cursor<'a>, counts: [u16; 4]) -> Option<()> {
        let [questions, answers, authorities, additionals] = counts;
        if questions == 1 {
            self.question = Some(Question {
                name: body.name()?,
                qtype: body.u16()?,
                qclass: body.u16()?,
            });
        } else {
            // RFC 9619 forbids several questions, but the error reply must still carry an OPT.
            for _ in 0..questions {
                skip_name(&mut body)?;
                body.take(4)?;
            }
        }
        let records = u32::from(answers) + u32::from(authorities) + u32::from(additionals);
        for remaining in (0..records).rev() {
            let owner_is_root = body.0.first() == Some(&0);
            skip_name(&mut body)?;
            let (rtype, class, ttl, rdata) = (body.u16()?, body.u16()?, body.u32()?, body.sized()?);
            let in_additional = remaining < u32::from(additionals);
            match rtype {
                OPT if in_additional && owner_is_root && self.edns.is_none() => {
                    self.read_opt(class, ttl, Cursor(rdata))?;
                }
                // RFC 8945 section 5.2: only the very last record may be a TSIG.
                TSIG if in_additional && remaining == 0 => self.signed = true,
                OPT | TSIG => return None,
                _ => {}
            }
        }
        body.0.is_empty().then_some(())
    }

    fn read_opt(&mut self, udp_bytes: u16, ttl: u32, mut options: Cursor<'a>) -> Option<()> {
        let edns = self.edns.insert(Edns {
            udp_bytes,
            version: (ttl >> 16) as u8,
            dnssec_ok: ttl & DO != 0,
            cookie: None,
        });
        while edns.version == 0 && !options.0.is_empty() {
            let (code, data) = (options.u16()?, options.sized()?);
            // RFC 7873 section 5.2: only the first cookie counts, and its length is checked.
            if code == OPTION_COOKIE && edns.cookie.is_none() {
                edns.cookie = Some(matches!(data.len(), 8 | 16..=40).then_some(data)?);
            }
        }
        Some(())
    }
}

fn skip_name(bytes: &mut Cursor) -> Option<()> {
    loop {
        match bytes.u8()? {
            0 => return Some(()),
            length @ 1..64 => bytes.take(length.into())?,
            0xc0.. => return bytes.u8().map(drop),
            _ => return None,
        };
    }
}
