//! Names, types and record data as zone-file text (RFC 1035 section 5.1).

mod apl;
mod bitmap;
mod escape;
mod format;
pub(crate) mod layout;
pub(crate) mod lexer;
mod loc;
pub(crate) mod name;
mod number;
pub(crate) mod parse;
mod svcb;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use domain::base::Rtype;
use ringdns_core::Name;

pub use format::{check_rdata, format_rdata};
use lexer::Lexer;
use name::Scope;
pub(crate) use number::{MAX_TTL, decimal, ttl};
use parse::Fields;

/// Why some text is not a name, a type, a TTL or record data. It quotes the word at fault.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TextError(pub(crate) String);

pub(crate) type Result<T> = std::result::Result<T, TextError>;

impl TextError {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }

    pub(crate) fn is_not(word: &[u8], expected: impl std::fmt::Display) -> Self {
        Self(format!("{} is not {expected}", shown(word)))
    }
}

/// A user's word, made short and safe for a terminal.
pub(crate) fn shown(word: &[u8]) -> String {
    const MAX_SHOWN_BYTES: usize = 300;
    let head = &word[..word.len().min(MAX_SHOWN_BYTES)];
    let mut text = String::from("'");
    for character in String::from_utf8_lossy(head).chars() {
        match character {
            '\\' | '"' | '\'' => text.push(character),
            _ => text.extend(character.escape_debug()),
        }
    }
    text + if head.len() < word.len() { "...'" } else { "'" }
}

/// Reads a name that is relative to `origin` unless it ends with a dot. Unicode becomes punycode.
pub fn parse_name(text: &str, origin: &Name) -> Result<Name> {
    Scope::typed(origin, &[]).owner(text.as_bytes())
}

/// Reads a name as people type it: one that lies in any of `zones` needs no last dot, and any
/// other without one is relative to the first zone.
pub fn parse_typed_name(text: &str, zones: &[Name]) -> Result<Name> {
    Scope::typed(zones.first().unwrap_or(&Name::root()), zones).owner(text.as_bytes())
}

/// The inverse of [`format_rdata`]. Data in the `\#` form of RFC 3597 is taken unchecked.
pub fn parse_rdata(rtype: u16, text: &str, origin: &Name) -> Result<Vec<u8>> {
    let scope = Scope::typed(origin, &[]);
    Fields::new(&Lexer::value(text)?, &scope).unchecked_rdata(rtype)
}

/// Reads a value that is to be stored. Names inside it follow [`parse_typed_name`].
pub fn parse_typed_rdata(rtype: u16, text: &str, zones: &[Name]) -> Result<Vec<u8>> {
    let root = Name::root();
    let scope = Scope::typed(zones.first().unwrap_or(&root), zones);
    Fields::new(&Lexer::value(text)?, &scope).rdata(rtype)
}

/// Reads seconds, with or without units: `90`, `1h30m`.
pub fn parse_ttl(text: &str) -> Result<u32> {
    ttl(text.as_bytes())
}

/// Reads a mnemonic in any letter case, or `TYPE123` (RFC 3597 section 5).
pub fn parse_type(text: &str) -> Result<u16> {
    record_type(text.as_bytes())
}

pub(crate) fn record_type(word: &[u8]) -> Result<u16> {
    let numbered = || {
        let (prefix, number) = word.split_at_checked(4)?;
        decimal(number).filter(|_| prefix.eq_ignore_ascii_case(b"TYPE"))
    };
    Rtype::from_mnemonic(word)
        .map(Rtype::to_int)
        .or_else(numbered)
        .or_else(|| word.eq_ignore_ascii_case(b"NSAP-PTR").then_some(NSAP_PTR))
        .ok_or_else(|| TextError::is_not(word, "a record type"))
}

/// `domain` spells this one without its hyphen.
const NSAP_PTR: u16 = 23;

pub fn type_name(rtype: u16) -> Cow<'static, str> {
    match Rtype::from_int(rtype).to_mnemonic_str() {
        _ if rtype == NSAP_PTR => "NSAP-PTR".into(),
        Some(mnemonic) => mnemonic.into(),
        None => format!("TYPE{rtype}").into(),
    }
}

/// Like [`type_name`], but numbers the rare types, whose mnemonics other software may lack.
pub(crate) fn portable_type_name(rtype: u16) -> Cow<'static, str> {
    match layout::of(rtype) {
        Some(_) => type_name(rtype),
        None => format!("TYPE{rtype}").into(),
    }
}

/// Whether records of this type can be in a zone (RFC 6895 section 3.1).
pub(crate) fn is_data_type(rtype: u16) -> bool {
    !matches!(rtype, 0 | 41 | 128..=255)
}
