//! Formats results as Markdown tables. No I/O.

pub struct Table {
    text: String,
    columns: usize,
}

impl Table {
    pub fn new(headings: &[&str]) -> Self {
        let columns = headings.len();
        Self { text: format!("| {} |\n|{}\n", headings.join(" | "), "---|".repeat(columns)), columns }
    }

    /// Adds a row. Missing cells at its end are left empty.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        let mut cells: Vec<String> = cells.into_iter().collect();
        cells.resize(self.columns, String::new());
        self.text += &format!("| {} |\n", cells.join(" | "));
    }

    /// Adds a row of `names`, followed by the figures or by the reason why there are none.
    pub fn row_or_failure(
        &mut self,
        names: impl IntoIterator<Item = String>,
        figures: Result<impl IntoIterator<Item = String>, String>,
    ) {
        match figures {
            Ok(figures) => self.row(names.into_iter().chain(figures)),
            Err(failure) => self.row(names.into_iter().chain([failure])),
        }
    }

    pub fn end(self) -> String {
        self.text + "\n"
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

/// Formats a number of cores, of which an idle process uses a few thousandths.
pub fn cores(value: f64) -> String {
    format!("{value:.3}")
}
