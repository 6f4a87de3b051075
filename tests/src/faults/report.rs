//! The results of a run, and their format as Markdown tables. No I/O.

use std::{collections::BTreeMap, fmt, time::Duration};

use super::{Fault, audit::Defects, groups::Verdict};

/// One bridge's figures.
#[derive(Default)]
pub(super) struct Row {
    pub lane: &'static str,
    pub delivery: &'static str,
    pub records: i64,
    pub defects: Defects,
    /// How many records are at another offset than on the source, if the bridge is to keep them identical.
    pub shifted: Option<i64>,
    pub commits: usize,
    pub ahead: usize,
    pub inexact: usize,
}

impl Row {
    pub fn count(&mut self, verdict: Verdict) {
        self.commits += 1;
        match verdict {
            Verdict::Correct => {}
            Verdict::Ahead => self.ahead += 1,
            Verdict::Inexact => self.inexact += 1,
        }
    }
}

/// The results of a run. `Display` prints them as Markdown.
#[derive(Default)]
pub struct Report {
    seed: u64,
    pub(super) duration: Duration,
    pub(super) rows: Vec<Row>,
    /// How long each fault took, with the recovery from it if that was awaited.
    pub faults: BTreeMap<Fault, Vec<Duration>>,
    /// The repeats and shifts that faults other than a crash have caused, and that the relays have reported.
    pub deviations: Vec<String>,
    /// Every violated guarantee, and any wait that timed out. The run has passed if there is none.
    pub failures: Vec<String>,
}

impl Report {
    pub(super) fn new(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }

    pub(super) fn count(&mut self, fault: Fault, took: Duration) {
        self.faults.entry(fault).or_default().push(took);
    }

    pub(super) fn fault_count(&self) -> usize {
        self.faults.values().map(Vec::len).sum()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let records = self.rows.iter().map(|row| row.records).sum::<i64>();
        let seconds = self.duration.as_secs();
        writeln!(
            f,
            "Seed {}: {} faults and {records} records, summed over the bridges, in {} min {} s.\n",
            self.seed,
            self.fault_count(),
            seconds / 60,
            seconds % 60
        )?;
        writeln!(
            f,
            "| Lane | Delivery | Records | Missing | Repeated | Out of order | Aborted | Stray | Shifted | Group commits | \
             Ahead | Inexact |\n|{}",
            "---|".repeat(12)
        )?;
        for Row { lane, delivery, records, defects, shifted, commits, ahead, inexact } in &self.rows {
            let Defects { missing, repeated, reordered, aborted, stray } = defects;
            let delivery = if shifted.is_some() { "Identical offsets" } else { delivery };
            let shifted = shifted.map(|records| records.to_string()).unwrap_or_default();
            writeln!(
                f,
                "| {lane} | {delivery} | {records} | {missing} | {repeated} | {reordered} | {aborted} | {stray} | \
                 {shifted} | {commits} | {ahead} | {inexact} |"
            )?;
        }
        writeln!(f, "\n| Fault | Count | Longest, with recovery |\n|---|---|---|")?;
        for (fault, times) in &self.faults {
            let longest = times.iter().max().map_or(0.0, Duration::as_secs_f64);
            writeln!(f, "| {fault} | {} | {longest:.0} s |", times.len())?;
        }
        self.deviations.iter().try_for_each(|deviation| writeln!(f, "\nReported: {deviation}"))?;
        self.failures.iter().try_for_each(|failure| writeln!(f, "\nFAILED: {failure}"))
    }
}
