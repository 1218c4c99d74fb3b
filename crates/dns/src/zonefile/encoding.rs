//! The encodings in which editors and shells save text.

use std::borrow::Cow;

/// Old DOS and Windows tools end a file with Ctrl-Z.
const DOS_END_OF_FILE: &[u8] = b"\x1a";

/// Turns UTF-16 and UTF-32 into UTF-8, and drops a byte-order mark. Other bytes pass as they
/// are, so that a legacy code page in a comment does no harm.
pub(super) fn decode(bytes: &[u8]) -> Result<Cow<'_, [u8]>, String> {
    // These files start with ASCII, so with no byte-order mark the zero bytes show the encoding.
    let text = match bytes {
        [0x1f, 0x8b, ..] => return Err("it is compressed with gzip: unpack it first".into()),
        [0, 0, 0, 2, 0, 0, 0, 0 | 1, ..] => {
            return Err("it is in BIND's raw format: convert it with \
                 `named-compilezone -f raw -F text -o OUT ZONE FILE`"
                .into());
        }
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => return Ok(Cow::Borrowed(trim(bytes))),
    };
    let text = text.ok_or("it starts as UTF-16 or UTF-32, but is cut short or damaged")?;
    Ok(Cow::Owned(trim(text.as_bytes()).to_vec()))
}

fn trim(text: &[u8]) -> &[u8] {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    text.strip_suffix(DOS_END_OF_FILE).unwrap_or(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (units, []) = bytes.as_chunks() else {
        return None;
    };
    char::decode_utf16(units.iter().copied().map(unit))
        .map(Result::ok)
        .collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    let (units, []) = bytes.as_chunks() else {
        return None;
    };
    units
        .iter()
        .copied()
        .map(unit)
        .map(char::from_u32)
        .collect()
}

/// A settings or key file as text with LF line ends. A byte that is not UTF-8 becomes U+FFFD.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    let text = decode(bytes)?;
    Ok(String::from_utf8_lossy(&text)
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}
