//! How a job tells its shard what is new.

use kampa_kafka::TopicPartition;
use tokio::sync::mpsc;

use super::{Ending, Progress, Report, Waiting};

pub struct Outbox {
    source: TopicPartition,
    reports: mpsc::Sender<Report>,
    waiting: Option<Waiting>,
}

impl Outbox {
    pub fn new(source: TopicPartition, reports: mpsc::Sender<Report>) -> Self {
        Self { source, reports, waiting: None }
    }

    /// Whether the shard has gone, so that the job must end at once.
    pub fn is_closed(&self) -> bool {
        self.reports.is_closed()
    }

    /// Reports what is new, if the shard has room for it. Returns whether that was the job's last report.
    pub fn send(&mut self, progress: &mut Progress, waiting: Option<Waiting>, ending: Option<&Ending>) -> bool {
        if progress.position.is_none() && progress.markers == 0 && ending.is_none() && waiting == self.waiting {
            return false;
        }
        let Ok(permit) = self.reports.try_reserve() else { return false };
        let (source, progress) = (self.source.clone(), std::mem::take(progress));
        permit.send(Report { source, progress, waiting, ending: ending.cloned() });
        self.waiting = waiting;
        ending.is_some()
    }
}
