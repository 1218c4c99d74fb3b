//! A scenario's numbers, and their limits.

use std::ops::RangeInclusive;

use serde::Deserialize;

use crate::{Links, Network, RadioSettings, Uplink};

const HOUR_MS: f64 = 3_600_000.0;
const YEAR_SECONDS: f64 = 366.0 * 86_400.0;
/// Each move looks at every pair.
pub(super) const MAX_RADIOS: usize = 2000;

/// What is left out stays as it was.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkSettings {
    /// The least and the most.
    delay_ms: Option<[u64; 2]>,
    loss: Option<f64>,
    duplication: Option<f64>,
    reordering: Option<f64>,
    reorder_ms: Option<u64>,
    mtu_bytes: Option<usize>,
    /// Zero is unlimited.
    bits_per_second: Option<u64>,
}

pub(super) fn within(key: &str, value: f64, range: RangeInclusive<f64>) -> Result<f64, String> {
    let (least, most) = (range.start(), range.end());
    let complaint = || format!("{key} must be from {least} to {most}, not {value}");
    range
        .contains(&value)
        .then_some(value)
        .ok_or_else(complaint)
}

pub(super) fn duration_ms(key: &str, seconds: f64) -> Result<u64, String> {
    Ok((within(key, seconds, 0.0..=YEAR_SECONDS)? * 1000.0).round() as u64)
}

impl LinkSettings {
    pub(super) fn apply(&self, links: &mut Links) -> Result<(), String> {
        for (key, given, chance) in [
            ("loss", self.loss, &mut links.loss),
            ("duplication", self.duplication, &mut links.duplication),
            ("reordering", self.reordering, &mut links.reordering),
        ] {
            *chance = within(key, given.unwrap_or(*chance), 0.0..=1.0)?;
        }
        if let Some([least, most]) = self.delay_ms {
            within("the least delay_ms", least as f64, 0.0..=HOUR_MS)?;
            within("the most delay_ms", most as f64, least as f64..=HOUR_MS)?;
            links.delay_ms = least..=most;
        }
        let reorder_ms = self.reorder_ms.unwrap_or(links.reorder_ms);
        links.reorder_ms = within("reorder_ms", reorder_ms as f64, 0.0..=HOUR_MS)? as u64;
        links.mtu_bytes = self.mtu_bytes.unwrap_or(links.mtu_bytes);
        if let Some(bits_per_second) = self.bits_per_second {
            links.uplink = (bits_per_second > 0).then_some(Uplink {
                bits_per_second,
                queue_ms: 2000,
            });
        }
        Ok(())
    }
}

pub(super) fn set_radio(network: &mut Network, radio: RadioSettings) -> Result<(), String> {
    within("field_m", radio.field_m, 1.0..=1e7)?;
    within("range_m", radio.range_m, 0.0..=1e8)?;
    within("speed_m_per_s", radio.speed_m_per_s, 0.0..=1e4)?;
    let radios = network.hosts().len() as f64;
    within("the number of radios", radios, 1.0..=MAX_RADIOS as f64)?;
    network.set_radio(radio);
    Ok(())
}
