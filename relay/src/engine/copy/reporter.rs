//! Decides when a copy has something new for its shard, and puts that on the shard's queue of reports.

use kampa_kafka::TopicPartition;
use tokio::sync::mpsc;

use crate::{
    engine::{
        encode::PartitionEncoder,
        fetch::PartitionReader,
        produce::CopyWriter,
        report::{Ending, Failures, Progress, Report, UnackedWrite},
    },
    model::offsets::SourceOffset,
};

pub struct Reporter {
    source: TopicPartition,
    /// It is bounded, and never waited for. While it is full, the copy's progress adds up for a later report.
    reports: mpsc::Sender<Report>,
    /// The source's leader epochs that have begun since the last report. A rewind of the reader does not lose these.
    epochs: Vec<(i32, SourceOffset)>,
    /// What the last report said.
    last_unacked: Option<UnackedWrite>,
    last_failures: Failures,
}

impl Reporter {
    pub fn new(source: TopicPartition, reports: mpsc::Sender<Report>) -> Self {
        Self { source, reports, epochs: Vec::new(), last_unacked: None, last_failures: Failures::default() }
    }

    /// Whether the shard has gone, so that the copy must end at once.
    pub fn is_closed(&self) -> bool {
        self.reports.is_closed()
    }

    /// Whether the last report has said that no write is waiting and nothing has failed, and that still holds of the reader.
    pub fn has_reported_rest(&self, reader: &PartitionReader) -> bool {
        self.last_unacked.is_none() && self.last_failures == Failures::default() && reader.failure().is_none()
    }

    pub fn add_epochs(&mut self, epochs: Vec<(i32, SourceOffset)>) {
        self.epochs.extend(epochs);
    }

    /// Sends a report, if there is anything new and the queue has room. Returns whether it did.
    pub fn report(
        &mut self,
        reader: &PartitionReader,
        encoder: &mut PartitionEncoder,
        writer: &mut CopyWriter,
        ending: Option<&Ending>,
    ) -> bool {
        let unacked = writer.oldest_unacked();
        let failures = Failures { read: reader.failure(), write: writer.failure() };
        let has_news = writer.has_reportable_progress()
            || ending.is_some()
            || unacked != self.last_unacked
            || failures != self.last_failures;
        if !has_news {
            return false;
        }
        let Ok(permit) = self.reports.try_reserve() else { return false };
        let progress = Progress {
            epochs: std::mem::take(&mut self.epochs),
            filtered: encoder.take_filtered(),
            ..writer.take_progress()
        };
        permit.send(Report {
            source: self.source.clone(),
            progress,
            oldest_unacked: unacked,
            failures: failures.clone(),
            ending: ending.cloned(),
        });
        self.last_unacked = unacked;
        self.last_failures = failures;
        true
    }
}
