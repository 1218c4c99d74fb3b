//! Numbers, durations and dates.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::error::{Result, TextError};

/// The largest TTL (RFC 2181 section 8).
pub(crate) const MAX_TTL: u32 = i32::MAX as u32;

/// Parses a number of digits only, with no sign or blank.
pub(crate) fn decimal<T: TryFrom<u64>>(word: &[u8]) -> Option<T> {
    if word.is_empty() {
        return None;
    }
    let number = word.iter().try_fold(0_u64, |number, &byte| {
        let digit = char::from(byte).to_digit(10)?;
        number.checked_mul(10)?.checked_add(digit.into())
    })?;
    number.try_into().ok()
}

pub(super) fn unsigned<T: TryFrom<u64>>(word: &[u8]) -> Result<T> {
    decimal(word).ok_or_else(|| {
        let max = u64::MAX >> (64 - 8 * size_of::<T>());
        TextError::is_not(word, format_args!("a number from 0 to {max}"))
    })
}

pub(crate) fn ttl(word: &[u8]) -> Result<u32> {
    let expected = format_args!("a TTL: give up to {MAX_TTL} seconds, or units as in 1h30m");
    seconds(word)
        .filter(|&ttl| ttl <= MAX_TTL)
        .ok_or_else(|| TextError::is_not(word, expected))
}

pub(super) fn seconds(word: &[u8]) -> Option<u32> {
    if word.is_empty() {
        return None;
    }
    let mut parts = word.split_inclusive(u8::is_ascii_alphabetic);
    parts.try_fold(0_u32, |total, part| {
        let (last, digits) = part.split_last()?;
        let (digits, unit) = match last.to_ascii_lowercase() {
            b'w' => (digits, 7 * 86_400),
            b'd' => (digits, 86_400),
            b'h' => (digits, 3_600),
            b'm' => (digits, 60),
            b's' => (digits, 1),
            _ => (part, 1),
        };
        total.checked_add(decimal::<u32>(digits)?.checked_mul(unit)?)
    })
}

const DATE_FORMAT: &str = "%Y%m%d%H%M%S";

/// RFC 4034 section 3.2: a date has fourteen digits, and wraps round to 32 bits.
pub(super) fn timestamp(word: &[u8]) -> Option<u32> {
    if word.len() != 14 {
        return decimal(word);
    }
    let date = DateTime::strptime(DATE_FORMAT, word).ok()?;
    Some(Offset::UTC.to_timestamp(date).ok()?.as_second() as u32)
}

pub(super) fn format_timestamp(seconds: u32) -> Option<String> {
    let timestamp = Timestamp::from_second(seconds.into()).ok()?;
    Some(timestamp.strftime(DATE_FORMAT).to_string())
}
