//! How a job tells its shard what is new.

use kampa_kafka::TopicPartition;
use tokio::sync::mpsc;

use super::{Ending, Failures, Progress, Report, UnackedWrite};

pub struct Outbox {
    source: TopicPartition,
    reports: mpsc::Sender<Report>,
    waiting: Option<UnackedWrite>,
    failures: Failures,
}

impl Outbox {
    pub fn new(source: TopicPartition, reports: mpsc::Sender<Report>) -> Self {
        Self { source, reports, waiting: None, failures: Failures::default() }
    }

    /// Whether the shard has gone, so that the job must end at once.
    pub fn is_closed(&self) -> bool {
        self.reports.is_closed()
    }

    /// Reports what is new, if the shard has room for it. Returns whether that was the job's last report.
    pub fn send(
        &mut self,
        progress: &mut Progress,
        waiting: Option<UnackedWrite>,
        failures: Failures,
        ending: Option<&Ending>,
    ) -> bool {
        let has_progress = progress.position.is_some() || progress.markers > 0 || progress.producer.is_some();
        if !has_progress && ending.is_none() && waiting == self.waiting && failures == self.failures {
            return false;
        }
        let Ok(permit) = self.reports.try_reserve() else { return false };
        let (source, progress) = (self.source.clone(), std::mem::take(progress));
        permit.send(Report { source, progress, waiting, failures: failures.clone(), ending: ending.cloned() });
        self.waiting = waiting;
        self.failures = failures;
        ending.is_some()
    }
}
