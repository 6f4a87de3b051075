//! Finds out which faults have repeated records or shifted identical offsets, and checks that the relays report each of
//! them. A relay's crash may do neither.

use std::{collections::BTreeMap, ops::Range};

use anyhow::{Result, ensure};
use kampa_crds::Reason;
use kampa_kafka::TopicPartition;

use super::{
    Report,
    audit::PartitionAudit,
    deployment::Deployment,
    load::PARTITIONS,
    plan::{Fault, Step},
    suite::Suite,
    tasks::{log_line, wait},
};

/// What a partition's copy has so far.
#[derive(Clone, Debug, Default)]
struct Deviation {
    repeated: i64,
    /// Offsets on the source.
    shifted: Vec<Range<i64>>,
    /// How often the distance from a record to its copy has grown. A shift lasts until gaps absorb it, so records can be
    /// shifted long after its cause.
    shifts: usize,
}

impl Deviation {
    fn shifted_records(&self) -> i64 {
        self.shifted.iter().map(|offsets| offsets.end - offsets.start).sum()
    }
}

#[derive(Default)]
pub struct Deviations {
    /// The faults since the last check.
    steps: Vec<Step>,
    known: BTreeMap<TopicPartition, Deviation>,
}

impl Deviations {
    pub fn add_fault(&mut self, step: &Step) {
        self.steps.push(step.clone());
    }

    /// Puts what is new down to the faults since the last check. The bridges must have recovered from them.
    pub fn check(&mut self, suite: &Suite, report: &mut Report) -> Result<()> {
        let steps = std::mem::take(&mut self.steps);
        let had_crash = steps.iter().any(|step| step.fault == Fault::KillRelay || step.with_crash);
        for deployment in suite.deployments.iter().filter(|deployment| !deployment.uses_transactions()) {
            for topic in deployment.load_topics() {
                for partition in (0..PARTITIONS).map(|partition| TopicPartition::new(topic.as_str(), partition)) {
                    let now = measure(suite, deployment, &partition);
                    let before = self.known.insert(partition.clone(), now.clone()).unwrap_or_default();
                    if now.repeated == before.repeated && now.shifts == before.shifts {
                        continue;
                    }
                    let line = format!(
                        "{partition}: {} repeated and {} shifted, after: {}",
                        now.repeated - before.repeated,
                        now.shifted_records() - before.shifted_records(),
                        Vec::from_iter(steps.iter().map(Step::to_string)).join("; ")
                    );
                    log_line(&line);
                    (if had_crash { &mut report.failures } else { &mut report.deviations }).push(line);
                    wait("the relays to report that", || check_reported(deployment, &partition, &now))?;
                }
            }
        }
        Ok(())
    }
}

fn measure(suite: &Suite, deployment: &Deployment, TopicPartition { topic, partition }: &TopicPartition) -> Deviation {
    let original = suite.originals.audits.inspect(topic, *partition, PartitionAudit::clone);
    suite.copies.audits.inspect(topic, *partition, |copy| {
        let (shifted, shifts) =
            if deployment.keeps_offsets { copy.shifted_from(&original) } else { Default::default() };
        Deviation { repeated: copy.defects(0).repeated, shifted, shifts }
    })
}

/// Fails unless status has a problem for each kind of deviation, and the checkpoint from which it is made covers them all.
fn check_reported(deployment: &Deployment, partition: &TopicPartition, deviation: &Deviation) -> Result<()> {
    let checkpoint = deployment.bridge.checkpoints().remove(partition);
    let repeats = checkpoint.iter().flat_map(|checkpoint| &checkpoint.target_log.repeated);
    let repeated: i64 = repeats.map(|offsets| offsets.end - offsets.start).sum();
    ensure!(
        repeated >= deviation.repeated,
        "{partition} has {repeated} of {} repeats in its checkpoint",
        deviation.repeated
    );
    let shifted =
        checkpoint.and_then(|checkpoint| checkpoint.alignment).map(|alignment| alignment.shifted).unwrap_or_default();
    for offsets in &deviation.shifted {
        let is_known = shifted.iter().any(|known| known.start.0 <= offsets.start && offsets.end <= known.end.0);
        ensure!(is_known, "{offsets:?} of {partition} are shifted, and its checkpoint has {shifted:?}");
    }
    for (reason, has_any) in [(Reason::RecordsRepeated, repeated > 0), (Reason::OffsetsShifted, !shifted.is_empty())] {
        ensure!(!has_any || deployment.reports_for(&partition.topic, reason), "status has no {reason} for {partition}");
    }
    Ok(())
}
