//! Record data as text.

use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::{BASE32HEX_NOPAD, BASE64, HEXLOWER, HEXUPPER};
use ringdns_core::Name;

use super::error::{Result, TextError};
use super::escape::quoted;
use super::layout::{self, Field};
use super::parse::{MAX_RDATA_BYTES, parse_rdata};
use super::rtype::{portable_type_name, require_data_type, type_name};
use super::take::{repeated, take, take_counted};
use super::{apl, bitmap, loc, name, number, svcb};

/// Formats record data as one line of printable ASCII, from which [`parse_rdata`] gets the same
/// bytes back.
///
/// Unknown types and malformed data take the generic form of RFC 3597.
pub fn format_rdata(rtype: u16, rdata: &[u8]) -> String {
    usual_form(rtype, rdata).unwrap_or_else(|| match rdata.len() {
        0 => "\\# 0".into(),
        length => format!("\\# {length} {}", HEXUPPER.encode(rdata)),
    })
}

/// Checks that wire-form data is well formed for its type, and that a zone may hold that type.
pub fn check_rdata(rtype: u16, rdata: &[u8]) -> Result<()> {
    require_data_type(rtype)?;
    let well_formed = layout::of(rtype).is_none() || usual_form(rtype, rdata).is_some();
    if well_formed && rdata.len() <= MAX_RDATA_BYTES {
        return Ok(());
    }
    let rtype = type_name(rtype);
    Err(TextError(format!(
        "these {} bytes are not valid {rtype} data",
        rdata.len()
    )))
}

fn usual_form(rtype: u16, rdata: &[u8]) -> Option<String> {
    let layout = layout::of(rtype)?;
    let mut rest = rdata;
    let mut text = String::new();
    for &(field, _) in layout {
        let words = format_field(field, &mut rest, rdata)?;
        if !text.is_empty() && !words.is_empty() {
            text.push(' ');
        }
        text.push_str(&words);
    }
    // Only the parser knows all the rules, so data is valid if its text parses to the same bytes.
    let exact = match layout {
        [(Field::Ipv4 | Field::Ipv6, _)] => rest.is_empty(),
        _ => parse_rdata(rtype, &text, &Name::root()).is_ok_and(|again| again == rdata),
    };
    exact.then_some(text)
}

fn format_field(field: Field, data: &mut &[u8], whole: &[u8]) -> Option<String> {
    Some(match field {
        Field::U8 | Field::Algorithm => u8::from_be_bytes(take(data)?).to_string(),
        Field::U16 | Field::CertificateType => u16::from_be_bytes(take(data)?).to_string(),
        Field::U32 | Field::Seconds => u32::from_be_bytes(take(data)?).to_string(),
        Field::Timestamp => number::format_timestamp(u32::from_be_bytes(take(data)?))?,
        Field::Type => portable_type_name(u16::from_be_bytes(take(data)?)).into(),
        Field::Ipv4 => Ipv4Addr::from(take::<4>(data)?).to_string(),
        Field::Ipv6 => Ipv6Addr::from(take::<16>(data)?).to_string(),
        Field::Eui(bytes) => hex_groups(data.split_off(..bytes)?, 1, "-"),
        Field::Locator => hex_groups(data.split_off(..8)?, 2, ":"),
        Field::Name => name::format(data)?,
        Field::OptionalString if data.is_empty() => String::new(),
        Field::String | Field::OptionalString => quoted(take_counted(data)?),
        Field::Tag => str::from_utf8(take_counted(data)?).ok()?.into(),
        Field::Salt => match take_counted(data)? {
            [] => "-".into(),
            salt => HEXUPPER.encode(salt),
        },
        Field::HashedName => BASE32HEX_NOPAD.encode(take_counted(data)?),
        Field::Gateway => match whole.get(1)? {
            1 => format_field(Field::Ipv4, data, whole)?,
            2 => format_field(Field::Ipv6, data, whole)?,
            3 => name::format(data)?,
            _ => ".".into(),
        },
        Field::Strings => repeated(data, " ", |data| take_counted(data).map(quoted))?,
        Field::Text => quoted(std::mem::take(data)),
        Field::Hex => HEXUPPER.encode(std::mem::take(data)),
        Field::Base64 | Field::OptionalBase64 => BASE64.encode(std::mem::take(data)),
        Field::TypeBitmap => repeated(data, " ", bitmap::format_window)?,
        Field::Location => loc::format(data)?,
        Field::ServiceParameters => repeated(data, " ", svcb::format_parameter)?,
        Field::Prefixes => repeated(data, " ", apl::format_prefix)?,
    })
}

fn hex_groups(bytes: &[u8], group_bytes: usize, separator: &str) -> String {
    let groups: Vec<_> = bytes
        .chunks(group_bytes)
        .map(|group| HEXLOWER.encode(group))
        .collect();
    groups.join(separator)
}
