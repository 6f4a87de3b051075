//! The flows of one shard that write in its transactions.
//!
//! They share one producer, so a partition's sequence numbers go on from job to job. A flow may send only once its
//! partition is in the open transaction. Before a commit, all that was sent must be answered and reported: whatever
//! is in the transaction is then in the checkpoint too.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::Duration,
};

use futures::FutureExt;
use kampa_kafka::{Code, Error, TopicId, TopicPartition, batch::ProducerId, wire::Transactions};
use tokio::sync::oneshot;

use super::{
    flow::{Flow, Flows},
    worker::{Calls, Event},
};
use crate::{clock::Now, lane::JobId};

/// How long a coordinator is given to learn of a new topic.
const NEW_TOPIC: Duration = Duration::from_millis(200);

/// A flow's part in its shard's transactions.
pub struct Seat {
    pub transactions: Transactions,
    /// Whether its partition is in the open transaction.
    added: bool,
    /// Whether it has sent nothing since. It may then do so despite a pause: on a slow link that could come first each time.
    pub owed: bool,
    /// Whether that transaction takes new writes.
    pub open: bool,
}

impl Seat {
    /// A batch that may have landed must be sent until that is known, or the transaction could not be committed.
    pub fn admits(&self, in_doubt: bool) -> bool {
        self.added && (self.open || self.owed || in_doubt)
    }
}

/// The coordinator's answer about these jobs' partitions: those that it does not take.
pub struct Added(ProducerId, Vec<JobId>, Result<Vec<(TopicPartition, Error)>, Error>);

enum Phase {
    Open,
    Pausing(oneshot::Sender<()>),
    Paused,
}

struct Party {
    transactions: Transactions,
    phase: Phase,
    adding: bool,
    /// Where the jobs that have ended left off.
    sequences: HashMap<TopicPartition, (TopicId, i32)>,
}

#[derive(Default)]
pub struct Parties(BTreeMap<ProducerId, Party>);

impl Parties {
    fn of(&mut self, transactions: Transactions) -> &mut Party {
        let producer = transactions.producer();
        self.0.entry(producer).or_insert(Party {
            transactions,
            phase: Phase::Open,
            adding: false,
            sequences: HashMap::new(),
        })
    }

    pub fn seat(&mut self, flow: &mut Flow, transactions: Transactions) {
        let (party, place) = (self.of(transactions.clone()), &flow.assignment.target);
        let known = party.sequences.remove(&place.name).filter(|(topic, _)| !topic.differs_from(place.topic));
        flow.window.assign_in_transaction(transactions.producer(), known.map_or(0, |(_, sequence)| sequence));
        flow.seat = Some(Seat { transactions, added: false, owed: false, open: matches!(party.phase, Phase::Open) });
    }

    /// Takes note of a flow that is over.
    pub fn unseat(&mut self, flow: &Flow) {
        let (party, place) = (flow.producer().and_then(|it| self.0.get_mut(&it)), &flow.assignment.target);
        if let (Some(party), Some(sequence)) = (party, sequence(flow)) {
            party.sequences.insert(place.name.clone(), (place.topic, sequence));
        }
    }

    pub fn pause(&mut self, transactions: Transactions, reply: oneshot::Sender<()>, flows: &mut Flows) {
        let seats = flows.of(transactions.producer()).flat_map(|flow| &mut flow.seat);
        seats.for_each(|seat| seat.open = false);
        self.of(transactions).phase = Phase::Pausing(reply);
    }

    pub fn resume(&mut self, producer: ProducerId, flows: &mut Flows) {
        self.0.entry(producer).and_modify(|party| party.phase = Phase::Open);
        for Flow { seat, window, .. } in flows.of(producer) {
            let Some(seat) = seat else { continue };
            window.progress.markers += i64::from(std::mem::take(&mut seat.added));
            seat.open = true;
        }
    }

    /// Has the partitions added that have batches to send.
    pub fn poll(&mut self, flows: &Flows, now: Now, calls: &mut Calls) {
        self.0.retain(|_, party| party.transactions.check().is_ok());
        let mut wanted: BTreeMap<ProducerId, (Vec<JobId>, BTreeSet<TopicPartition>)> = BTreeMap::new();
        for flow in flows.0.iter().filter(|flow| sequence(flow).is_some()) {
            let Some(seat) = flow.seat.as_ref().filter(|seat| seat.open && !seat.added) else { continue };
            let producer = seat.transactions.producer();
            // One without a leader would keep the transaction from ending.
            if self.0.get(&producer).is_some_and(|it| !it.adding) && flow.leader.and(flow.window.ready(now)).is_some() {
                let (jobs, partitions) = wanted.entry(producer).or_default();
                jobs.push(flow.job);
                partitions.insert(flow.assignment.target.name.clone());
            }
        }
        for (producer, (jobs, partitions)) in wanted {
            let Some(party) = self.0.get_mut(&producer) else { continue };
            let transactions = party.transactions.clone();
            party.adding = true;
            calls.push(async move { Event::Added(Added(producer, jobs, transactions.add(partitions).await)) }.boxed());
        }
    }

    pub fn handle_added(&mut self, Added(producer, jobs, refused): Added, flows: &mut Flows, now: Now) {
        self.0.entry(producer).and_modify(|party| party.adding = false);
        // A failure has spoiled the transaction, which its shard sees.
        let Ok(refused) = refused.map(HashMap::<_, _>::from_iter) else { return };
        for job in jobs {
            let Some(flow) = flows.find(job) else { continue };
            match refused.get(&flow.assignment.target.name) {
                None => flow.seat.iter_mut().for_each(|seat| (seat.added, seat.owed) = (true, true)),
                Some(error) if error.is_denied() => flow.fail(error.clone()),
                Some(_) => flow.window.defer(now.instant + NEW_TOPIC),
            }
        }
    }

    /// Tells the shards whose flows have come to rest.
    pub fn settle(&mut self, flows: &mut Flows, now: Now) {
        for (producer, party) in self.0.iter_mut().filter(|(_, it)| matches!(it.phase, Phase::Pausing(_)) && !it.adding)
        {
            let at_rest = flows.of(*producer).all(|flow| flow.is_at_rest(now) && sequence(flow).is_some());
            if at_rest
                && flows.of(*producer).all(Flow::report_progress)
                && let Phase::Pausing(reply) = std::mem::replace(&mut party.phase, Phase::Paused)
            {
                flows.of(*producer).flat_map(|flow| &mut flow.seat).for_each(|seat| seat.owed = false);
                reply.send(()).ok();
            }
        }
    }
}

/// A seated flow's next sequence number. Without one it is not known what the transaction holds, so that is spoiled.
fn sequence(flow: &Flow) -> Option<i32> {
    let transactions = &flow.seat.as_ref()?.transactions;
    flow.window.sequence().or_else(|| {
        let message = format!("it is not known what the target has stored in {}", flow.assignment.target.name);
        transactions.spoil(Error::new(Code::InvalidTransactionalState, message));
        None
    })
}
