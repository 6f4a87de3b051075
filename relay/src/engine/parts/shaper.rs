//! Decides what becomes of each record that a flow opens.

use kampa_crds::Reason;
use kampa_kafka::batch::Record;
use kampa_pipeline::{Failure, Line, Output, Outputs, Stop, Want};

use crate::model::{clock::Now, offsets::SourceOffset, problem::Problem, topic_limits::TopicLimits};

/// After the broker refused a batch, its records are sent in ever smaller parts until one is refused alone.
#[derive(Clone, Debug)]
pub struct Search {
    pub from: SourceOffset,
    pub until: SourceOffset,
    /// How many source records a part has.
    pub records: usize,
    /// Why the record at `until` was refused, once it has been alone.
    pub verdict: Option<Problem>,
}

/// Why a record is not written.
pub enum Obstacle {
    Refused(Problem),
    Held(Problem),
    Wants(Want),
}

#[derive(Default)]
pub struct Shaper {
    /// Absent if records stay as they are.
    pub line: Option<Line>,
    pub search: Option<Search>,
    /// How many records the line has made nothing of. One that is read again does not count again.
    pub dropped: u64,
    counted: SourceOffset,
}

pub fn problem(Failure { reason, message }: Failure) -> Problem {
    if reason == Reason::RegistryUnavailable {
        Problem::waiting(reason, message)
    } else {
        Problem::held(reason, message)
    }
}

impl Shaper {
    pub fn new(line: Option<Line>, search: Option<Search>) -> Self {
        Self { line, search, ..Self::default() }
    }

    /// The records to write for one of the source. Without a line, that is itself, for this partition.
    pub fn shape<'a>(
        &mut self,
        record: Record<'a>,
        (partition, limits): (i32, &TopicLimits),
        now: Now,
        outputs: &'a mut Outputs,
    ) -> Result<impl Iterator<Item = Output<'a>> + Clone + use<'a>, Obstacle> {
        let offset = SourceOffset(record.offset);
        if let Some(verdict) = self.search.as_ref().filter(|it| it.until == offset).and_then(|it| it.verdict.clone()) {
            return Err(Obstacle::Refused(verdict));
        }
        let mut as_it_is = true;
        if let Some(line) = &mut self.line {
            let sifted = line.sift(record, now.millis);
            let sifted = sifted.unwrap_or_else(|| line.process(record, now.millis, outputs).map(|()| false));
            as_it_is = sifted.map_err(|stop| match stop {
                Stop::Refused(failure) => Obstacle::Refused(problem(failure)),
                Stop::Held(failure) => Obstacle::Held(problem(failure).at(offset)),
                Stop::Wants(want) => Obstacle::Wants(want),
            })?;
            self.dropped += u64::from(!as_it_is && outputs.iter().len() == 0 && offset >= self.counted);
            self.counted = self.counted.max(offset + 1);
        }
        // All lines of a lane have the same stages, so either none of them fills the outputs or each does.
        let shaped = as_it_is.then_some(Output { partition, record }).into_iter().chain(outputs.iter());
        let refusal =
            shaped.clone().find_map(|it| limits.refusal(it.record.has_key(), it.record.timestamp, now.millis));
        refusal.map_or(Ok(shaped), |problem| Err(Obstacle::Refused(problem)))
    }

    /// The fuel that a plug-in has burnt since the last call.
    pub fn take_fuel(&mut self) -> usize {
        self.line.as_mut().map_or(0, |line| std::mem::take(&mut line.fuel))
    }
}
