//! The parameters of SVCB and HTTPS records (RFC 9460).

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::BASE64;

use super::error::{Result, TextError, shown};
use super::escape::{quoted, unescape};
use super::fields::{Fields, decode, ipv4, ipv6, push_counted};
use super::number::{decimal, unsigned};
use super::take::{repeated, take, take_counted};

const MANDATORY: u16 = 0;
const ALPN: u16 = 1;
const NO_DEFAULT_ALPN: u16 = 2;
const PORT: u16 = 3;
const IPV4_HINT: u16 = 4;
const ECH: u16 = 5;
const IPV6_HINT: u16 = 6;

/// The names of parameters, indexed by key. The last two are from RFC 9461 and RFC 9540.
const KEY_NAMES: [&str; 9] = [
    "mandatory",
    "alpn",
    "no-default-alpn",
    "port",
    "ipv4hint",
    "ech",
    "ipv6hint",
    "dohpath",
    "ohttp",
];

pub(super) fn parse(fields: &mut Fields, out: &mut Vec<u8>) -> Result<()> {
    let mut parameters = BTreeMap::new();
    while let Some(word) = fields.next() {
        let mut halves = word.text.splitn(2, |&byte| byte == b'=');
        let key_word = halves.next().unwrap_or_default();
        let text = match halves.next() {
            Some([]) if fields.peek().is_some_and(|next| next.joined) => unescape(fields.word()?)?,
            text => unescape(text.unwrap_or_default())?,
        };
        let key = parse_key(key_word)?;
        // Section 2.1: the value of a key given by number is in wire form.
        let value = if key_word[0].eq_ignore_ascii_case(&b'k') {
            text
        } else {
            parse_value(key, &text)?
        };
        if parameters.insert(key, value).is_some() {
            return Err(TextError(format!("{} is given twice", shown(key_word))));
        }
    }
    check_consistency(&parameters)?;
    for (key, value) in parameters {
        let length = u16::try_from(value.len()).map_err(|_| TextError::new("it is too long"))?;
        out.extend(key.to_be_bytes());
        out.extend(length.to_be_bytes());
        out.extend(value);
    }
    Ok(())
}

fn parse_key(word: &[u8]) -> Result<u16> {
    let lower = word.to_ascii_lowercase();
    let named = KEY_NAMES.iter().position(|name| name.as_bytes() == lower);
    named
        .map(|key| key as u16)
        .or_else(|| decimal(lower.strip_prefix(b"key")?))
        .ok_or_else(|| TextError::is_not(word, "a known key, or one such as key65280"))
}

fn parse_value(key: u16, text: &[u8]) -> Result<Vec<u8>> {
    let mut value = Vec::new();
    match key {
        MANDATORY => {
            let mut keys = list(text)
                .iter()
                .map(|k| parse_key(k))
                .collect::<Result<Vec<_>>>()?;
            keys.sort_unstable();
            value.extend(keys.into_iter().flat_map(u16::to_be_bytes));
        }
        ALPN | IPV4_HINT | IPV6_HINT => {
            for item in list(text) {
                match key {
                    ALPN => push_counted(&mut value, &item)?,
                    IPV4_HINT => value.extend(ipv4(&item)?),
                    _ => value.extend(ipv6(&item)?),
                }
            }
        }
        PORT => value.extend(unsigned::<u16>(text)?.to_be_bytes()),
        ECH => value = decode(&BASE64, text, "base64")?,
        _ => value.extend(text),
    }
    Ok(value)
}

/// Appendix A.1: items between commas, with a second level of backslashes.
fn list(text: &[u8]) -> Vec<Vec<u8>> {
    let mut items = Vec::new();
    let mut item = Vec::new();
    let mut bytes = text.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b',' => items.push(std::mem::take(&mut item)),
            b'\\' => item.extend(bytes.next()),
            _ => item.push(*byte),
        }
    }
    items.push(item);
    items
}

/// Checks the rules that span several parameters (sections 7 and 8).
fn check_consistency(parameters: &BTreeMap<u16, Vec<u8>>) -> Result<()> {
    for (&key, value) in parameters {
        if format_value(key, value).is_none() {
            return Err(TextError(format!(
                "{} cannot have this value",
                key_name(key)
            )));
        }
    }
    if parameters.contains_key(&NO_DEFAULT_ALPN) && !parameters.contains_key(&ALPN) {
        return Err(TextError::new("no-default-alpn needs alpn"));
    }
    let mut previous = MANDATORY;
    for &pair in parameters
        .get(&MANDATORY)
        .map_or(&[][..], |keys| keys.as_chunks().0)
    {
        let key = u16::from_be_bytes(pair);
        if key <= previous || !parameters.contains_key(&key) {
            return Err(TextError(format!(
                "mandatory lists {}, but may list only the other keys given, once each",
                key_name(key)
            )));
        }
        previous = key;
    }
    Ok(())
}

/// Keys newer than RFC 9460 go by number, which every reader of SVCB knows.
fn key_name(key: u16) -> String {
    match key {
        MANDATORY..=IPV6_HINT => KEY_NAMES[usize::from(key)].into(),
        _ => format!("key{key}"),
    }
}

pub(super) fn format_parameter(data: &mut &[u8]) -> Option<String> {
    let key = u16::from_be_bytes(take(data)?);
    let length = u16::from_be_bytes(take(data)?);
    Some(
        match format_value(key, data.split_off(..usize::from(length))?)? {
            text if text.is_empty() => key_name(key),
            text => format!("{}={text}", key_name(key)),
        },
    )
}

fn format_value(key: u16, mut value: &[u8]) -> Option<String> {
    let value = &mut value;
    match key {
        MANDATORY | ALPN | PORT | IPV4_HINT | IPV6_HINT if value.is_empty() => None,
        _ if value.is_empty() => Some(String::new()),
        MANDATORY => repeated(value, ",", |v| Some(key_name(u16::from_be_bytes(take(v)?)))),
        ALPN => format_protocols(value),
        NO_DEFAULT_ALPN => None,
        PORT => Some(u16::from_be_bytes((*value).try_into().ok()?).to_string()),
        IPV4_HINT => repeated(value, ",", |v| {
            Some(Ipv4Addr::from(take::<4>(v)?).to_string())
        }),
        ECH => Some(BASE64.encode(value)),
        IPV6_HINT => repeated(value, ",", |v| {
            Some(Ipv6Addr::from(take::<16>(v)?).to_string())
        }),
        _ => Some(quoted(value)),
    }
}

fn format_protocols(value: &mut &[u8]) -> Option<String> {
    let mut list = Vec::new();
    while !value.is_empty() {
        for &byte in take_counted(value).filter(|id| !id.is_empty())? {
            if matches!(byte, b',' | b'\\') {
                list.push(b'\\');
            }
            list.push(byte);
        }
        list.push(b',');
    }
    list.pop();
    Some(quoted(&list))
}
