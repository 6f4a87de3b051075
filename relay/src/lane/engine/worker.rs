//! The lane's thread.

use std::time::Instant;

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use kampa_crds::tuning::LaneChoice;
use kampa_kafka::{
    Error,
    batch::ProducerId,
    wire::{Courier, Layout, Transactions},
};
use tokio::sync::{mpsc, oneshot};

use super::{
    Announce, Halt,
    dead_letters::DeadLetters,
    directory::Directory,
    flow::{Flow, Flows, Shared},
    party::{Added, Parties},
    rebuild::Rebuilder,
    source::{self, Source},
    target::{self, Target},
};
use crate::{
    BridgeConfig,
    clock::Now,
    config::Side,
    lane::{Assignment, Choice, Ending, FROZEN, JobId, Report, THAW, TICK, Urgency, budget::Budget, choice},
    problem::Problem,
};

pub enum Command {
    Start(JobId, Box<Assignment>, mpsc::Sender<Report>, Option<Transactions>),
    Stop(JobId, Urgency),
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
    Lettered(JobId, Result<(), Error>),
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
    calls: Calls,
    announce: Announce,
}

impl Worker {
    pub fn new(
        config: &BridgeConfig,
        clusters: [&str; 2],
        courier: &Courier,
        announce: Announce,
    ) -> Result<Self, Problem> {
        let (now, choice) = (Now::read(), Choice::of(config)?);
        let (source, target) = (config.options(Side::Source)?, config.options(Side::Target)?);
        let shared = Shared {
            spec: config.spec.clone(),
            forwards: choice.lane == LaneChoice::Batch,
            codec: config.codec(),
            batch_records: target.batch_records,
            budget: Budget::new(config.spec.tuning.buffer.0),
            rebuilder: Rebuilder::new(target.compression_level),
            retry: target.retry,
            congested: false,
            busy: 0,
            alarm: None,
            now,
        };
        let source = Source::new(Directory::new(source, clusters[0], now));
        let target = Target::new(Directory::new(target, clusters[1], now), now);
        let topic = config.spec.on_error.dead_letter_topic.as_ref();
        let dead_letters = topic.map(|topic| DeadLetters::new(topic, clusters[0], courier));
        let (flows, parties, calls) = Default::default();
        announce(choice);
        Ok(Self { flows, turn: 0, source, target, shared, parties, dead_letters, calls, announce })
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
                self.report();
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
                let mut flow = Flow::new(job, *assignment, reports, &self.shared);
                within.into_iter().for_each(|transactions| self.parties.seat(&mut flow, transactions));
                self.flows.insert(flow);
                self.shared.budget.flows = self.flows.0.len();
                self.source.directory.renew();
                self.target.directory.renew();
            }
            Command::Stop(job, urgency) => self.flows.find(job).into_iter().for_each(|flow| flow.stop(urgency)),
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
            Event::Layout(side, layout) => {
                let directory =
                    if side == Side::Source { &mut self.source.directory } else { &mut self.target.directory };
                match directory.handle_layout(layout, now) {
                    Ok(layout) => self.flows.0.iter_mut().for_each(|flow| route(flow, side, &layout, now)),
                    Err(error) if error.is_unsupported() => {
                        let ending = if side == Side::Source { Ending::SourceFailed } else { Ending::TargetFailed };
                        self.flows.0.iter_mut().for_each(|flow| flow.end(Halt::End(ending(error.clone()))));
                    }
                    Err(error) => tracing::debug!("the {side} has not told its leaders: {error}"),
                }
            }
        }
    }

    fn advance(&mut self) {
        self.shared.busy = self.flows.0.iter().filter(|flow| !flow.stage.is_empty() || !flow.window.is_empty()).count();
        let (count, first) = (self.flows.0.len(), self.turn);
        for index in (0..count).map(|step| (first + step) % count) {
            if self.flows.0[index].advance(&mut self.shared, |flow| self.target.round_trip(flow)) {
                self.turn = index + 1;
            }
        }
    }

    fn ask(&mut self) {
        let Self { flows, source, target, shared, parties, dead_letters, calls, .. } = self;
        source.poll(flows, shared, calls);
        parties.poll(flows, shared.now, calls);
        parties.settle(flows, shared.now);
        dead_letters.iter().for_each(|it| it.poll(flows, shared, calls));
        target.poll(flows, shared, calls);
        let topics = |side| flows.0.iter().map(move |flow| &flow.assignment.place(side).name.topic);
        calls.extend(source.directory.poll(Side::Source, topics(Side::Source), shared.now));
        calls.extend(target.directory.poll(Side::Target, topics(Side::Target), shared.now));
    }

    fn tick(&mut self) {
        self.shared.congested = false;
        for flow in &mut self.flows.0 {
            flow.stuck = self.target.is_stuck(flow, self.shared.now);
            self.shared.congested |= flow.stuck;
            if flow.stuck || flow.leader.is_none() {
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
                (self.announce)(Choice::despite(&obstacle));
            }
            self.flows.0.iter_mut().for_each(|flow| flow.change_lanes(self.shared.now));
        }
    }

    fn report(&mut self) {
        self.flows.0.extract_if(.., Flow::report).for_each(|flow| self.parties.unseat(&flow));
        self.shared.budget.flows = self.flows.0.len();
    }
}

fn route(flow: &mut Flow, side: Side, layout: &Layout, now: Now) {
    match (side, layout.leader(flow.assignment.place(side))) {
        (Side::Source, Err(error)) if error.is_denied() => flow.end(Halt::End(Ending::SourceFailed(error))),
        (Side::Target, Err(error)) if error.is_denied() => flow.fail(error),
        (Side::Source, leader) => flow.cursor.follow(leader.ok(), now),
        (Side::Target, leader) => flow.follow(leader.ok(), now),
    }
}
