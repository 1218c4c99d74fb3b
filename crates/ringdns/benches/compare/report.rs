//! Samples, and figures beside their targets.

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

    pub fn max(&self) -> f64 {
        self.0[self.count() - 1]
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
        let (median, min, max) = (self.median(), self.0[0], self.max());
        let text = format!("{median:.digits$} ({min:.digits$}-{max:.digits$})");
        write!(f, "{text:width$}", width = f.width().unwrap_or(0))
    }
}

pub fn at_least(what: &str, figure: f64, target: f64) {
    judge(
        what,
        figure,
        &format!("at least {target}"),
        figure >= target,
    );
}

pub fn at_most(what: &str, figure: f64, target: f64) {
    judge(what, figure, &format!("at most {target}"), figure <= target);
}

fn judge(what: &str, figure: f64, target: &str, is_met: bool) {
    let verdict = if is_met { "met   " } else { "MISSED" };
    println!("{verdict} {what}: {figure:.3} (target: {target})");
}
