//! The fault suite: five bridges, one for each lane and delivery mode and one with identical offsets, copy under seeded
//! random faults. docs/internals/proof.md has the method.
//!
//! `suite` holds a run's clusters and bridges, and each `deployment` is one bridge with its two relays. `plan` draws
//! the faults, and `inject` and `losses` cause them. On the source, `load` writes numbered records and `groups` commits
//! offsets. `reader` consumes both clusters into an `audit` of each partition, from which the `report` is made.
//! `deviations` finds the faults that have repeated a record or shifted an offset.

mod audit;
mod coordinators;
mod deployment;
mod deviations;
mod groups;
mod inject;
mod load;
mod loss_topics;
mod losses;
mod plan;
mod reader;
mod report;
mod suite;
mod tasks;

use std::{
    env,
    str::FromStr,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use deviations::Deviations;
pub use plan::Fault;
use plan::Plan;
pub use report::Report;
use suite::Suite;
use tasks::log_line;

/// The size of a run, and the seed of its faults.
#[derive(Clone, Debug)]
pub struct Options {
    pub seed: u64,
    /// A run goes on until it has injected this many faults and written `records` records.
    pub faults: usize,
    /// The least number of records to write, over all bridges.
    pub records: i64,
    /// Records a second, over all bridges.
    pub rate: i64,
    /// Whether the relays' session timeout and the longest faults are shortened.
    pub brief: bool,
    /// Only the bridges whose names contain this text are run.
    pub only: String,
}

impl Options {
    /// The options of the test run, which has each kind of fault once.
    pub fn short() -> Result<Self> {
        let seed = variable("KAMPA_SEED", 1)?;
        let only = variable("KAMPA_SOAK_ONLY", String::new())?;
        Ok(Self { seed, faults: Fault::all().len(), records: 0, rate: 1000, brief: true, only })
    }

    /// The options of `make soak`, which `KAMPA_SOAK_FAULTS` and `KAMPA_SOAK_RECORDS` can change.
    pub fn soak() -> Result<Self> {
        let faults = variable("KAMPA_SOAK_FAULTS", 200)?;
        let records = variable("KAMPA_SOAK_RECORDS", 20_000_000)?;
        // At this rate the last record is written with the last fault, if a fault takes 7 s.
        let rate = (records / (7 * faults.max(1) as i64)).clamp(1000, 100_000);
        let seed = variable("KAMPA_SEED", fastrand::u32(..).into())?;
        Ok(Self { seed, faults, records, rate, brief: false, ..Self::short()? })
    }
}

fn variable<T: FromStr>(name: &str, default: T) -> Result<T> {
    env::var(name).map_or(Ok(default), |text| text.parse().ok().with_context(|| format!("{name} is not a number")))
}

/// Runs the suite. An error means that the run could not start. Any later failure is in the report.
pub fn run(options: &Options) -> Result<Report> {
    log_line(format!("KAMPA_SEED={}", options.seed));
    let mut suite = Suite::start(options)?;
    let mut report = Report::new(options.seed);
    let begun = Instant::now();
    let outcome = inject_faults(&mut suite, options, &mut report).and_then(|()| suite.finish());
    if let Err(error) = &outcome {
        report.failures.push(format!("{error:#}\n{}", suite.statuses()));
    }
    report.duration = begun.elapsed();
    suite.judge(&mut report, outcome.is_ok());
    Ok(report)
}

fn inject_faults(suite: &mut Suite, options: &Options, report: &mut Report) -> Result<()> {
    let mut plan = Plan::new(options.seed, options.brief);
    let mut deviations = Deviations::default();
    while report.fault_count() < options.faults || suite.load.total() < options.records {
        let step = plan.draw();
        let begun = Instant::now();
        let name = format!("fault {}: {step}", report.fault_count() + 1);
        log_line(&name);
        inject::cause(suite, &step)
            .and_then(|()| if step.skips_recovery { Ok(()) } else { suite.recover() })
            .context(name)?;
        report.count(step.fault, begun.elapsed());
        deviations.add_fault(&step);
        if suite.recovered {
            deviations.check(suite, report)?;
        }
        if step.with_crash {
            // The crash happened during the other fault, whose duration includes it.
            report.count(Fault::KillRelay, Duration::ZERO);
        }
    }
    suite.stop_load()?;
    deviations.check(suite, report)
}
