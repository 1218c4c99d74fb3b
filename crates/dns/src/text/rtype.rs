//! Record types by name and by number.

use std::borrow::Cow;

use domain::base::Rtype;

use super::error::{Result, TextError};
use super::layout;
use super::number::decimal;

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

/// Handled apart, because the `domain` crate spells NSAP-PTR without its hyphen.
const NSAP_PTR: u16 = 23;

/// The mnemonic of a type, or `TYPE123` if it has none.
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

pub(super) fn require_data_type(rtype: u16) -> Result<()> {
    if is_data_type(rtype) {
        return Ok(());
    }
    Err(TextError(format!(
        "a zone cannot hold records of type {}",
        type_name(rtype)
    )))
}
