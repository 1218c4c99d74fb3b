//! Checks of the arguments that the `sim` commands share.

use clap::builder::RangedU64ValueParser;
use clap::error::ErrorKind;

pub(super) fn count(least: usize, most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least as u64..=most as u64)
}

pub(super) fn chance(text: &str) -> Result<f64, &'static str> {
    let chance = text.parse().ok().filter(|p| (0.0..=1.0).contains(p));
    chance.ok_or("give a number from 0 to 1, such as 0.1 for 10%")
}

pub(super) fn require(is_right: bool, complaint: &str) {
    if !is_right {
        clap::Error::raw(ErrorKind::ValueValidation, format!("{complaint}\n")).exit();
    }
}
