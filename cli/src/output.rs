//! Formats the results of commands as text or JSON, and writes them to stdout. Also makes progress bars.

use std::{io::Write, time::Duration};

use clap::ValueEnum;
use console::{StyledObject, style};
use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use kampa::text::escape_controls;
use kampa_crds::status::Problem;
use serde_json::Value;

use crate::{failure::Failure, log_queue::PROGRESS_BARS};

const BAR_TEMPLATE: &str = "{spinner} {prefix:.bold} {wide_bar:.cyan/blue} {human_pos}/{human_len} offsets, {eta} left";

/// The spaces between two columns of a table.
const COLUMN_GAP: usize = 3;

#[derive(clap::Args)]
#[group(id = "format")]
pub struct OutputArgs {
    /// The format of the result
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    Text,
    Json,
}

impl OutputArgs {
    pub fn is_json(&self) -> bool {
        self.output == Format::Json
    }

    /// Prints either `text` or `json`, as `--output` asks.
    pub fn print(&self, text: &str, json: &Value) -> Result<(), Failure> {
        if self.is_json() { print(&format!("{json:#}\n")) } else { print(text) }
    }
}

/// Writes to stdout. A reader that has closed the pipe, as `head` does, is not a failure.
pub fn print(text: &str) -> Result<(), Failure> {
    print_if_open(text)?;
    Ok(())
}

/// Like [`print`], and returns false if the reader has closed the pipe.
pub fn print_if_open(text: &str) -> Result<bool, Failure> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(Failure::failed(error)),
        written => Ok(written.is_ok()),
    }
}

/// Lines under a heading, or nothing if there are none.
pub fn section(heading: StyledObject<&str>, lines: impl IntoIterator<Item = String>) -> String {
    let lines: String = lines.into_iter().map(|line| format!("  {}\n", escape_controls(&line))).collect();
    if lines.is_empty() { lines } else { format!("\n{}\n{lines}", heading.bold()) }
}

/// A problem as one line, which starts with the topic, partition or group that it is about.
pub fn problem(problem: &Problem) -> String {
    format!("{}{}: {}", problem.subject(), problem.reason, problem.message)
}

/// A number with its noun: "1 topic", "2 topics".
pub fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(number as u64), if number == 1 { "" } else { "s" })
}

/// Formats JSON objects as a table, with a column for each of the fields in `columns`. On a terminal, the headings are
/// bold, and a problem in the column `heldBy` is red.
pub fn table(columns: &[&str], objects: &[Value]) -> String {
    let mut rows: Vec<Vec<String>> = vec![columns.iter().map(|column| heading(column)).collect()];
    for object in objects {
        rows.push(columns.iter().map(|column| cell(&object[column])).collect());
    }
    let width_of = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..columns.len()).map(width_of));
    let mut table = String::new();
    for (row_number, row) in rows.iter().enumerate() {
        for (column, text) in row.iter().enumerate() {
            let mut styled = style(text);
            if row_number == 0 {
                styled = styled.bold();
            } else if columns[column] == "heldBy" && text != "-" {
                styled = styled.red();
            }
            table += &styled.to_string();
            if column + 1 < row.len() {
                table += &" ".repeat(widths[column] + COLUMN_GAP - text.chars().count());
            }
        }
        table.push('\n');
    }
    table
}

/// The heading for a field: `sourceOffset` becomes `SOURCE-OFFSET`.
fn heading(field: &str) -> String {
    let mut heading = String::new();
    for c in field.chars() {
        if c.is_uppercase() {
            heading.push('-');
        }
        heading.push(c.to_ascii_uppercase());
    }
    heading
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text.escape_debug().to_string(),
        other => other.to_string(),
    }
}

/// A progress bar that counts offsets. The bar is drawn only on a terminal.
pub fn progress_bar(name: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(BAR_TEMPLATE).expect("the template is valid");
    let bar = PROGRESS_BARS.add(ProgressBar::no_length().with_style(style).with_prefix(name.to_owned()));
    bar.enable_steady_tick(Duration::from_millis(200));
    bar
}
