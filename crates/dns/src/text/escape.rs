//! `\X` and `\DDD` (RFC 1035 section 5.1).

use super::error::{Result, TextError, shown};
use super::number::decimal;

/// Calls `visit` with each byte that `text` stands for, and whether it was escaped.
pub(super) fn for_each_byte(
    text: &[u8],
    mut visit: impl FnMut(u8, bool) -> Result<()>,
) -> Result<()> {
    let bad = || {
        TextError(format!(
            "{} has a bad escape: write \\X for a character, or \\000 to \\255",
            shown(text)
        ))
    };
    let mut rest = text;
    loop {
        let (byte, width) = match rest {
            [] => return Ok(()),
            [b'\\', b'0'..=b'9', ..] => (rest.get(1..4).and_then(decimal).ok_or_else(bad)?, 4),
            [b'\\', byte, ..] => (*byte, 2),
            [b'\\'] => return Err(bad()),
            [byte, ..] => (*byte, 1),
        };
        visit(byte, width > 1)?;
        rest = &rest[width..];
    }
}

pub(crate) fn unescape(text: &[u8]) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    for_each_byte(text, |byte, _| {
        bytes.push(byte);
        Ok(())
    })?;
    Ok(bytes)
}

pub(super) fn quoted(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        push_escaped(&mut text, byte, b"\"\\", b' ');
    }
    text + "\""
}

pub(super) fn push_label(text: &mut String, label: &[u8]) {
    for &byte in label {
        push_escaped(text, byte, b".\\\"();@$", b'!');
    }
}

fn push_escaped(text: &mut String, byte: u8, special: &[u8], lowest_plain: u8) {
    if special.contains(&byte) {
        text.extend(['\\', char::from(byte)]);
    } else if (lowest_plain..=b'~').contains(&byte) {
        text.push(char::from(byte));
    } else {
        text.push_str(&format!("\\{byte:03}"));
    }
}
