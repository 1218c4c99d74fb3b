//! Log-log plots, as SVG.

use plotters::prelude::*;

/// Okabe and Ito's colours, which stay distinct for colour-blind readers.
const COLOURS: [RGBColor; 6] = [
    RGBColor(213, 94, 0),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
];

/// A claim's name, and its value for a number of nodes.
pub(super) type Bound = Option<(&'static str, fn(f64) -> f64)>;

pub(super) struct Series {
    name: String,
    /// Nodes, and the measure.
    points: Vec<(f64, f64)>,
}

impl Series {
    pub fn new(name: String, points: impl Iterator<Item = (f64, f64)>) -> Self {
        let points = points.map(|(nodes, y)| (nodes, y.max(1.0))).collect();
        Self { name, points }
    }
}

pub(super) struct Plot<'a> {
    pub title: String,
    pub measure: &'a str,
    pub series: Vec<Series>,
    pub bound: Bound,
}

impl Plot<'_> {
    pub fn svg(&self) -> String {
        let mut svg = String::new();
        let drawn = self.draw(&mut svg);
        drawn.expect("drawing into a string cannot fail");
        svg
    }

    fn draw(&self, svg: &mut String) -> Result<(), Box<dyn std::error::Error>> {
        let sizes = self.series.iter().take(1).flat_map(|series| &series.points);
        let bound = self.bound.map(|(name, bound)| {
            Series::new(name.into(), sizes.map(|&(nodes, _)| (nodes, bound(nodes))))
        });
        let points = self.series.iter().chain(&bound).flat_map(|s| &s.points);
        let span = |values: Vec<f64>, margin: f64| {
            let least = values.iter().copied().reduce(f64::min).unwrap_or(1.0);
            least / margin..values.into_iter().fold(least, f64::max) * margin
        };
        let (nodes, measures) = points.copied().unzip();
        let mut nodes = span(nodes, 1.2);
        // Room for the legend.
        nodes.end *= (nodes.end / nodes.start).powf(0.25);

        let area = SVGBackend::with_string(svg, (760, 480)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, ("sans-serif", 22))
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(64)
            .build_cartesian_2d(nodes.log_scale().base(2.0), span(measures, 2.0).log_scale())?;
        chart
            .configure_mesh()
            .x_desc("Nodes")
            .y_desc(self.measure)
            .x_labels(14)
            .x_label_formatter(&|nodes| format!("{nodes:.0}"))
            .y_label_formatter(&|value| abbreviated(*value))
            .label_style(("sans-serif", 15))
            .light_line_style(TRANSPARENT)
            .draw()?;
        let measured = self.series.iter().zip(COLOURS.into_iter().cycle());
        let measured = measured.map(|(series, colour)| (series, colour.stroke_width(2), 3));
        let claimed = bound
            .iter()
            .map(|series| (series, BLACK.stroke_width(1), 0));
        for (series, style, point_size) in measured.chain(claimed) {
            let line = LineSeries::new(series.points.clone(), style.filled());
            chart
                .draw_series(line.point_size(point_size))?
                .label(&series.name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperRight)
            .label_font(("sans-serif", 15))
            .background_style(WHITE.mix(0.85))
            .draw()?;
        Ok(area.present()?)
    }
}

fn abbreviated(value: f64) -> String {
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let unit = units.into_iter().find(|(size, _)| value >= size * 0.999);
    let (size, suffix) = unit.unwrap_or((1.0, ""));
    format!("{:.0}{suffix}", value / size)
}
