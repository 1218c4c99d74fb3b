//! Samples, and how figures are printed.

use std::fmt;

#[derive(Clone, Default)]
pub struct Samples(Vec<f64>);

impl Samples {
    pub fn push(&mut self, sample: f64) {
        let place = self.0.partition_point(|other| *other < sample);
        self.0.insert(place, sample);
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn median(&self) -> f64 {
        (self.0[(self.count() - 1) / 2] + self.0[self.count() / 2]) / 2.0
    }
}

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut samples = Self::default();
        values.into_iter().for_each(|value| samples.push(value));
        samples
    }
}

/// The median, then the lowest and the highest. A precision applies to each.
impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(0);
        let (median, min, max) = (self.median(), self.0[0], self.0[self.count() - 1]);
        let text = format!("{median:.digits$} ({min:.digits$}-{max:.digits$})");
        write!(f, "{text:width$}", width = f.width().unwrap_or(0))
    }
}

/// Prints one figure divided by another.
pub fn ratio(what: &str, figure: f64, other: f64) {
    println!("{what}: {:.3}", figure / other);
}
