//! Owner names.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;

/// RFC 1035 section 2.3.4.
const MAX_NAME_BYTES: usize = 255;
const MAX_LABEL_BYTES: usize = 63;

/// An absolute owner name in uncompressed wire form, in lower case.
///
/// `Ord` compares the bytes; [`Name::canonical_cmp`] gives the order of a zone file.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(Box<[u8]>);

/// Why some bytes are not a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("a name may be at most 255 bytes long")]
    TooLong,
    #[error("a label may be at most 63 bytes long")]
    LabelTooLong,
    #[error("a label may not be empty")]
    EmptyLabel,
    #[error("the name does not end with the root label")]
    Unterminated,
}

impl Name {
    pub fn root() -> Self {
        Self(Box::new([0]))
    }

    /// Takes exactly one uncompressed name, in any letter case.
    pub fn from_wire(wire: &[u8]) -> Result<Self, NameError> {
        check_wire(wire)?;
        Ok(Self(wire.to_ascii_lowercase().into()))
    }

    /// Joins labels, leftmost first and without the root.
    pub fn from_labels<'a>(labels: impl IntoIterator<Item = &'a [u8]>) -> Result<Self, NameError> {
        let mut wire = Vec::new();
        for label in labels {
            match label.len() {
                0 => return Err(NameError::EmptyLabel),
                length @ 1..=MAX_LABEL_BYTES => wire.push(length as u8),
                _ => return Err(NameError::LabelTooLong),
            }
            wire.extend_from_slice(label);
        }
        wire.push(0);
        Self::from_wire(&wire)
    }

    /// Parses a name with no escapes: every dot ends a label. Parse users' text with `ringdns-dns`.
    pub fn from_dotted(text: &str) -> Result<Self, NameError> {
        match text.strip_suffix('.').unwrap_or(text) {
            "" => Ok(Self::root()),
            labels => Self::from_labels(labels.split('.').map(str::as_bytes)),
        }
    }

    pub fn as_wire(&self) -> &[u8] {
        &self.0
    }

    /// The labels, leftmost first and without the root.
    pub fn labels(&self) -> impl Iterator<Item = &[u8]> {
        suffixes(&self.0)
            .map(|suffix| &suffix[1..=usize::from(suffix[0])])
            .filter(|label| !label.is_empty())
    }

    pub fn parent(&self) -> Option<Self> {
        suffixes(&self.0).nth(1).map(|wire| Self(wire.into()))
    }

    /// Whether this is `ancestor` or lies below it.
    pub fn is_within(&self, ancestor: &Self) -> bool {
        suffixes(&self.0).any(|suffix| suffix == ancestor.as_wire())
    }

    /// Compares in canonical DNS order (RFC 4034 section 6.1).
    pub fn canonical_cmp(&self, other: &Self) -> Ordering {
        let ours: Vec<_> = self.labels().collect();
        let theirs: Vec<_> = other.labels().collect();
        ours.iter().rev().cmp(theirs.iter().rev())
    }
}

/// A wire-form name, then each of its ancestors up to the root.
pub(crate) fn suffixes(wire: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(wire), |suffix| match suffix.first() {
        None | Some(0) => None,
        Some(&length) => suffix.get(1 + usize::from(length)..),
    })
}

/// Checks that the bytes are exactly one uncompressed name.
pub(super) fn check_wire(wire: &[u8]) -> Result<(), NameError> {
    if wire.len() > MAX_NAME_BYTES {
        return Err(NameError::TooLong);
    }
    for suffix in suffixes(wire) {
        match suffix {
            [0] => return Ok(()),
            [0, ..] => return Err(NameError::EmptyLabel),
            [length, ..] if usize::from(*length) > MAX_LABEL_BYTES => {
                return Err(NameError::LabelTooLong);
            }
            _ => {}
        }
    }
    Err(NameError::Unterminated)
}

impl Borrow<[u8]> for Name {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

/// Zone-file text with the last dot (RFC 1035 section 5.1).
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.len() == 1 {
            return f.write_str(".");
        }
        for label in self.labels() {
            for &byte in label {
                match byte {
                    b'.' | b'\\' | b'"' | b'(' | b')' | b';' | b'@' | b'$' => {
                        write!(f, "\\{}", char::from(byte))?;
                    }
                    b'!'..=b'~' => write!(f, "{}", char::from(byte))?,
                    _ => write!(f, "\\{byte:03}")?,
                }
            }
            f.write_str(".")?;
        }
        Ok(())
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(text: &str) -> Name {
        Name::from_dotted(text).unwrap()
    }

    #[test]
    fn bad_wire_names_say_why() {
        assert_eq!(Name::from_wire(b""), Err(NameError::Unterminated));
        assert_eq!(Name::from_wire(b"\x01a"), Err(NameError::Unterminated));
        assert_eq!(Name::from_wire(b"\x05a\0"), Err(NameError::Unterminated));
        assert_eq!(Name::from_wire(b"\0\x01a\0"), Err(NameError::EmptyLabel));
        assert_eq!(Name::from_wire(b"\xc0\x0c"), Err(NameError::LabelTooLong));
        assert_eq!(
            Name::from_dotted(&"a.".repeat(128)),
            Err(NameError::TooLong)
        );
    }

    #[test]
    fn ancestry_follows_label_boundaries() {
        assert!(name("A.b.c").is_within(&name("B.c.")));
        assert!(name("a").is_within(&Name::root()));
        let lookalike = Name::from_labels([&b"a\x01b"[..], b"c"]).unwrap();
        assert!(!lookalike.is_within(&name("b.c")));
        assert_eq!(lookalike.to_string(), "a\\001b.c.");
    }

    #[test]
    fn canonical_order_starts_at_the_root() {
        assert!(name("z.a").canonical_cmp(&name("a.b")).is_lt());
        assert!(name("b").canonical_cmp(&name("a.b")).is_lt());
    }
}
