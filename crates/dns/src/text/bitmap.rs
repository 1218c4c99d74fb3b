//! Lists of types as NSEC, NSEC3 and CSYNC hold them (RFC 4034 section 4.1.2).

use super::error::Result;
use super::fields::{Fields, push_counted};
use super::rtype::{portable_type_name, record_type};
use super::take::{take, take_counted};

pub(super) fn parse(fields: &mut Fields, out: &mut Vec<u8>) -> Result<()> {
    let mut types = Vec::new();
    while let Some(word) = fields.next() {
        types.push(record_type(word.text)?.to_be_bytes());
    }
    types.sort_unstable();
    for window in types.chunk_by(|a, b| a[0] == b[0]) {
        let mut bits = Vec::new();
        for &[_, low] in window {
            let index = usize::from(low / 8);
            bits.resize(index + 1, 0);
            bits[index] |= 0x80 >> (low % 8);
        }
        out.push(window[0][0]);
        push_counted(out, &bits)?;
    }
    Ok(())
}

pub(super) fn format_window(data: &mut &[u8]) -> Option<String> {
    let [window] = take(data)?;
    let bits = take_counted(data)?;
    let is_set = |low: &u8| {
        let byte = bits.get(usize::from(low / 8));
        byte.is_some_and(|byte| byte & (0x80 >> (low % 8)) != 0)
    };
    let names: Vec<_> = (0..=u8::MAX)
        .filter(is_set)
        .map(|low| portable_type_name(u16::from_be_bytes([window, low])))
        .collect();
    (!names.is_empty()).then(|| names.join(" "))
}
