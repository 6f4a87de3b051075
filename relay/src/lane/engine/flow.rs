//! One partition on its way through the lane.

use std::time::{Duration, Instant};

use kampa_crds::{
    Reason,
    bridge::{Acks, KafkaBridgeSpec, RefusedRecord},
    limits::RECORD_BYTES,
};
use kampa_kafka::{
    Code, Error,
    batch::{Codec, ProducerId},
    wire::{Backoff, Leader},
};
use tokio::sync::mpsc;

use super::{
    Halt,
    cursor::{Cursor, flawed},
    dead_letters::Letter,
    party::Seat,
    rebuild::{Rebuilder, Rules},
    stage::{Item, Parcel, Refusal, Stage},
    window::{DEPTH, Setback, Window},
};
use crate::{
    clock::Now,
    lane::{Assignment, Ending, JobId, Limits, Report, Search, Urgency, budget::Budget, outbox::Outbox},
    problem::Problem,
};

/// About how many bytes of records the lane can merge in a second. Batches that flow faster as they are, are left so.
const MERGING_RATE: f64 = 100e6;
/// More than any parcel costs beside its records.
const FRAMING: usize = 512;
/// How many bytes of records are rebuilt before the connections are served again.
const SLICE: usize = 2 << 20;
const RECORD_LINGER: Duration = Duration::from_millis(5);

/// What all flows use.
pub struct Shared {
    pub spec: KafkaBridgeSpec,
    /// Whether this is the batch lane.
    pub forwards: bool,
    /// The one that the spec names.
    pub codec: Option<Codec>,
    pub batch_records: Option<usize>,
    pub budget: Budget,
    pub rebuilder: Rebuilder,
    pub retry: Backoff,
    /// Whether some flow is stuck, so that the room which it has taken will not come back soon.
    pub congested: bool,
    /// How many flows have batches in hand.
    pub busy: usize,
    /// When the first flow that lingers must be looked at again.
    pub alarm: Option<Instant>,
    pub now: Now,
}

impl Shared {
    pub fn largest_record(&self) -> usize {
        self.spec.tuning.buffer.0.max(RECORD_BYTES)
    }

    /// Whether enough has been rebuilt for one turn.
    pub fn is_spent(&self) -> bool {
        self.rebuilder.work >= SLICE
    }

    fn linger(&self) -> Option<Duration> {
        self.spec.tuning.produce.linger.map(|linger| linger.0).or((!self.forwards).then_some(RECORD_LINGER))
    }
}

pub struct Flow {
    pub job: JobId,
    pub assignment: Assignment,
    pub cursor: Cursor,
    pub stage: Stage,
    pub window: Window,
    /// The target partition's.
    pub leader: Option<Leader>,
    /// Whether the target has been silent for so long that the flow has given up what it had fetched.
    pub stuck: bool,
    pub halt: Option<Halt>,
    pub seat: Option<Seat>,
    pub letter: Option<Letter>,
    purging: bool,
    search: Option<Search>,
    outbox: Outbox,
    /// The costs of the stage and the window that the budget knows of.
    charged: (usize, usize),
}

impl Flow {
    pub fn new(job: JobId, assignment: Assignment, reports: mpsc::Sender<Report>, shared: &Shared) -> Self {
        Self {
            job,
            cursor: Cursor::new(assignment.source.clone(), assignment.position, shared.now),
            stage: Stage::default(),
            window: Window::new(assignment.position, shared.spec.target.acks == Acks::All, shared.now),
            leader: None,
            stuck: false,
            halt: None,
            seat: None,
            letter: None,
            purging: false,
            search: None,
            outbox: Outbox::new(assignment.source.name.clone(), reports),
            charged: (0, 0),
            assignment,
        }
    }

    /// Whether the flow would take more from the source, now or soon.
    pub fn is_open(&self) -> bool {
        self.halt.is_none() && !self.stuck
    }

    /// The producer of its transactions, if it has any.
    pub fn producer(&self) -> Option<ProducerId> {
        self.seat.as_ref().map(|seat| seat.transactions.producer())
    }

    /// The size of the batch that can be sent now.
    pub fn ready(&self, now: Now) -> Option<usize> {
        self.window.ready(now).filter(|_| self.seat.as_ref().is_none_or(|seat| seat.admits(self.window.is_in_doubt())))
    }

    /// Whether all that the flow has sent is answered, and it will send no more unless it is told to.
    pub fn is_at_rest(&self, now: Now) -> bool {
        self.window.is_at_rest()
            && self.leader.and(self.ready(now)).is_none()
            && self.letter.as_ref().is_none_or(|letter| !letter.sent)
    }

    pub fn stop(&mut self, urgency: Urgency) {
        self.purging |= urgency == Urgency::Purge;
        self.halt.take_if(|halt| matches!(halt, Halt::Obstacle(_)));
        self.end(Halt::End(Ending::Stopped));
    }

    pub fn end(&mut self, halt: Halt) {
        self.halt.get_or_insert(halt);
    }

    pub fn follow(&mut self, leader: Option<Leader>, now: Now) {
        let before = std::mem::replace(&mut self.leader, leader);
        if before.map(|it| it.broker) != leader.map(|it| it.broker) {
            self.window.abandon(now);
        }
    }

    /// The target has failed the flow in a way that will last.
    pub fn fail(&mut self, error: Error) {
        self.end(Halt::End(Ending::TargetFailed(error)));
    }

    /// Does whatever has become possible or necessary. `round_trip` is the target's, when it is not busy.
    /// Returns whether the flow has taken room in the budget.
    pub fn advance(&mut self, shared: &mut Shared, round_trip: impl FnOnce(&Self) -> Duration) -> bool {
        match self.window.settle(shared.retry, shared.now) {
            Some(Setback::Refused(parcel, error)) => self.narrow(&parcel, error, shared),
            Some(Setback::Failed(error)) => self.fail(error),
            None => {}
        }
        self.window.progress.epochs.append(&mut self.cursor.epochs);
        self.charge(&mut shared.budget);
        let sent = self.charged.1;
        if self.is_open() && !self.stage.is_empty() && self.window.has_room() {
            let round_trip = round_trip(self);
            self.fill_window(shared, round_trip);
        }
        if self.stage.is_empty() && self.window.is_empty() && self.letter.is_none() {
            self.cursor.halt.clone().into_iter().for_each(|halt| self.end(halt));
        }
        if self.halt.is_some() {
            self.letter.take_if(|letter| !letter.sent);
            self.window.withdraw(self.purging);
        }
        if !self.is_open() && !self.stage.is_empty() {
            self.unstage(shared.now);
        }
        self.charge(&mut shared.budget);
        self.charged.1 > sent
    }

    /// Reports what is new. Returns whether the flow is over, and has given back its room.
    pub fn report(&mut self) -> bool {
        let empty = self.window.is_empty() && self.letter.is_none() && self.charged == (0, 0);
        if self.outbox.is_closed() {
            self.stop(Urgency::Purge);
            return empty;
        }
        let ending = if let Some(Halt::End(ending)) = &self.halt { Some(ending).filter(|_| empty) } else { None };
        let waiting = self.window.waiting();
        self.outbox.send(&mut self.window.progress, waiting, ending)
    }

    /// Returns whether the shard has been sent all that the flow has done.
    pub fn report_progress(&mut self) -> bool {
        let waiting = self.window.waiting();
        self.outbox.send(&mut self.window.progress, waiting, None);
        self.window.progress.position.is_none()
    }

    /// Goes on from what the batch lane could not do.
    pub fn change_lanes(&mut self, now: Now) {
        if [&self.halt, &self.cursor.halt].into_iter().any(|halt| matches!(halt, Some(Halt::Obstacle(_)))) {
            self.halt.take_if(|halt| matches!(halt, Halt::Obstacle(_)));
            self.unstage(now);
        }
    }

    fn fill_window(&mut self, shared: &mut Shared, round_trip: Duration) {
        while self.window.has_room() && self.halt.is_none() && self.letter.is_none() && !self.stage.is_empty() {
            if shared.is_spent() {
                return;
            }
            let rules = self.rules(shared, round_trip);
            if let Some(until) = shared.linger().and_then(|linger| self.stage.lingers(linger, &rules)) {
                shared.alarm = Some(shared.alarm.map_or(until, |alarm| alarm.min(until)));
                return;
            }
            let due = match self.stage.peek(&rules, &mut shared.rebuilder) {
                None => false,
                Some(Item::Pass(_)) => true,
                Some(Item::Send(parcel))
                    if parcel.cost() <= rules.room.saturating_add(if rules.cramped { FRAMING } else { 0 }) =>
                {
                    true
                }
                // It was made when there was hope of more room.
                Some(Item::Send(parcel)) if rules.cramped && parcel.batch.count() > 1 => {
                    return self.unstage(shared.now);
                }
                Some(Item::Send(_)) => false,
                Some(Item::Refuse(..) | Item::Flawed(..)) => self.window.is_empty(),
            };
            match due.then(|| self.stage.pop()).flatten() {
                None => return,
                Some(Item::Send(parcel)) => self.window.push(parcel, shared.now),
                Some(Item::Pass(position)) => self.window.pass(position),
                Some(Item::Refuse(refusal)) => self.refuse(refusal, shared),
                Some(Item::Flawed(flaw, offset)) => self.end(flawed(&self.assignment.source, offset, &flaw)),
            }
            self.charge(&mut shared.budget);
        }
    }

    fn rules(&self, shared: &Shared, round_trip: Duration) -> Rules {
        let Shared { spec, budget, .. } = shared;
        Rules {
            forwards: shared.forwards,
            codec: shared.codec,
            limits: self.assignment.limits,
            batch_bytes: spec.tuning.produce.batch_bytes.0,
            batch_records: shared.batch_records.unwrap_or(usize::MAX),
            search: self.search,
            room: budget.room(self.charged.1),
            cramped: shared.congested && self.window.is_empty(),
            spare: budget.room_to_stage() / 2,
            largest_record: shared.largest_record(),
            full_window_bytes: (MERGING_RATE * round_trip.as_secs_f64()) as usize / (DEPTH * shared.busy.max(1)),
            now: shared.now,
        }
    }

    /// The broker has refused a batch. Its records are sent again in halves, until one is refused alone.
    fn narrow(&mut self, parcel: &Parcel, error: Error, shared: &mut Shared) {
        let Some(last) = parcel.spans.last().map(|(first, length)| *first + (length - 1)) else { return };
        let records = parcel.batch.count() as usize;
        match parcel.expanded.filter(|_| self.search.is_some_and(|it| it.records == 1 && last <= it.until)) {
            Some(bytes) => {
                let problem = match error.code {
                    Code::MessageSizeTooLarge => Limits::too_large(bytes),
                    _ => Problem::held(Reason::RecordRefused, error.message),
                };
                match shared.rebuilder.open(&parcel.batch) {
                    Ok((timestamp, body)) => {
                        self.refuse(Refusal { problem, offset: last, timestamp, body, then: parcel.then }, shared)
                    }
                    Err(flaw) => self.end(flawed(&self.assignment.source, last, &flaw)),
                }
            }
            None => self.search = Some(Search { until: last, records: (records / 2).max(1) }),
        }
        self.unstage(shared.now);
    }

    /// The window must be empty.
    fn refuse(&mut self, refusal: Refusal, shared: &Shared) {
        let problem = refusal.problem.of(&self.assignment.source.name).at(refusal.offset);
        match shared.spec.on_error.refused_record {
            RefusedRecord::Hold => self.end(Halt::End(Ending::Refused(problem))),
            RefusedRecord::Skip => {
                self.window.pass(refusal.then);
                self.window.progress.skip(problem);
            }
            RefusedRecord::DeadLetter => {
                self.letter = Some(Letter { refusal: Refusal { problem, ..refusal }, sent: false })
            }
        }
    }

    /// Drops what was fetched, to fetch it again later.
    fn unstage(&mut self, now: Now) {
        self.stage = Stage::default();
        self.cursor.rewind(self.letter.as_ref().map_or(self.window.end(), |letter| letter.refusal.then), now);
    }

    fn charge(&mut self, budget: &mut Budget) {
        let (staged, sent) = std::mem::replace(&mut self.charged, (self.stage.cost(), self.window.cost()));
        budget.staged = budget.staged + self.charged.0 - staged;
        budget.sent = budget.sent + self.charged.1 - sent;
    }
}

/// All flows, in the order of their jobs.
#[derive(Default)]
pub struct Flows(pub Vec<Flow>);

impl Flows {
    pub fn insert(&mut self, flow: Flow) {
        self.0.insert(self.0.partition_point(|other| other.job < flow.job), flow);
    }

    /// Those that write in this producer's transactions.
    pub fn of(&mut self, producer: ProducerId) -> impl Iterator<Item = &mut Flow> {
        self.0.iter_mut().filter(move |flow| flow.producer() == Some(producer))
    }

    pub fn find(&mut self, job: JobId) -> Option<&mut Flow> {
        self.0.binary_search_by_key(&job, |flow| flow.job).ok().map(|index| &mut self.0[index])
    }
}
