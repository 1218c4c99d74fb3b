//! Whole messages with all their records, for the work that is off the query path.

use std::collections::HashMap;
use std::ops::Range;

use ringdns_core::{Name, Record};

use crate::text::MAX_TTL;
use crate::text::layout::{self, Field};
use crate::wire::{self, CLASS_IN, Cursor, MAX_NAME_BYTES, SOA_NUMBERS_BYTES};

pub(crate) const HEADER_BYTES: usize = 12;
pub(crate) const RESPONSE: u16 = 0x8000;
pub(crate) const AUTHORITATIVE: u16 = 0x0400;
pub(crate) const OPCODE_MASK: u16 = 0x7800;
pub(crate) const QUERY: u16 = 0;
pub(crate) const NOTIFY: u16 = 4 << 11;
pub(crate) const UPDATE: u16 = 5 << 11;
const POINTER: u16 = 0xc000;

/// The record sections. In an UPDATE they hold the prerequisites, the updates and the signature.
#[derive(Clone, Copy)]
pub(crate) enum Section {
    Answer,
    Authority,
    Additional,
}

pub(crate) struct Question {
    pub name: Name,
    /// In the letter case in which it was asked.
    pub spelling: Vec<u8>,
    pub rtype: u16,
    pub class: u16,
}

impl Question {
    pub fn new(name: &Name, rtype: u16) -> Self {
        Self {
            name: name.clone(),
            spelling: name.as_wire().into(),
            rtype,
            class: CLASS_IN,
        }
    }
}

pub(crate) struct RawRecord {
    /// Where the record starts in its message.
    pub start: usize,
    pub name: Name,
    pub rtype: u16,
    pub class: u16,
    pub ttl: u32,
    pub rdata: Range<usize>,
}

pub(crate) struct Message {
    pub bytes: Vec<u8>,
    pub id: u16,
    pub flags: u16,
    pub question: Option<Question>,
    sections: [Vec<RawRecord>; 3],
}

impl Message {
    /// `None` unless it is exactly one well-formed message with at most one question.
    pub fn parse(bytes: Vec<u8>) -> Option<Self> {
        let mut cursor = Cursor(&bytes);
        let (id, flags, questions) = (cursor.u16()?, cursor.u16()?, cursor.u16()?);
        let counts = [cursor.u16()?, cursor.u16()?, cursor.u16()?];
        let question = match questions {
            0 => None,
            1 => {
                let spelling = take_name(&bytes, &mut cursor)?;
                let name = Name::from_wire(&spelling).ok()?;
                Some(Question {
                    name,
                    spelling,
                    rtype: cursor.u16()?,
                    class: cursor.u16()?,
                })
            }
            _ => return None,
        };
        let mut sections = [Vec::new(), Vec::new(), Vec::new()];
        for (section, count) in sections.iter_mut().zip(counts) {
            for _ in 0..count {
                section.push(take_record(&bytes, &mut cursor)?);
            }
        }
        cursor.0.is_empty().then_some(Self {
            bytes,
            id,
            flags,
            question,
            sections,
        })
    }

    pub fn section(&self, section: Section) -> &[RawRecord] {
        &self.sections[section as usize]
    }

    pub fn records(&self) -> impl Iterator<Item = &RawRecord> {
        self.sections.iter().flatten()
    }

    /// The record with the names in its data spelled out (RFC 3597 section 4).
    pub fn expanded(&self, record: &RawRecord) -> Option<Record> {
        let layout = layout::of(record.rtype).unwrap_or_default();
        let last_name = layout.iter().rposition(|&(field, _)| field == Field::Name);
        let mut cursor = Cursor(&self.bytes[record.rdata.clone()]);
        let mut rdata = Vec::with_capacity(cursor.0.len());
        if let Some(last_name) = last_name.filter(|_| !record.rdata.is_empty()) {
            for (field, _) in &layout[..=last_name] {
                let width = match field {
                    Field::Name => {
                        rdata.extend(take_name(&self.bytes, &mut cursor)?);
                        continue;
                    }
                    Field::String => 1 + usize::from(*cursor.0.first()?),
                    Field::U8 | Field::Algorithm => 1,
                    Field::U16 | Field::Type => 2,
                    Field::U32 | Field::Timestamp => 4,
                    _ => return None,
                };
                rdata.extend(cursor.take(width)?);
            }
        }
        rdata.extend(cursor.0);
        // RFC 2181 section 8: a TTL with its top bit set counts as zero.
        let ttl = if record.ttl > MAX_TTL { 0 } else { record.ttl };
        Some(Record {
            name: record.name.clone(),
            rtype: record.rtype,
            ttl,
            rdata,
        })
    }
}

fn take_record<'a>(message: &'a [u8], cursor: &mut Cursor<'a>) -> Option<RawRecord> {
    let start = message.len() - cursor.0.len();
    let name = Name::from_wire(&take_name(message, cursor)?).ok()?;
    let (rtype, class, ttl) = (cursor.u16()?, cursor.u16()?, cursor.u32()?);
    let length = cursor.sized()?.len();
    let end = message.len() - cursor.0.len();
    Some(RawRecord {
        start,
        name,
        rtype,
        class,
        ttl,
        rdata: end - length..end,
    })
}

/// Reads a name that may be compressed (RFC 1035 section 4.1.4).
///
/// A name has at most 128 labels, so more than two steps for each means a pointer loop.
pub(crate) fn take_name<'a>(message: &'a [u8], cursor: &mut Cursor<'a>) -> Option<Vec<u8>> {
    let mut name = Vec::new();
    let mut here = *cursor;
    let mut after_first_pointer = None;
    for _ in 0..=MAX_NAME_BYTES {
        match here.u8()? {
            0 if name.len() < MAX_NAME_BYTES => {
                name.push(0);
                *cursor = after_first_pointer.unwrap_or(here);
                return Some(name);
            }
            length @ 1..64 => {
                name.push(length);
                name.extend(here.take(length.into())?);
            }
            high @ 0xc0.. => {
                let target = u16::from_be_bytes([high, here.u8()?]) & !POINTER;
                after_first_pointer.get_or_insert(here);
                here = Cursor(message.get(usize::from(target)..)?);
            }
            _ => return None,
        }
    }
    None
}

/// The serial and the refresh interval in an SOA's data.
pub(crate) fn soa_numbers(rdata: &[u8]) -> Option<(u32, u32)> {
    let mut numbers = Cursor(rdata.last_chunk::<SOA_NUMBERS_BYTES>()?);
    Some((numbers.u32()?, numbers.u32()?))
}

/// Compares serials, which wrap around (RFC 1982 section 3.2).
pub(crate) fn is_newer(serial: u32, than: u32) -> bool {
    serial.wrapping_sub(than).cast_signed() > 0
}

/// Builds a message, section by section. It compresses owner names only.
pub(crate) struct Builder {
    pub bytes: Vec<u8>,
    owners: HashMap<Vec<u8>, u16>,
}

impl Builder {
    pub fn new(id: u16, flags: u16, question: Option<&Question>) -> Self {
        let header = [id, flags, question.is_some().into(), 0, 0, 0];
        let bytes = header.into_iter().flat_map(u16::to_be_bytes).collect();
        let mut builder = Self {
            bytes,
            owners: HashMap::new(),
        };
        if let Some(question) = question {
            builder.push_owner(&question.spelling);
            builder.bytes.extend(question.rtype.to_be_bytes());
            builder.bytes.extend(question.class.to_be_bytes());
        }
        builder
    }

    pub fn push(&mut self, section: Section, record: &Record) {
        self.push_in_class(section, CLASS_IN, record);
    }

    pub fn push_in_class(&mut self, section: Section, class: u16, record: &Record) {
        self.push_owner(record.name.as_wire());
        finish_record(
            &mut self.bytes,
            section,
            (record.rtype, class, record.ttl),
            &record.rdata,
        );
    }

    fn push_owner(&mut self, name: &[u8]) {
        for suffix in wire::suffixes(name) {
            if let Some(offset) = self.owners.get(suffix) {
                return self.bytes.extend((POINTER | offset).to_be_bytes());
            }
            if suffix.len() > 1 && self.bytes.len() <= usize::from(!POINTER) {
                self.owners.insert(suffix.into(), self.bytes.len() as u16);
            }
            self.bytes.extend(&suffix[..=usize::from(suffix[0])]);
        }
    }
}

/// Appends what follows a record's owner name, and counts the record in the header.
pub(crate) fn finish_record(
    message: &mut Vec<u8>,
    section: Section,
    (rtype, class, ttl): (u16, u16, u32),
    rdata: &[u8],
) {
    message.extend(rtype.to_be_bytes());
    message.extend(class.to_be_bytes());
    message.extend(ttl.to_be_bytes());
    push_sized(message, rdata);
    let count = &mut message[6 + 2 * section as usize..][..2];
    count.copy_from_slice(&(u16::from_be_bytes([count[0], count[1]]) + 1).to_be_bytes());
}

pub(crate) fn push_sized(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend((bytes.len() as u16).to_be_bytes());
    out.extend(bytes);
}
