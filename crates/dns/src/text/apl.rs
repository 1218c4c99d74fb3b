//! Address prefix lists (RFC 3123).

use std::net::IpAddr;

use super::error::Result;
use super::fields::{Fields, ipv4, ipv6};
use super::number::decimal;
use super::take::take;

const NEGATED: u8 = 0x80;

pub(super) fn parse(fields: &mut Fields, out: &mut Vec<u8>) -> Result<()> {
    while fields.peek().is_some() {
        out.extend(fields.read(prefix, "a prefix such as 1:192.0.2.0/24")?);
    }
    Ok(())
}

fn prefix(word: &[u8]) -> Option<Vec<u8>> {
    let (negated, word) = word
        .strip_prefix(b"!")
        .map_or((0, word), |rest| (NEGATED, rest));
    let (head, length) = str::from_utf8(word).ok()?.split_once('/')?;
    let length: u8 = decimal(length.as_bytes())?;
    let (family, mut address) = match head.split_once(':')? {
        ("1", address) if length <= 32 => (1, ipv4(address.as_bytes()).ok()?.to_vec()),
        ("2", address) if length <= 128 => (2, ipv6(address.as_bytes()).ok()?.to_vec()),
        _ => return None,
    };
    while address.pop_if(|byte| *byte == 0).is_some() {}
    Some(
        [
            &[0, family, length, negated | address.len() as u8][..],
            &address,
        ]
        .concat(),
    )
}

pub(super) fn format_prefix(data: &mut &[u8]) -> Option<String> {
    let [_, family, length, flags] = take(data)?;
    let mut padded = data.split_off(..usize::from(flags & !NEGATED))?.to_vec();
    padded.resize(16, 0);
    let address = match family {
        1 => IpAddr::from(take::<4>(&mut &padded[..])?),
        _ => IpAddr::from(take::<16>(&mut &padded[..])?),
    };
    let sign = if flags & NEGATED == 0 { "" } else { "!" };
    Some(format!("{sign}{family}:{address}/{length}"))
}
