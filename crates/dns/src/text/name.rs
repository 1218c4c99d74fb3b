//! Names in text, with their letter case kept.

use std::cell::Cell;

use ringdns_core::{Name, NameError};

use super::error::{Result, TextError, shown};
use super::escape;
use super::take::take_counted;

/// The longest name (RFC 1035 section 2.3.4).
const MAX_NAME_BYTES: usize = 255;
const MAX_LABEL_BYTES: u8 = 63;

/// What completes a name that has no last dot.
pub(crate) struct Scope<'a> {
    /// In wire form, in the case in which it was written.
    origin: &'a [u8],
    /// A name that lies in one of these is complete as it is.
    zones: &'a [Name],
    /// Typed by a person: Unicode becomes punycode. A zone file keeps its bytes, as in BIND.
    typed: bool,
    origin_used: Cell<bool>,
}

impl<'a> Scope<'a> {
    pub fn typed(origin: &'a Name, zones: &'a [Name]) -> Self {
        Self {
            zones,
            typed: true,
            ..Self::file(origin.as_wire())
        }
    }

    pub fn file(origin: &'a [u8]) -> Self {
        Self {
            origin,
            zones: &[],
            typed: false,
            origin_used: Cell::new(false),
        }
    }

    pub fn origin_used(&self) -> bool {
        self.origin_used.get()
    }

    pub fn owner(&self, text: &[u8]) -> Result<Name> {
        Name::from_wire(&self.wire(text)?).map_err(|cause| not_a_name(text, cause))
    }

    pub fn wire(&self, text: &[u8]) -> Result<Vec<u8>> {
        let mut wire = match text {
            b"" => return Err(TextError::new("a name may not be empty")),
            b"." => return Ok(vec![0]),
            b"@" => vec![0],
            _ => {
                let (wire, absolute) = self.labels(text)?;
                if absolute || self.lies_in_a_zone(&wire) {
                    return within_limit(text, wire);
                }
                wire
            }
        };
        self.origin_used.set(true);
        wire.pop();
        wire.extend_from_slice(self.origin);
        within_limit(text, wire)
    }

    fn lies_in_a_zone(&self, wire: &[u8]) -> bool {
        !self.zones.is_empty()
            && Name::from_wire(wire).is_ok_and(|name| self.zones.iter().any(|z| name.is_within(z)))
    }

    /// The labels with the root after them, and whether the text ended with a dot.
    fn labels(&self, text: &[u8]) -> Result<(Vec<u8>, bool)> {
        // Escapes ask for exact bytes, which is how DNS-SD instance names are written.
        let punycode = (self.typed && !text.is_ascii() && !text.contains(&b'\\'))
            .then(|| idna::domain_to_ascii(&String::from_utf8_lossy(text)))
            .transpose()
            .map_err(|_| not_a_name(text, "it has no punycode form"))?;
        let ascii = punycode.as_ref().map_or(text, String::as_bytes);

        let mut wire = Vec::with_capacity(ascii.len().min(MAX_NAME_BYTES) + 1 + self.origin.len());
        wire.push(0);
        let mut length_at = 0;
        escape::for_each_byte(ascii, |byte, escaped| {
            if byte == b'.' && !escaped {
                if wire[length_at] == 0 {
                    return Err(not_a_name(text, NameError::EmptyLabel));
                }
                length_at = wire.len();
                wire.push(0);
            } else if !escaped && (byte <= b' ' || b"\"();\x7f".contains(&byte)) {
                let cause = format!("write {} as \\{byte:03} if you mean it", shown(&[byte]));
                return Err(not_a_name(text, cause));
            } else if wire[length_at] == MAX_LABEL_BYTES {
                return Err(not_a_name(text, NameError::LabelTooLong));
            } else {
                wire[length_at] += 1;
                wire.push(byte);
            }
            Ok(())
        })?;
        if wire.len() == 1 {
            return Err(not_a_name(text, NameError::EmptyLabel));
        }
        let absolute = wire[length_at] == 0;
        if !absolute {
            wire.push(0);
        }
        Ok((wire, absolute))
    }
}

fn within_limit(text: &[u8], wire: Vec<u8>) -> Result<Vec<u8>> {
    if wire.len() > MAX_NAME_BYTES {
        return Err(not_a_name(text, NameError::TooLong));
    }
    Ok(wire)
}

fn not_a_name(text: &[u8], cause: impl std::fmt::Display) -> TextError {
    TextError::is_not(text, format_args!("a name: {cause}"))
}

/// Takes one uncompressed name off the front of `data`.
pub(super) fn format(data: &mut &[u8]) -> Option<String> {
    let mut text = String::new();
    loop {
        match take_counted(data)? {
            [] if text.is_empty() => return Some(".".into()),
            [] => return Some(text),
            label => escape::push_label(&mut text, label),
        }
        text.push('.');
    }
}
