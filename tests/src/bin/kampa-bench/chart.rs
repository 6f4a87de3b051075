//! Draws the backlogs' results as an SVG bar chart, with throughput on the left and CPU cost on the right. No I/O.

use crate::{backlog::Row, contender::Contender, copy::Outcome, table::figure};

const LINE_HEIGHT: usize = 16;
const MAX_BAR_WIDTH: f64 = 260.0;

/// One column of bars.
struct Panel {
    title: &'static str,
    /// The left edge, in pixels.
    x: f64,
    value: fn(&Outcome) -> f64,
}

const PANELS: [Panel; 2] = [
    Panel { title: "MB/s (more is better)", x: 160.0, value: |outcome| outcome.megabytes_a_second },
    Panel { title: "CPU seconds per GB (less is better)", x: 490.0, value: |outcome| outcome.cpu_seconds_a_gigabyte },
];

/// Kampa's lanes are two blues, and other tools are grey.
fn colour(contender: &Contender) -> &'static str {
    if contender.is_record_lane() {
        "#7ab8d3"
    } else if contender.is_kampa() {
        "#0b6e99"
    } else {
        "#a6a6a6"
    }
}

pub fn draw(rows: &[Row]) -> String {
    let text =
        |x: f64, y: usize, style: &str, text: &str| format!("<text x=\"{x:.0}\" y=\"{y}\"{style}>{text}</text>\n");
    let bold = " font-weight=\"bold\"";
    let mut y = LINE_HEIGHT + 4;
    let mut body: String = PANELS.iter().map(|panel| text(panel.x, y, bold, panel.title)).collect();
    for Row { name, outcomes } in rows {
        y += LINE_HEIGHT + 8;
        body += &text(8.0, y, bold, name);
        for (contender, outcome) in outcomes {
            y += LINE_HEIGHT;
            body += &text(152.0, y, " text-anchor=\"end\"", &contender.name());
            let colour = colour(contender);
            for Panel { x, value, .. } in PANELS {
                // Each backlog has its own scale.
                let width =
                    MAX_BAR_WIDTH * value(outcome) / outcomes.iter().map(|(_, other)| value(other)).fold(0.0, f64::max);
                body += &format!(
                    "<rect x=\"{x}\" y=\"{}\" width=\"{width:.1}\" height=\"12\" fill=\"{colour}\"/>\n",
                    y - 10
                );
                body += &text(x + width + 5.0, y, "", &figure(value(outcome)));
            }
        }
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"800\" height=\"{}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n",
        y + LINE_HEIGHT
    )
}
