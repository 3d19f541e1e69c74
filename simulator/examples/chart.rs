//! Draws the chart of the parameters page: `cargo run --release --example chart > docs/gap.svg`.

use std::error::Error;
use std::io::Write;

use butterfly_sim::Estimate;
use butterfly_sim::protocol_machine::{Builder, Parameters, Protocol};
use plotters::prelude::*;

const PARTIES: u32 = 64;
const CORRUPT: u32 = 16;
const PER_DIAGNOSTIC: u32 = 16;
const HEIGHTS: std::ops::RangeInclusive<u32> = 0..=10;

/// A name, a colour, and the setting for each height of the tree.
type Series<'a> = (&'a str, RGBColor, &'a dyn Fn(u32) -> Builder);

/// The estimate, with the same number of checkpoints in each diagnostic.
fn gap(builder: Builder) -> Result<f64, Box<dyn Error>> {
    let bare = builder
        .epoch_rounds(8)
        .iterations(2)
        .threshold(3)
        .checkpoints(0)
        .build()?;
    let rate = if bare.protocol() == Protocol::Plain {
        0
    } else {
        PER_DIAGNOSTIC
    };
    let parameters = bare
        .to_builder()
        .checkpoints(rate * bare.diagnostics())
        .build()?;
    Ok(Estimate::new(&parameters, CORRUPT).gap())
}

fn main() -> Result<(), Box<dyn Error>> {
    let baseline = |protocol| move |_height: u32| Parameters::builder(protocol, PARTIES);
    let butterfly = |twins| {
        move |height: u32| {
            Parameters::builder(Protocol::Butterfly, PARTIES)
                .merging(1 << height)
                .twins(twins)
        }
    };
    let series: [Series<'_>; 4] = [
        (
            "plain (always one onion)",
            RGBColor(90, 90, 90),
            &baseline(Protocol::Plain),
        ),
        (
            "checkpoint (always one onion)",
            RGBColor(230, 159, 0),
            &baseline(Protocol::Checkpoint),
        ),
        (
            "butterfly, as in the paper",
            RGBColor(213, 94, 0),
            &butterfly(0),
        ),
        (
            "butterfly, with 16 twins",
            RGBColor(0, 114, 178),
            &butterfly(PER_DIAGNOSTIC),
        ),
    ];

    let mut svg = String::new();
    {
        let canvas = SVGBackend::with_string(&mut svg, (760, 480)).into_drawing_area();
        canvas.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&canvas)
            .caption(
                "Estimated delivery gap: 64 parties, 16 corrupt",
                ("sans-serif", 22),
            )
            .margin(20)
            .x_label_area_size(50)
            .y_label_area_size(70)
            .build_cartesian_2d(0..*HEIGHTS.end(), -12.0..0.3)?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .x_labels(11)
            .label_style(("sans-serif", 16))
            .x_label_formatter(&|height| (1u32 << height).to_string())
            .y_label_formatter(&|exponent| format!("{:.0e}", 10f64.powf(*exponent)))
            .x_desc("merging onions per message")
            .y_desc("gap (lower is better)")
            .draw()?;
        for (name, colour, setting) in series {
            let points = HEIGHTS.map(|height| Ok((height, gap(setting(height))?.log10())));
            let points = points.collect::<Result<Vec<_>, Box<dyn Error>>>()?;
            let style = colour.stroke_width(3);
            chart
                .draw_series(LineSeries::new(points, style))?
                .label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::LowerLeft)
            .label_font(("sans-serif", 16))
            .background_style(WHITE)
            .draw()?;
        canvas.present()?;
    }
    Ok(std::io::stdout().write_all(svg.as_bytes())?)
}
