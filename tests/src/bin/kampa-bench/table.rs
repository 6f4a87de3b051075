//! Formats results as Markdown tables. No I/O.

pub struct Table(String);

impl Table {
    pub fn new(headings: &[&str]) -> Self {
        Self(format!("| {} |\n|{}\n", headings.join(" | "), "---|".repeat(headings.len())))
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.0 += &format!("| {} |\n", cells.into_iter().collect::<Vec<_>>().join(" | "));
    }

    pub fn end(self) -> String {
        self.0 + "\n"
    }
}

/// Formats a number with two decimals below 1, one below 10, and none from there on.
pub fn figure(value: f64) -> String {
    let decimals = if value < 1.0 {
        2
    } else if value < 10.0 {
        1
    } else {
        0
    };
    format!("{value:.decimals$}")
}
