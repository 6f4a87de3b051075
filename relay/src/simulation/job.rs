//! A lane's job: it copies a few records at a time, and reports what was acknowledged.

use kampa_kafka::{Code, Error};

use super::{
    World, name,
    network::Call,
    target::{Failure, Producer, Request},
};
use crate::{
    engine::{Ending, Progress, Report},
    model::offsets::{Position, Run, SourceOffset, TargetOffset},
};

pub struct Job {
    partition: usize,
    position: i64,
    pub stopping: bool,
    /// The records that are on their way, and the position after them.
    sent: Option<(Call, Vec<i64>, i64)>,
    /// Whether the open transaction has any of its records, and how many markers are yet to be reported.
    wrote: bool,
    markers: i64,
    confirmed: bool,
}

impl Job {
    pub fn new(partition: usize, position: i64) -> Self {
        Self { partition, position, stopping: false, sent: None, wrote: false, markers: 0, confirmed: false }
    }

    pub fn is_at_rest(&self) -> bool {
        self.sent.is_none()
    }

    pub fn handle_commit(&mut self) {
        self.markers += i64::from(std::mem::take(&mut self.wrote));
    }

    /// It fails if the transaction cannot go on.
    pub fn step(&mut self, within: Option<Producer>, open: bool, world: &mut World) -> Result<Option<Report>, Failure> {
        let (mut progress, mut ending) =
            (Progress { markers: std::mem::take(&mut self.markers), ..Default::default() }, None);
        match self.sent.as_ref().map(|(call, records, then)| (call.poll(world.step), records, *then)) {
            Some((None, ..)) => {}
            Some((Some(Ok(first)), records, then)) => {
                let run = |(target, source): (i64, &i64)| Run {
                    source: SourceOffset(*source),
                    target: TargetOffset(target),
                    length: 1,
                };
                progress.runs = (first..).zip(records).map(run).collect();
                progress.position = Some(Position::at(SourceOffset(then)));
                (self.position, self.sent, self.wrote) = (then, None, true);
            }
            Some((Some(Err(failure)), ..)) if within.is_some() => return Err(failure),
            Some((Some(Err(_)), ..)) => {
                ending = Some(Ending::TargetFailed(Error::new(Code::RequestTimedOut, "no answer")))
            }
            None if self.stopping => ending = Some(Ending::Stopped),
            None => {
                let then = world.source.end(self.partition).min(self.position + world.rng.i64(1..12));
                let records: Vec<i64> =
                    world.source.records(self.partition, self.position).take_while(|it| *it < then).collect();
                if records.is_empty() && (then > self.position || !self.confirmed) {
                    (self.position, self.confirmed) = (then, true);
                    progress.position = Some(Position::at(SourceOffset(then)));
                } else if open && !records.is_empty() {
                    self.sent =
                        Some((world.send(Request::Copy(self.partition, records.clone(), within)), records, then));
                }
            }
        }
        let news = progress != Progress::default() || ending.is_some();
        Ok(news.then(|| Report {
            source: name(self.partition),
            progress,
            waiting: None,
            failures: Default::default(),
            ending,
        }))
    }
}
