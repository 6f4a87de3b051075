//! The lane's thread.

use std::{sync::Arc, time::Instant};

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use kampa_crds::tuning::LaneChoice;
use kampa_kafka::{
    Code, Error,
    batch::ProducerId,
    wire::{Courier, Layout, Transactions},
};
use kampa_pipeline::{Catalog, Failure, Lesson};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::{
    Announce, Halt,
    dead_letters::DeadLetters,
    directory::Directory,
    flow::{Flow, Question},
    flows::Flows,
    party::{Added, Parties},
    rebuild::Rebuilder,
    shared::Shared,
    source,
    source::Source,
    target,
    target::Target,
};
use crate::{
    config::{BridgeConfig, lane as choice, lane::LaneDecision},
    engine::{Assignment, CopyId, Ending, FROZEN, Report, StopMode, THAW, TICK, budget::Budget},
    model::{clock::Now, problem::Problem, rate_limiter::RateLimiter, side::Side},
};

pub enum Command {
    Start(CopyId, Box<Assignment>, mpsc::Sender<Report>, Option<Transactions>),
    Stop(CopyId, StopMode),
    AdmitProducer(CopyId, i64),
    Pause(Transactions, oneshot::Sender<()>),
    Resume(ProducerId),
}

/// The answer to a request.
pub enum Event {
    Layout(Side, Result<Layout, Error>),
    Read(source::Answered),
    Written(target::Answered),
    Producer(Result<ProducerId, Error>),
    Added(Added),
    Lettered(CopyId, Result<(), Error>),
    Taught(CopyId, Result<Lesson, Failure>),
}

/// A request that is on its way.
pub type Call = BoxFuture<'static, Event>;
pub type Calls = FuturesUnordered<Call>;

pub struct Worker {
    flows: Flows,
    /// The flow that has the first claim on room.
    turn: usize,
    source: Source,
    target: Target,
    shared: Shared,
    parties: Parties,
    dead_letters: Option<DeadLetters>,
    catalog: Option<Catalog>,
    calls: Calls,
    announce: Announce,
}

impl Worker {
    pub fn new(
        config: &BridgeConfig,
        clusters: [&str; 2],
        courier: &Courier,
        throttle: Option<Arc<Mutex<RateLimiter>>>,
        announce: Announce,
    ) -> Result<Self, Problem> {
        let (now, choice) = (Now::read(), config.lane()?);
        let (source, target) = (config.options(Side::Source)?, config.options(Side::Target)?);
        let shared = Shared {
            spec: config.spec.clone(),
            clusters: clusters.map(Into::into),
            pipeline: config.pipeline()?.cloned(),
            throttle,
            forwards: choice.lane == LaneChoice::Batch,
            codec: config.codec(),
            batch_records: target.batch_records,
            budget: Budget::new(config.spec.tuning.buffer.0),
            rebuilder: Rebuilder::new(target.compression_level),
            retry: target.retry,
            layout: Layout::default(),
            retired: Vec::new(),
            searches: Default::default(),
            congested: false,
            busy: 0,
            alarm: None,
            now,
        };
        let source = Source::new(Directory::new(source, now));
        let target = Target::new(Directory::new(target, now), now);
        let topic = config.spec.on_error.dead_letter_topic.as_ref();
        let dead_letters = topic.map(|topic| DeadLetters::new(topic, clusters[0], courier));
        let catalog = config.registries()?.map(|(registries, mode)| Catalog::new(registries, mode));
        let (flows, parties, calls) = Default::default();
        announce(choice);
        Ok(Self { flows, turn: 0, source, target, shared, parties, dead_letters, catalog, calls, announce })
    }

    pub async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Command>) {
        let (mut next_tick, mut commands) = (Instant::now(), Vec::new());
        let mut timer = std::pin::pin!(tokio::time::sleep_until(next_tick.into()));
        loop {
            let mut event = tokio::select! {
                biased;
                count = inbox.recv_many(&mut commands, usize::MAX) => if count == 0 { return } else { None },
                Some(event) = self.calls.next() => Some(event),
                // There is more to rebuild, once the connections have had their turn.
                () = tokio::task::yield_now(), if self.shared.is_spent() => None,
                () = &mut timer => None,
            };
            if self.shared.now.instant.elapsed() > FROZEN {
                std::thread::sleep(THAW);
            }
            (self.shared.now, self.shared.rebuilder.work) = (Now::read(), 0);
            commands.drain(..).for_each(|command| self.obey(command));
            while let Some(next) = event.take().or_else(|| self.calls.next().now_or_never().flatten()) {
                self.handle(next);
            }
            self.advance();
            if self.shared.now.instant >= next_tick {
                self.tick();
                next_tick = self.shared.now.instant + TICK;
            }
            self.ask();
            let wake = self.shared.alarm.take().map_or(next_tick, |alarm| alarm.min(next_tick)).into();
            if timer.deadline() != wake {
                timer.as_mut().reset(wake);
            }
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Start(job, assignment, reports, within) => {
                if let Some(epoch) = assignment.position.epoch {
                    self.source.directory.brokers.require_epoch(
                        &assignment.source,
                        epoch.number,
                        self.shared.now.instant,
                    );
                }
                let mut flow = Flow::new(job, *assignment, reports, &mut self.shared);
                within.into_iter().for_each(|transactions| self.parties.seat(&mut flow.home, transactions));
                self.flows.insert(flow);
                self.shared.budget.flows = self.flows.0.len();
                self.source.directory.renew();
                self.target.directory.renew();
            }
            Command::Stop(job, urgency) => self.flows.find(job).into_iter().for_each(|flow| flow.stop(urgency)),
            Command::AdmitProducer(job, producer) => {
                if let Some(flow) = self.flows.find(job) {
                    flow.home.window.admit_producer(producer);
                }
            }
            Command::Pause(transactions, reply) => self.parties.pause(transactions, reply, &mut self.flows),
            Command::Resume(producer) => self.parties.resume(producer, &mut self.flows),
        }
    }

    fn handle(&mut self, event: Event) {
        let now = self.shared.now;
        match event {
            Event::Read(answered) => self.source.handle_answers(answered, &mut self.flows, &self.shared),
            Event::Written(answered) => self.target.handle_answers(answered, &mut self.flows, now),
            Event::Producer(producer) => self.target.handle_producer(producer, &mut self.flows, now),
            Event::Added(added) => self.parties.handle_added(added, &mut self.flows, now),
            Event::Lettered(job, written) => {
                self.dead_letters.iter().for_each(|it| it.handle_written(job, written.clone(), &mut self.flows));
            }
            Event::Taught(job, lesson) => {
                if let Some(flow) = self.flows.find(job) {
                    flow.handle_lesson(lesson, now);
                }
            }
            Event::Layout(side, layout) => {
                let directory =
                    if side == Side::Source { &mut self.source.directory } else { &mut self.target.directory };
                match directory.handle_layout(layout, now) {
                    Ok(layout) => {
                        self.flows.0.iter_mut().for_each(|flow| route(flow, side, &layout, now));
                        if side == Side::Target {
                            self.shared.layout = layout;
                        }
                    }
                    Err(error) if error.is_unsupported() => {
                        let ending = if side == Side::Source { Ending::SourceFailed } else { Ending::TargetFailed };
                        self.flows.0.iter_mut().for_each(|flow| flow.end(Halt::End(ending(error.clone()))));
                    }
                    Err(error) => {
                        tracing::debug!("the {side} has not told its leaders: {error}");
                        self.flows.0.iter_mut().for_each(|flow| flow.handle_metadata_error(side, &error));
                    }
                }
            }
        }
    }

    fn advance(&mut self) {
        self.shared.busy = self.flows.0.iter().filter(|flow| !flow.stage.is_empty() || flow.is_sending()).count();
        let (count, first) = (self.flows.0.len(), self.turn);
        for index in (0..count).map(|step| (first + step) % count) {
            if self.flows.0[index].advance(&mut self.shared, |sink| self.target.round_trip(sink)) {
                self.turn = index + 1;
            }
        }
        for sink in self.shared.retired.drain(..) {
            if sink.seat.is_some() { self.parties.unseat(&sink) } else { self.target.retire(&sink) }
        }
    }

    fn ask(&mut self) {
        let Self { flows, source, target, shared, parties, dead_letters, catalog, calls, .. } = self;
        source.poll(flows, shared, calls);
        parties.poll(flows, shared.now, calls);
        parties.settle(flows, shared.now);
        dead_letters.iter().for_each(|it| it.poll(flows, shared, calls));
        catalog.iter().for_each(|catalog| consult(catalog, flows, calls));
        target.poll(flows, shared, calls);
        let topics = |side| flows.0.iter().map(move |flow| &flow.assignment.place(side).name.topic);
        calls.extend(source.directory.poll(Side::Source, topics(Side::Source), shared.now));
        calls.extend(target.directory.poll(Side::Target, topics(Side::Target), shared.now));
    }

    fn tick(&mut self) {
        self.shared.congested = false;
        for flow in &mut self.flows.0 {
            let stuck = flow.sinks().any(|sink| self.target.is_stuck(sink, self.shared.now));
            flow.stuck = stuck;
            self.shared.congested |= flow.stuck;
            if flow.stuck || flow.sinks().any(|sink| sink.leader.is_none()) {
                self.target.directory.doubt();
            }
            if flow.cursor.is_lost() {
                self.source.directory.doubt();
            }
        }
        self.judge_obstacles();
        self.report();
    }

    /// Moves to the record lane if the batch lane has met what it cannot copy, unless the spec insists.
    fn judge_obstacles(&mut self) {
        let sides = [(Side::Source, &self.source.directory), (Side::Target, &self.target.directory)];
        let dated = sides.into_iter().find(|(_, directory)| self.shared.forwards && directory.brokers.is_dated());
        let dated = dated.map(|(side, _)| format!("a broker of the {side} is older than Kafka 2.3"));
        let obstacle = |flow: &Flow| match &flow.halt {
            Some(Halt::Obstacle(obstacle)) => Some(obstacle.clone()),
            Some(Halt::End(_)) => None,
            None => dated.clone(),
        };
        if self.shared.spec.tuning.lane == LaneChoice::Batch {
            for flow in &mut self.flows.0 {
                let held = obstacle(flow).map(|obstacle| Halt::End(Ending::Held(choice::unavailable(&obstacle))));
                flow.halt = held.or(flow.halt.take());
            }
        } else if let Some(obstacle) = self.flows.0.iter().find_map(obstacle) {
            if std::mem::take(&mut self.shared.forwards) {
                (self.announce)(LaneDecision::despite(&obstacle));
            }
            self.flows.0.iter_mut().for_each(|flow| flow.change_lanes(self.shared.now));
        }
    }

    fn report(&mut self) {
        self.flows.0.extract_if(.., Flow::report).for_each(|flow| self.parties.unseat(&flow.home));
        self.shared.budget.flows = self.flows.0.len();
    }
}

fn consult(catalog: &Catalog, flows: &mut Flows, calls: &mut Calls) {
    for Flow { job, question, .. } in flows.0.iter_mut().filter(|flow| flow.question.is_some()) {
        if let (job, Some(Question::Unasked(want))) = (*job, question.replace(Question::Asked)) {
            calls.push(catalog.clone().answer(want).map(move |lesson| Event::Taught(job, lesson)).boxed());
        }
    }
}

/// Gives a flow its leaders on one side. Stale metadata leaves it with those that it has.
fn route(flow: &mut Flow, side: Side, layout: &Layout, now: Now) {
    let is_stale = |error: &Error| error.code == Code::FencedLeaderEpoch;
    match (side, layout.leader(flow.assignment.place(side))) {
        (Side::Source, Err(error)) if error.is_denied() => flow.end(Halt::End(Ending::SourceFailed(error))),
        (Side::Target, Err(error)) if error.is_denied() => flow.fail(error),
        (Side::Source, Ok(leader)) => flow.cursor.follow(Some(leader), now),
        (Side::Source, Err(error)) if is_stale(&error) && !flow.cursor.is_lost() => {}
        (Side::Source, Err(error)) => {
            flow.cursor.follow(None, now);
            flow.cursor.last_error = Some(error);
        }
        (Side::Target, _) => {
            for sink in flow.sinks_mut() {
                match layout.leader(&sink.place) {
                    Ok(leader) => sink.follow(Some(leader), now),
                    Err(error) if is_stale(&error) && sink.leader.is_some() => {}
                    Err(error) => {
                        sink.follow(None, now);
                        sink.last_error = Some(error);
                    }
                }
            }
        }
    }
}
