//! Positions on Earth (RFC 1876).

use super::error::{Result, TextError};
use super::fields::Fields;
use super::number::decimal;
use super::take::take;

/// Angles are thousandths of a second of arc, counted from this value.
const EQUATOR: i64 = 1 << 31;
const PER_MINUTE: i64 = 60_000;
const PER_DEGREE: i64 = 60 * PER_MINUTE;
/// Altitudes count from 100 km below the reference spheroid.
const ALTITUDE_BASE_CM: i64 = 10_000_000;
/// Size 1 m, horizontal precision 10 km, vertical precision 10 m.
const DEFAULT_SIZES: [u8; 3] = [0x12, 0x16, 0x13];

pub(super) fn parse(fields: &mut Fields, out: &mut Vec<u8>) -> Result<()> {
    let latitude = angle(fields, 90, ["N", "S"])?;
    let longitude = angle(fields, 180, ["E", "W"])?;
    let altitude = fields.read(altitude, "an altitude in metres")?;
    out.push(0);
    for default in DEFAULT_SIZES {
        out.push(match fields.peek() {
            Some(_) => fields.read(size, "a size of up to 90000000 metres")?,
            None => default,
        });
    }
    out.extend(
        [latitude, longitude, altitude]
            .into_iter()
            .flat_map(u32::to_be_bytes),
    );
    Ok(())
}

fn angle(fields: &mut Fields, max_degrees: i64, [positive, negative]: [&str; 2]) -> Result<u32> {
    let at_letter = |fields: &Fields| {
        fields
            .peek()
            .is_some_and(|w| w.is(positive) || w.is(negative))
    };
    let mut angle = i64::from(fields.read(decimal::<u8>, "whole degrees")?) * PER_DEGREE;
    if !at_letter(fields) {
        let minutes = |word| decimal::<i64>(word).filter(|&minutes| minutes < 60);
        angle += fields.read(minutes, "whole minutes below 60")? * PER_MINUTE;
    }
    if !at_letter(fields) {
        let seconds = |word| fixed_point(word, 3).filter(|&seconds| seconds < PER_MINUTE);
        angle += fields.read(seconds, "seconds below 60")?;
    }
    if angle > max_degrees * PER_DEGREE {
        return Err(TextError(format!(
            "the angle is over {max_degrees} degrees"
        )));
    }
    match fields.next() {
        Some(word) if word.is(positive) => Ok((EQUATOR + angle) as u32),
        Some(word) if word.is(negative) => Ok((EQUATOR - angle) as u32),
        _ => Err(TextError(format!("{positive} or {negative} is missing"))),
    }
}

/// A decimal with up to `places` digits after the point, in units of the last place.
fn fixed_point(word: &[u8], places: u32) -> Option<i64> {
    let mut parts = word.splitn(2, |&byte| byte == b'.');
    let whole = i64::from(decimal::<u32>(parts.next()?)?);
    let fraction = parts.next().unwrap_or(b"0");
    let unwritten = places.checked_sub(fraction.len().try_into().ok()?)?;
    Some(whole * 10_i64.pow(places) + decimal::<i64>(fraction)? * 10_i64.pow(unwritten))
}

fn centimetres(word: &[u8]) -> Option<i64> {
    match word {
        [number @ .., b'm' | b'M'] | number => fixed_point(number, 2),
    }
}

fn altitude(word: &[u8]) -> Option<u32> {
    let signed_cm = match word.strip_prefix(b"-") {
        Some(depth) => -centimetres(depth)?,
        None => centimetres(word)?,
    };
    (ALTITUDE_BASE_CM + signed_cm).try_into().ok()
}

/// One digit and a power of ten, rounded down as in the RFC's appendix.
fn size(word: &[u8]) -> Option<u8> {
    let cm = centimetres(word).filter(|&cm| cm <= 9_000_000_000)?;
    let exponent = cm.checked_ilog10().unwrap_or(0);
    Some(((cm / 10_i64.pow(exponent)) as u8) << 4 | exponent as u8)
}

pub(super) fn format(data: &mut &[u8]) -> Option<String> {
    let [_version, sizes @ ..] = take::<4>(data)?;
    let mut number = || take(data).map(|bytes| i64::from(u32::from_be_bytes(bytes)));
    let mut words = vec![
        format_angle(number()? - EQUATOR, ['N', 'S']),
        format_angle(number()? - EQUATOR, ['E', 'W']),
        format_metres(number()? - ALTITUDE_BASE_CM),
    ];
    words.extend(
        sizes.map(|size| format_metres(i64::from(size >> 4) * 10_i64.pow((size & 15).into()))),
    );
    Some(words.join(" "))
}

fn format_angle(signed: i64, letters: [char; 2]) -> String {
    let angle = signed.abs();
    format!(
        "{} {} {}.{:03} {}",
        angle / PER_DEGREE,
        angle / PER_MINUTE % 60,
        angle / 1000 % 60,
        angle % 1000,
        letters[usize::from(signed < 0)]
    )
}

fn format_metres(signed_cm: i64) -> String {
    let sign = if signed_cm < 0 { "-" } else { "" };
    match (signed_cm.abs() / 100, signed_cm.abs() % 100) {
        (metres, 0) => format!("{sign}{metres}m"),
        (metres, cm) => format!("{sign}{metres}.{cm:02}m"),
    }
}
