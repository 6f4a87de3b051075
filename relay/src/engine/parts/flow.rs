//! One partition on its way through the lane.

use std::time::Duration;

use kampa_crds::{
    Reason,
    bridge::{Acks, RefusedRecord},
};
use kampa_kafka::{Code, Error};
use kampa_pipeline::{Course, Failure, Lesson, Want};
use tokio::sync::mpsc;

use super::{
    Halt,
    cursor::{Cursor, flawed},
    dead_letters::Letter,
    deal::{Deal, Outcome},
    rebuild::Rules,
    shaper,
    shaper::{Search, Shaper},
    shared::Shared,
    sink::Sink,
    stage::{Hand, Item, Parcel, Refusal, Stage},
    window::{DEPTH, Setback, Window},
};
use crate::{
    engine::{Assignment, CopyId, Ending, Failures, Report, StopMode, UnackedWrite, budget::Budget, outbox::Outbox},
    model::{
        clock::Now, offsets::SourceOffset, problem::Problem, side::Side, topic_limits::TopicLimits, topology::Routing,
    },
};

/// About how many bytes of records the lane can merge in a second. Batches that flow faster as they are, are left so.
const MERGING_RATE: f64 = 100e6;
/// More than any parcel costs beside its records.
const FRAMING: usize = 512;

/// What a flow must know of schemas before it goes on.
pub enum Question {
    Unasked(Want),
    Asked,
}

pub struct Flow {
    pub job: CopyId,
    pub assignment: Assignment,
    pub cursor: Cursor,
    pub stage: Stage,
    /// Its window has the flow's position. It also has the batches, if the target partition is the flow's own.
    pub home: Sink,
    /// The batches otherwise.
    pub deal: Option<Deal>,
    /// Whether the target has been silent for so long that the flow has given up what it had fetched.
    pub stuck: bool,
    pub halt: Option<Halt>,
    pub letter: Option<Letter>,
    pub question: Option<Question>,
    shaper: Shaper,
    purging: bool,
    outbox: Outbox,
    /// The costs of the stage and of what is sent that the budget knows of.
    charged: (usize, usize),
}

impl Flow {
    pub fn new(job: CopyId, assignment: Assignment, reports: mpsc::Sender<Report>, shared: &mut Shared) -> Self {
        let Assignment { source, target, position, partitions, routing, .. } = assignment.clone();
        let course = || Course {
            clusters: shared.clusters.clone(),
            source: source.name.clone(),
            target: target.name.clone(),
            partitions,
        };
        let line = shared.pipeline.as_ref().map(|pipeline| pipeline.open(course()));
        // The first record may be one that the last job was refused. With it, those after it would land at each try.
        let first = Search { from: position.next, until: position.next, records: 1, verdict: None };
        let search = shared.searches.remove(&source.name).or((routing == Routing::Scattered).then_some(first));
        let mut window = Window::new(position, shared.spec.target.acks == Acks::All, shared.now);
        window.target_end = assignment.target_end;
        window.stores_producers = assignment.stores_producers;
        Self {
            job,
            outbox: Outbox::new(source.name.clone(), reports),
            cursor: Cursor::new(source, position, shared.now),
            stage: Stage::default(),
            home: Sink { job, place: target, leader: None, window, seat: None, last_error: None },
            deal: None,
            stuck: false,
            halt: None,
            letter: None,
            question: None,
            shaper: Shaper::new(line, search),
            purging: false,
            charged: (0, 0),
            assignment,
        }
    }

    pub fn sinks(&self) -> impl Iterator<Item = &Sink> {
        std::iter::once(&self.home).chain(self.deal.iter().flat_map(|deal| &deal.sinks))
    }

    pub fn sinks_mut(&mut self) -> impl Iterator<Item = &mut Sink> {
        std::iter::once(&mut self.home).chain(self.deal.iter_mut().flat_map(|deal| &mut deal.sinks))
    }

    /// Whether the flow would take more from the source, now or soon.
    pub fn is_open(&self) -> bool {
        self.halt.is_none() && !self.stuck
    }

    /// Whether any batch waits for the target.
    pub fn is_sending(&self) -> bool {
        !self.home.window.is_empty() || self.deal.is_some()
    }

    /// Whether all that the flow has sent is answered, and it will send no more unless it is told to.
    pub fn is_at_rest(&self, now: Now) -> bool {
        self.home.is_at_rest(now) && self.deal.is_none() && self.letter.as_ref().is_none_or(|letter| !letter.sent)
    }

    pub fn stop(&mut self, urgency: StopMode) {
        self.purging |= urgency == StopMode::Purge;
        self.halt.take_if(|halt| matches!(halt, Halt::Obstacle(_)));
        self.end(Halt::End(Ending::Stopped));
    }

    pub fn end(&mut self, halt: Halt) {
        self.halt.get_or_insert(halt);
    }

    /// The target has failed the flow in a way that will last.
    pub fn fail(&mut self, error: Error) {
        self.end(Halt::End(Ending::TargetFailed(error)));
    }

    /// A cluster gives no metadata, which is the cause for whatever has no leader yet.
    pub fn handle_metadata_error(&mut self, side: Side, error: &Error) {
        if side == Side::Target {
            self.sinks_mut()
                .filter(|sink| sink.leader.is_none())
                .for_each(|sink| sink.last_error = Some(error.clone()));
        } else if self.cursor.is_lost() {
            self.cursor.last_error = Some(error.clone());
        }
    }

    pub fn handle_lesson(&mut self, lesson: Result<Lesson, Failure>, now: Now) {
        self.question = None;
        match (lesson, &mut self.shaper.line) {
            (Ok(lesson), Some(line)) => line.learn(lesson, now.millis),
            (Ok(_), None) => {}
            (Err(failure), _) => self.end(Halt::End(Ending::Held(shaper::problem(failure)))),
        }
    }

    /// Does whatever has become possible or necessary. `round_trip` is the target's, when it is not busy.
    /// Returns whether the flow has had a turn that others may be waiting for.
    pub fn advance(&mut self, shared: &mut Shared, round_trip: impl FnOnce(&Sink) -> Duration) -> bool {
        // Before all else, or records that have just arrived would be written for a shard that is gone.
        if self.outbox.is_closed() {
            self.stop(StopMode::Purge);
        }
        if let Some(setback) = self.home.window.settle(shared.retry, shared.now) {
            self.handle_setback(setback, None, shared.now);
        }
        self.settle_deal(shared);
        self.home.window.progress.epochs.append(&mut self.cursor.epochs);
        self.charge(&mut shared.budget);
        let (sent, spent) = (self.charged.1, shared.is_spent());
        if self.is_open() && self.can_take() {
            self.fill(shared, round_trip(&self.home));
            self.home.window.progress.dropped += std::mem::take(&mut self.shaper.dropped);
        }
        if self.stage.is_empty() && !self.is_sending() && self.letter.is_none() {
            self.cursor.halt.clone().into_iter().for_each(|halt| self.end(halt));
        }
        if let Some(halt) = &self.halt {
            self.letter.take_if(|letter| !letter.sent);
            self.home.window.withdraw(self.purging);
            let hopeless = self.purging || matches!(halt, Halt::End(Ending::TargetFailed(_)));
            self.deal.iter_mut().for_each(|deal| deal.withdraw(hopeless));
        }
        if !self.is_open() && !self.stage.is_empty() {
            self.unstage(shared.now);
        }
        self.charge(&mut shared.budget);
        self.charged.1 > sent || (shared.is_spent() && !spent)
    }

    /// Reports what is new. Returns whether the flow is over, and has given back its room.
    pub fn report(&mut self) -> bool {
        let empty = !self.is_sending() && self.letter.is_none() && self.charged == (0, 0);
        if self.outbox.is_closed() {
            return empty;
        }
        let ending = if let Some(Halt::End(ending)) = &self.halt { Some(ending).filter(|_| empty) } else { None };
        let (waiting, failures) = (self.waiting(), self.failures());
        self.outbox.send(&mut self.home.window.progress, waiting, failures, ending)
    }

    /// Returns whether the shard has been sent all that the flow has done.
    pub fn report_progress(&mut self) -> bool {
        let (waiting, failures) = (self.waiting(), self.failures());
        self.outbox.send(&mut self.home.window.progress, waiting, failures, None);
        self.home.window.progress.position.is_none()
    }

    /// Goes on from what the batch lane could not do.
    pub fn change_lanes(&mut self, now: Now) {
        if [&self.halt, &self.cursor.halt].into_iter().any(|halt| matches!(halt, Some(Halt::Obstacle(_)))) {
            self.halt.take_if(|halt| matches!(halt, Halt::Obstacle(_)));
            self.unstage(now);
        }
    }

    fn waiting(&self) -> Option<UnackedWrite> {
        self.sinks()
            .find_map(|sink| Some(UnackedWrite { leader: sink.leader.map(|it| it.broker), ..sink.window.waiting()? }))
    }

    fn failures(&self) -> Failures {
        let write = self.sinks().filter(|sink| !sink.window.is_empty()).find_map(|sink| sink.last_error.clone());
        Failures { read: self.cursor.failure(), write }
    }

    /// Whether there is an item on the stage, and nothing keeps the flow from seeing to it.
    fn can_take(&self) -> bool {
        let paused =
            self.assignment.routing != Routing::Exclusive && self.home.seat.as_ref().is_some_and(|seat| !seat.open);
        !self.stage.is_empty()
            && self.home.window.has_room()
            && !paused
            && (self.deal.is_none() && self.halt.is_none() && self.letter.is_none() && self.question.is_none())
    }

    fn fill(&mut self, shared: &mut Shared, round_trip: Duration) {
        while self.can_take() && !shared.is_spent() {
            let rules = self.rules(shared, round_trip);
            if let Some(until) = shared.linger().and_then(|linger| self.stage.lingers(linger, &rules)) {
                shared.alarm = Some(shared.alarm.map_or(until, |alarm| alarm.min(until)));
                return;
            }
            let Some(item) = self.stage.peek(&rules, &mut self.shaper, &mut shared.rebuilder) else { return };
            let due = match (item, item.load()) {
                (Item::Pass(_) | Item::Ask(_), _) => true,
                (_, None) => self.home.window.is_empty(),
                (_, Some(load)) if item.cost() <= rules.room.saturating_add(usize::from(rules.cramped) * FRAMING) => {
                    shared.admits(load.bytes, load.records)
                }
                // It was made when there was hope of more room.
                (_, Some(load)) if rules.cramped && load.divisible => return self.unstage(shared.now),
                (_, Some(_)) => false,
            };
            match due.then(|| self.stage.pop()).flatten() {
                None => return,
                Some(Item::Send(parcel)) if rules.routing == Routing::Exclusive => {
                    self.home.window.push(parcel, shared.now)
                }
                Some(Item::Send(parcel)) => {
                    self.deal = Some(Deal::new(Hand::of(rules.partition, parcel), &self.home, shared))
                }
                Some(Item::Deal(hand)) => self.deal(hand, shared),
                Some(Item::Pass(position)) => self.home.window.pass(position),
                Some(Item::Refuse(refusal)) => self.refuse(refusal, shared),
                Some(Item::Ask(want)) => self.question = Some(Question::Unasked(want)),
                Some(Item::Hold(problem)) => self.end(Halt::End(Ending::Held(problem))),
                Some(Item::Flawed(flaw, offset)) => self.end(flawed(&self.assignment.source, offset, &flaw)),
            }
            self.charge(&mut shared.budget);
        }
    }

    fn rules(&self, shared: &Shared, round_trip: Duration) -> Rules {
        let Shared { spec, budget, .. } = shared;
        let (slice_bytes, slice_records) = shared.slice();
        let depth = if self.assignment.routing == Routing::Exclusive { DEPTH } else { 1 };
        Rules {
            forwards: shared.forwards,
            codec: shared.codec,
            limits: self.assignment.limits,
            partition: self.assignment.target.name.partition,
            routing: self.assignment.routing,
            batch_bytes: spec.tuning.produce.batch_bytes.0.min(slice_bytes),
            batch_records: shared.batch_records.unwrap_or(usize::MAX).min(slice_records),
            slice_bytes,
            holds: spec.on_error.refused_record == RefusedRecord::Hold,
            room: budget.room(self.charged.1),
            cramped: shared.congested && !self.is_sending(),
            spare: budget.room_to_stage() / 2,
            largest_record: shared.largest_record(),
            full_window_bytes: (MERGING_RATE * round_trip.as_secs_f64()) as usize / (depth * shared.busy.max(1)),
            now: shared.now,
        }
    }

    /// The other batches would land beside one that is refused, so one that is known to be too large is not tried.
    fn deal(&mut self, hand: Hand, shared: &Shared) {
        let ((from, until), limit) = (hand.offsets, self.assignment.limits.batch_bytes.unwrap_or(usize::MAX));
        match hand.parcels.iter().find(|(_, parcel)| from == until && parcel.batch.size() > limit) {
            None => self.deal = Some(Deal::new(hand, &self.home, shared)),
            Some((_, parcel)) => {
                self.shaper.search =
                    Some(Search { from, until, records: 1, verdict: parcel.expanded.map(TopicLimits::too_large) });
                self.unstage(shared.now);
            }
        }
    }

    fn settle_deal(&mut self, shared: &mut Shared) {
        let Some(outcome) = self.deal.as_mut().and_then(|deal| deal.settle(shared)) else { return };
        let Some(Deal { offsets, then, .. }) = self.deal.take() else { return };
        let (setback, torn) = match outcome {
            Outcome::Undone { setback, torn } => (setback, torn),
            Outcome::Done(progress) => {
                if let Some(run) = progress.runs.last() {
                    self.home.window.target_end = run.target + run.length;
                }
                self.home.window.progress.absorb(progress);
                return self.home.window.pass(then);
            }
        };
        self.unstage(shared.now);
        setback.into_iter().for_each(|setback| self.handle_setback(setback, Some(offsets), shared.now));
        // No checkpoint could say what the transaction holds.
        if let Some(seat) = self.home.seat.as_ref().filter(|_| torn) {
            let source = &self.assignment.source.name;
            shared.searches.extend(self.shaper.search.clone().map(|search| (source.clone(), search)));
            let message = format!("the target has taken only some of a stretch of {source}");
            seat.transactions.spoil(Error::new(Code::InvalidTransactionalState, message));
            self.stop(StopMode::Purge);
        }
    }

    /// `offsets` are those of the deal, if there was one.
    fn handle_setback(&mut self, setback: Setback, offsets: Option<(SourceOffset, SourceOffset)>, now: Now) {
        match setback {
            Setback::Failed(error) => self.fail(error),
            Setback::Refused(parcel, error) => {
                self.shaper.search = offsets.or(parcel.offsets()).map(|offsets| self.narrow(offsets, &parcel, error));
                self.unstage(now);
            }
        }
    }

    /// The broker has refused a batch. Its records are sent again in halves, until one is refused alone. Scattered
    /// ones go one by one at once, since each half would land again in the other partitions.
    fn narrow(&self, (from, until): (SourceOffset, SourceOffset), parcel: &Parcel, error: Error) -> Search {
        let alone = from == until && self.shaper.search.as_ref().is_some_and(|it| it.records == 1 && until <= it.until);
        let verdict = parcel.expanded.filter(|_| alone).map(|bytes| match error.code {
            Code::MessageSizeTooLarge => TopicLimits::too_large(bytes),
            _ => Problem::held(Reason::RecordRefused, error.message),
        });
        let sources: i64 = parcel.spans.iter().map(|span| span.length).sum();
        Search { from, until, records: (sources as usize / 2).max(1), verdict }
    }

    /// Nothing may be on its way.
    fn refuse(&mut self, refusal: Refusal, shared: &Shared) {
        let problem = refusal.problem.of(&self.assignment.source.name).at(refusal.offset);
        let Assignment { may_raise_limit, limits, .. } = self.assignment;
        let is_outgrown = limits.batch_bytes.is_some_and(|limit| self.cursor.largest_ever > limit);
        match shared.spec.on_error.refused_record {
            _ if problem.reason == Reason::RecordTooLarge && may_raise_limit && is_outgrown => {
                self.end(Halt::End(Ending::LimitTooLow(self.cursor.largest_ever)));
            }
            RefusedRecord::Hold => self.end(Halt::End(Ending::Refused(problem))),
            RefusedRecord::Skip => {
                self.home.window.pass(refusal.then);
                self.home.window.progress.skip(problem);
            }
            RefusedRecord::DeadLetter => {
                self.letter = Some(Letter { refusal: Refusal { problem, ..refusal }, sent: false })
            }
        }
    }

    /// Drops what was fetched, to fetch it again later.
    fn unstage(&mut self, now: Now) {
        self.stage = Stage::default();
        let ahead = self.letter.as_ref().map(|letter| letter.refusal.then).or(self.deal.as_ref().map(|deal| deal.then));
        self.cursor.rewind(ahead.unwrap_or(self.home.window.end()), now);
    }

    fn charge(&mut self, budget: &mut Budget) {
        let sending = self.home.window.cost() + self.deal.as_ref().map_or(0, Deal::cost);
        let (staged, sent) = std::mem::replace(&mut self.charged, (self.stage.cost(), sending));
        budget.staged = budget.staged + self.charged.0 - staged;
        budget.sent = budget.sent + self.charged.1 - sent;
    }
}
