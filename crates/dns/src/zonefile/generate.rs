//! The ranges and templates of BIND's `$GENERATE`.

use crate::text::{Result, TextError, decimal};

/// The widest a number may be padded. A wider one would fit no name or string.
const MAX_WIDTH: usize = 255;
/// The longest a template may become, which bounds the work of one step.
const MAX_EXPANDED_BYTES: usize = 4096;

/// `START-STOP[/STEP]`.
pub(super) struct Range {
    start: u32,
    stop: u32,
    step: u32,
}

impl Range {
    pub fn parse(word: &[u8]) -> Result<Self> {
        let parse = || {
            let text = str::from_utf8(word).ok()?;
            let (ends, step) = text.split_once('/').unwrap_or((text, "1"));
            let (start, stop) = ends.split_once('-')?;
            let [start, stop, step] = [start, stop, step].map(|part| decimal(part.as_bytes()));
            let range = Self {
                start: start?,
                stop: stop?,
                step: step?,
            };
            (range.start <= range.stop && range.step > 0).then_some(range)
        };
        parse().ok_or_else(|| TextError::is_not(word, "a rising range such as 1-254 or 0-64/2"))
    }

    pub fn count(&self) -> u64 {
        u64::from((self.stop - self.start) / self.step) + 1
    }

    pub fn values(&self) -> impl Iterator<Item = u32> + use<> {
        (self.start..=self.stop).step_by(self.step as usize)
    }
}

/// Puts `value` in place of each `$` and `${OFFSET,WIDTH,BASE}`. `$$` and `\$` stand for `$`.
pub(super) fn expand(template: &[u8], value: u32) -> Result<Vec<u8>> {
    let mut text = Vec::with_capacity(template.len() + 8);
    let mut rest = template;
    while text.len() <= MAX_EXPANDED_BYTES {
        let used = match rest {
            [] => return Ok(text),
            [b'\\', byte, ..] | [b'$', byte @ b'$', ..] => {
                text.extend([b'\\', *byte]);
                2
            }
            [b'$', b'{', after @ ..] => {
                let bad = || {
                    TextError::is_not(rest, "${OFFSET[,WIDTH[,BASE]]} with a result of 0 or more")
                };
                let end = after
                    .iter()
                    .position(|&byte| byte == b'}')
                    .ok_or_else(bad)?;
                text.extend(modified(&after[..end], value).ok_or_else(bad)?.bytes());
                end + 3
            }
            [b'$', ..] => {
                text.extend(value.to_string().bytes());
                1
            }
            [byte, ..] => {
                text.push(*byte);
                1
            }
        };
        rest = &rest[used..];
    }
    Err(TextError(format!(
        "$GENERATE may make at most {MAX_EXPANDED_BYTES} bytes of text for a record"
    )))
}

fn modified(modifiers: &[u8], value: u32) -> Option<String> {
    // Leading zeros could otherwise make each step as slow as its author likes.
    let modifiers = str::from_utf8(modifiers)
        .ok()
        .filter(|text| text.len() <= 20)?;
    let mut parts = modifiers.splitn(3, ',');
    let value = value.checked_add_signed(parts.next()?.parse().ok()?)?;
    let width = decimal(parts.next().unwrap_or("0").as_bytes()).filter(|&w| w <= MAX_WIDTH)?;
    Some(match parts.next().unwrap_or("d") {
        "d" => format!("{value:0width$}"),
        "o" => format!("{value:0width$o}"),
        "x" => format!("{value:0width$x}"),
        "X" => format!("{value:0width$X}"),
        "n" => nibbles(value, width),
        "N" => nibbles(value, width).to_ascii_uppercase(),
        _ => return None,
    })
}

/// Hex digits as labels, lowest first, for ip6.arpa. The width counts the dots too.
fn nibbles(value: u32, width: usize) -> String {
    let digits = format!("{value:x}");
    let padded = digits.chars().rev().chain(std::iter::repeat('0'));
    let length = width.max(2 * digits.len() - 1);
    padded.flat_map(|digit| [digit, '.']).take(length).collect()
}
