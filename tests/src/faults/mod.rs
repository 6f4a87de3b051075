//! The fault suite: both lanes in both modes, at once, under seeded random faults. docs/proof.md has the method.
//!
//! `plan` draws the faults, and `harm` and `losses` cause them. `load` writes numbers and `groups` moves groups on the
//! source. `reader` follows both clusters into a `tally` for each partition, from which `report` is made.

mod bed;
mod coordinators;
mod fleet;
mod groups;
mod harm;
mod load;
mod losses;
mod pace;
mod plan;
mod reader;
mod report;
mod tally;

use std::{
    env,
    str::FromStr,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use bed::Bed;
use pace::say;
pub use plan::Fault;
use plan::Plan;
pub use report::Report;

/// How long a run is, and what it draws from.
#[derive(Clone, Debug)]
pub struct Options {
    pub seed: u64,
    /// Faults go on until there have been this many, and this many records over all bridges.
    pub faults: usize,
    pub records: i64,
    /// Records a second, over all bridges.
    pub rate: i64,
    /// Shortens the relays' session, and the longest faults.
    pub brief: bool,
    /// Only the bridges whose names contain this.
    pub only: String,
}

impl Options {
    /// Each kind of fault once.
    pub fn short() -> Result<Self> {
        let (seed, only) = (variable("KAMPA_SEED", 1)?, variable("KAMPA_SOAK_ONLY", String::new())?);
        Ok(Self { seed, faults: Fault::all().len(), records: 0, rate: 1000, brief: true, only })
    }

    pub fn soak() -> Result<Self> {
        let (faults, records) = (variable("KAMPA_SOAK_FAULTS", 200)?, variable("KAMPA_SOAK_RECORDS", 20_000_000)?);
        // So the records are written by the time that the faults are done, if those take 7 s each.
        let rate = (records / (7 * faults.max(1) as i64)).clamp(1000, 100_000);
        let seed = variable("KAMPA_SEED", fastrand::u32(..).into())?;
        Ok(Self { seed, faults, records, rate, brief: false, ..Self::short()? })
    }
}

fn variable<T: FromStr>(name: &str, default: T) -> Result<T> {
    env::var(name).map_or(Ok(default), |text| text.parse().ok().with_context(|| format!("{name} is not a number")))
}

/// Runs the suite. An error means that it could not begin; what goes wrong later is in the report.
pub fn run(options: &Options) -> Result<Report> {
    say(format!("KAMPA_SEED={}", options.seed));
    let (mut bed, mut report) = (Bed::start(options)?, Report::new(options.seed));
    let begun = Instant::now();
    let outcome = torment(&mut bed, options, &mut report).and_then(|()| bed.finish());
    if let Err(error) = &outcome {
        report.failures.push(format!("{error:#}\n{}", bed.statuses()));
    }
    report.duration = begun.elapsed();
    bed.judge(&mut report, outcome.is_ok());
    Ok(report)
}

fn torment(bed: &mut Bed, options: &Options, report: &mut Report) -> Result<()> {
    let mut plan = Plan::new(options.seed, options.brief);
    while report.fault_count() < options.faults || bed.load.total() < options.records {
        let (step, begun) = (plan.draw(), Instant::now());
        let name = format!("fault {}: {step}", report.fault_count() + 1);
        say(&name);
        harm::cause(bed, &step).and_then(|()| if step.hasty { Ok(()) } else { bed.recover() }).context(name)?;
        report.count(step.fault, begun.elapsed());
        if step.with_crash {
            // Its time is the other fault's.
            report.count(Fault::KillRelay, Duration::ZERO);
        }
    }
    Ok(())
}
