//! How results are written.

use std::{io::Write, time::Duration};

use clap::ValueEnum;
use console::{StyledObject, style};
use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use kampa::plain;
use kampa_crds::status::Problem;
use serde_json::Value;

use crate::{Failure, log_queue::BARS};

const BAR: &str = "{spinner} {prefix:.bold} {wide_bar:.cyan/blue} {human_pos}/{human_len} offsets, {eta} left";

#[derive(clap::Args)]
#[group(id = "format")]
pub struct Args {
    /// How the result is written
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Args {
    pub fn is_json(&self) -> bool {
        self.output == Format::Json
    }

    /// Writes a result in the chosen one of its two forms.
    pub fn print(&self, text: &str, json: &Value) -> Result<(), Failure> {
        if self.is_json() { print(&format!("{json:#}\n")) } else { print(text) }
    }
}

/// Writes a result. A reader that has had enough, such as `head`, is no failure.
pub fn print(text: &str) -> Result<(), Failure> {
    offer(text).map(drop)
}

/// The same, and returns whether the reader is still there.
pub fn offer(text: &str) -> Result<bool, Failure> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(Failure::failed(error)),
        written => Ok(written.is_ok()),
    }
}

/// Lines under a heading, or nothing if there are none.
pub fn section(heading: StyledObject<&str>, lines: impl IntoIterator<Item = String>) -> String {
    let lines: String = lines.into_iter().map(|line| format!("  {}\n", plain(&line))).collect();
    if lines.is_empty() { lines } else { format!("\n{}\n{lines}", heading.bold()) }
}

/// A problem in one line, after what it is about.
pub fn problem(problem: &Problem) -> String {
    format!("{}{}: {}", problem.subject(), problem.reason, problem.message)
}

/// "1 topic", "2 topics".
pub fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(number as u64), if number == 1 { "" } else { "s" })
}

/// Objects as aligned rows, under their fields' names. On a terminal those are bold, and what holds a row is red.
pub fn table(columns: &[&str], objects: &[Value]) -> String {
    let cell = |value: &Value| match value {
        Value::Null => "-".into(),
        Value::String(text) => text.escape_debug().to_string(),
        other => other.to_string(),
    };
    let heading = |column: &&str| {
        column
            .chars()
            .flat_map(|c| c.is_uppercase().then_some('-').into_iter().chain([c.to_ascii_uppercase()]))
            .collect()
    };
    let mut rows: Vec<Vec<String>> = vec![columns.iter().map(heading).collect()];
    rows.extend(objects.iter().map(|object| columns.iter().map(|column| cell(&object[column])).collect()));
    let widths: Vec<usize> =
        (0..columns.len()).map(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0)).collect();
    let line = |(number, row): (usize, &Vec<String>)| {
        let cell = |(at, text): (usize, &String)| {
            let gap = if at + 1 < row.len() { widths[at] + 3 - text.chars().count() } else { 0 };
            let shown = match style(text) {
                heading if number == 0 => heading.bold(),
                trouble if columns[at] == "heldBy" && text != "-" => trouble.red(),
                other => other,
            };
            format!("{shown}{:gap$}", "")
        };
        String::from_iter(row.iter().enumerate().map(cell)) + "\n"
    };
    rows.iter().enumerate().map(line).collect()
}

/// A progress bar over offsets. It is drawn only on a terminal.
pub fn bar(name: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(BAR).expect("the template is valid");
    let bar = BARS.add(ProgressBar::no_length().with_style(style).with_prefix(name.to_owned()));
    bar.enable_steady_tick(Duration::from_millis(200));
    bar
}
