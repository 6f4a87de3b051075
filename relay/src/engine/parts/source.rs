//! Gathers what the flows want from the source into one fetch for each broker.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use futures::FutureExt;
use kampa_crds::bridge::Isolation;
use kampa_kafka::{
    Code, Error,
    wire::{EpochEnd, FetchLimits, Piece},
};

use super::{
    Ticket,
    cursor::{Appetite, Reading, Step},
    directory::Directory,
    flow::Flow,
    flows::Flows,
    loans::Loans,
    shared::Shared,
    worker::{Calls, Event},
};
use crate::engine::CopyId;

/// How long a fetch waits at most while a partition that is left out of it may soon want the next.
const BRIEF_WAIT: Duration = Duration::from_millis(10);
/// A partition asks for this many of its batches at least, since the last one is cut off and fetched again.
const BATCHES: usize = 8;
/// The most that a partition is expected to have in a batch because another has.
const LARGEST_GUESS: usize = 128 << 10;

/// How much one fetch asks for.
#[derive(Clone, Copy)]
struct Portions {
    total: usize,
    /// How much of the stage each partition that is behind may have.
    share: usize,
    /// The batch size to expect of a partition that has shown none. If it were far too large, a few partitions would fill
    /// the stage with their whole backlogs while the rest waited.
    guess: usize,
    /// The user's, for every partition.
    fixed: Option<usize>,
}

impl Portions {
    fn of(&self, flow: &Flow) -> usize {
        let batches = flow.cursor.largest.unwrap_or(self.guess) * BATCHES;
        self.fixed.unwrap_or(self.share.max(batches)).min(self.total)
    }
}

/// One request's answers.
pub struct Answered {
    ticket: Ticket,
    broker: i32,
    answers: Vec<(CopyId, Result<Answer, Error>)>,
    step: Step,
}

enum Answer {
    Piece(Piece),
    EpochEnd(EpochEnd),
}

/// The flows that read from one broker.
#[derive(Default)]
struct Readers<'a> {
    ready: Vec<&'a mut Flow>,
    left_out: bool,
}

pub struct Source {
    pub directory: Directory,
    /// The brokers that have a fetch to answer.
    fetching: BTreeSet<i32>,
    loans: Loans,
    tickets: Ticket,
}

impl Source {
    pub fn new(directory: Directory) -> Self {
        Self { directory, fetching: BTreeSet::new(), loans: Loans::default(), tickets: Ticket::default() }
    }

    pub fn poll(&mut self, flows: &mut Flows, shared: &Shared, calls: &mut Calls) {
        self.loans.collect();
        if shared.budget.room_to_stage() == 0 {
            return;
        }
        let mut readers: BTreeMap<(Step, i32), Readers<'_>> = BTreeMap::new();
        let (mut behind, mut largest) = (0, None);
        for flow in flows.0.iter_mut().filter(|flow| flow.is_open()) {
            behind += usize::from(flow.cursor.appetite != Appetite::CaughtUp);
            largest = largest.max(flow.cursor.largest);
            let Some((step, broker)) = flow.cursor.step(shared.now) else { continue };
            let ready = flow.cursor.is_ready(shared.now);
            readers.entry((Step::Fetch, broker)).or_default().left_out |= !ready || step == Step::Check;
            if ready && (step == Step::Check || !self.fetching.contains(&broker)) {
                readers.entry((step, broker)).or_default().ready.push(flow);
            }
        }
        // All brokers' fetches together fit their part of the budget.
        let brokers = readers.keys().filter(|(step, _)| *step == Step::Fetch).count().max(4);
        let portions = Portions {
            total: shared.spec.tuning.fetch.max_bytes.map_or(shared.budget.fetch_queue() / brokers, |size| size.0),
            share: shared.budget.fetch_queue() / behind.max(1),
            guess: largest.unwrap_or(0).min(LARGEST_GUESS),
            fixed: self.directory.brokers.options().partition_fetch_bytes,
        };
        for ((step, broker), readers) in readers {
            match step {
                Step::Check => self.check(broker, readers.ready, calls),
                Step::Fetch => self.fetch(broker, readers, portions, shared, calls),
            }
        }
    }

    fn check(&mut self, broker: i32, mut flows: Vec<&mut Flow>, calls: &mut Calls) {
        let ticket = self.tickets.issue();
        let (jobs, wants): (Vec<_>, _) = flows.iter_mut().map(|flow| (flow.job, flow.cursor.ask(ticket, 0))).unzip();
        let answered = self.directory.brokers.epoch_ends(broker, wants).map(move |ends| {
            let answers = jobs.into_iter().zip(ends.into_iter().map(|end| end.map(Answer::EpochEnd))).collect();
            Event::Read(Answered { ticket, broker, answers, step: Step::Check })
        });
        calls.push(answered.boxed());
    }

    fn fetch(&mut self, broker: i32, readers: Readers<'_>, portions: Portions, shared: &Shared, calls: &mut Calls) {
        let (Readers { ready: mut flows, left_out }, ticket) = (readers, self.tickets.issue());
        let full = flows.extract_if(.., |flow| flow.stage.cost() > portions.of(flow) / 2).count();
        if flows.is_empty() {
            return;
        }
        flows.sort_by_key(|flow| (flow.cursor.appetite, flow.cursor.served_at));
        // A batch larger than its portion comes only to the first that gets anything, which a busy neighbour would always be.
        // So the one that has waited longest goes ahead of those that have caught up, and leaves them half the room.
        let caught_up = flows.iter().position(|flow| flow.cursor.appetite == Appetite::CaughtUp);
        let waiting = caught_up.and_then(|at| Some(at..=at + flows[at..].iter().position(|it| it.cursor.passed_over)?));
        let favoured = waiting.map(|range| {
            flows[range.clone()].rotate_right(1);
            flows[*range.start()].job
        });
        let (spec, fetch) = (&shared.spec, &shared.spec.tuning.fetch);
        let hurried = left_out || full > 0 || flows.iter().any(|flow| flow.cursor.appetite == Appetite::Unknown);
        let limits = FetchLimits {
            min_bytes: fetch.min_bytes.0,
            max_bytes: portions.total,
            max_wait: if hurried { fetch.max_wait.0.min(BRIEF_WAIT) } else { fetch.max_wait.0 },
            committed_only: spec.source.isolation == Isolation::ReadCommitted,
        };
        let ask = |flow: &mut Flow| {
            let most = if favoured == Some(flow.job) { portions.total / 2 } else { portions.total };
            (flow.job, flow.cursor.ask(ticket, portions.of(flow).min(most)))
        };
        let (jobs, wants): (Vec<_>, _) = flows.into_iter().map(ask).unzip();
        let answered = self.directory.brokers.fetch(broker, wants, limits).map(move |pieces| {
            let answers = jobs.into_iter().zip(pieces.into_iter().map(|piece| piece.map(Answer::Piece))).collect();
            Event::Read(Answered { ticket, broker, answers, step: Step::Fetch })
        });
        self.fetching.insert(broker);
        calls.push(answered.boxed());
    }

    pub fn handle_answers(&mut self, answered: Answered, flows: &mut Flows, shared: &Shared) {
        if answered.step == Step::Fetch {
            self.fetching.remove(&answered.broker);
        }
        let logs = answered.answers.iter().filter_map(|(_, answer)| match answer {
            Ok(Answer::Piece(piece)) => Some(&piece.log),
            _ => None,
        });
        let lent = self.loans.lend(logs, shared.budget.loans());
        let reading = Reading { lent, old_formats: (!shared.forwards).then(|| shared.largest_record()) };
        let attribute = self.directory.brokers.attribution(answered.broker);
        // A broker reads from tiered storage for only the first partition of a fetch that needs it.
        let mut is_turn_taken = false;
        for (job, answer) in answered.answers {
            let Some(Flow { cursor, stage, .. }) = flows.find(job) else { continue };
            if !cursor.accepts(answered.ticket) {
                continue;
            }
            match answer {
                Ok(Answer::Piece(piece)) => {
                    let is_withheld = piece.first && piece.log.is_empty() && cursor.is_before(piece.end);
                    cursor.handle_piece(piece, reading, stage, shared.now);
                    if is_withheld && !std::mem::replace(&mut is_turn_taken, true) {
                        cursor.go_to_the_back(shared.now);
                    }
                }
                Ok(Answer::EpochEnd(end)) => cursor.handle_epoch_end(end),
                Err(error) if answered.step == Step::Check && error.code == Code::ClusterAuthorizationFailed => {
                    cursor.forgo_check();
                }
                Err(error) => {
                    let error = attribute(error);
                    tracing::debug!(?job, "a read has failed: {error}");
                    cursor.handle_error(error, self.directory.brokers.options().retry, shared.now);
                    self.directory.doubt();
                }
            }
        }
    }
}
