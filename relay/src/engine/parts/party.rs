//! The flows of one shard that write in its transactions.
//!
//! They share one producer, so a partition's sequence numbers go on from sink to sink, and only one sink has them at
//! a time. It may send only once its partition is in the open transaction. Before a commit, all that was sent must be answered and reported: whatever
//! is in the transaction is then in the checkpoint too.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    time::Duration,
};

use futures::FutureExt;
use kampa_kafka::{Code, Error, TopicId, TopicPartition, batch::ProducerId, wire::Transactions};
use tokio::sync::oneshot;

use super::{
    flow::Flow,
    flows::Flows,
    sink::{Sink, SinkId},
    worker::{Calls, Event},
};
use crate::model::clock::Now;

/// How long a coordinator is given to learn of a new topic.
const NEW_TOPIC: Duration = Duration::from_millis(200);

/// A sink's part in its shard's transactions.
pub struct Seat {
    pub transactions: Transactions,
    /// Whether it has its partition's sequence numbers.
    numbered: bool,
    /// Whether its partition is in the open transaction.
    added: bool,
    /// Whether it has sent nothing since. It may then do so despite a pause: on a slow link that could come first each time.
    pub owed: bool,
    /// Whether that transaction takes new writes.
    pub open: bool,
}

impl Seat {
    pub fn new(transactions: Transactions, open: bool) -> Self {
        Self { transactions, numbered: false, added: false, owed: false, open }
    }

    /// A batch that may have landed must be sent until that is known, or the transaction could not be committed.
    pub fn admits(&self, in_doubt: bool) -> bool {
        self.added && (self.open || self.owed || in_doubt)
    }
}

/// The coordinator's answer about these sinks' partitions: those that it does not take.
pub struct Added(ProducerId, Vec<SinkId>, Result<Vec<(TopicPartition, Error)>, Error>);

enum Phase {
    Open,
    Pausing(oneshot::Sender<()>),
    Paused,
}

struct Party {
    transactions: Transactions,
    phase: Phase,
    adding: bool,
    /// Where the sinks that are done left off, and the partitions whose numbers a sink has now.
    sequences: HashMap<TopicPartition, (TopicId, i32)>,
    taken: HashSet<TopicPartition>,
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
            taken: HashSet::new(),
        })
    }

    pub fn seat(&mut self, sink: &mut Sink, transactions: Transactions) {
        let open = matches!(self.of(transactions.clone()).phase, Phase::Open);
        sink.seat = Some(Seat::new(transactions, open));
    }

    /// Takes note of a sink that is done.
    pub fn unseat(&mut self, sink: &Sink) {
        let numbered = sink.seat.as_ref().is_some_and(|seat| seat.numbered) && is_sound(sink);
        let party = sink.producer().filter(|_| numbered).and_then(|producer| self.0.get_mut(&producer));
        if let (Some(party), Some((_, sequence))) = (party, sink.window.sender()) {
            party.taken.remove(&sink.place.name);
            party.sequences.insert(sink.place.name.clone(), (sink.place.topic, sequence));
        }
    }

    /// Gives each partition's numbers to the sink that has waited longest for them.
    fn number(&mut self, flows: &mut Flows) {
        let waits = |sink: &&mut Sink| sink.seat.as_ref().is_some_and(|seat| !seat.numbered) && !sink.window.is_empty();
        let mut waiting: Vec<&mut Sink> = flows.sinks().filter(waits).collect();
        waiting.sort_by_key(|sink| sink.window.waiting().map(|waiting| waiting.since));
        for Sink { place, window, seat, .. } in waiting {
            let Some(seat) = seat else { continue };
            let producer = seat.transactions.producer();
            if let Some(party) = self.0.get_mut(&producer)
                && party.taken.insert(place.name.clone())
            {
                let known = party.sequences.remove(&place.name).filter(|(topic, _)| !topic.differs_from(place.topic));
                window.assign_in_transaction(producer, known.map_or(0, |(_, sequence)| sequence));
                seat.numbered = true;
            }
        }
    }

    pub fn pause(&mut self, transactions: Transactions, reply: oneshot::Sender<()>, flows: &mut Flows) {
        let seats = flows.of(transactions.producer()).flat_map(|flow| &mut flow.home.seat);
        seats.for_each(|seat| seat.open = false);
        self.of(transactions).phase = Phase::Pausing(reply);
    }

    pub fn resume(&mut self, producer: ProducerId, flows: &mut Flows) {
        self.0.entry(producer).and_modify(|party| party.phase = Phase::Open);
        for Sink { seat, window, .. } in flows.of(producer).map(|flow| &mut flow.home) {
            let Some(seat) = seat else { continue };
            window.progress.markers += i64::from(std::mem::take(&mut seat.added));
            seat.open = true;
        }
    }

    /// Has the partitions added that have batches to send.
    pub fn poll(&mut self, flows: &mut Flows, now: Now, calls: &mut Calls) {
        self.0.retain(|_, party| party.transactions.check().is_ok());
        if self.0.is_empty() {
            return;
        }
        self.number(flows);
        let mut wanted: BTreeMap<ProducerId, (Vec<SinkId>, BTreeSet<TopicPartition>)> = BTreeMap::new();
        for sink in flows.sinks().filter(|sink| is_sound(sink)) {
            let Some(seat) = sink.seat.as_ref().filter(|seat| seat.open && !seat.added) else { continue };
            let producer = seat.transactions.producer();
            // One without a leader would keep the transaction from ending.
            if self.0.get(&producer).is_some_and(|it| !it.adding) && sink.leader.and(sink.window.ready(now)).is_some() {
                let (sinks, partitions) = wanted.entry(producer).or_default();
                sinks.push(sink.id());
                partitions.insert(sink.place.name.clone());
            }
        }
        for (producer, (sinks, partitions)) in wanted {
            let Some(party) = self.0.get_mut(&producer) else { continue };
            let transactions = party.transactions.clone();
            party.adding = true;
            calls.push(async move { Event::Added(Added(producer, sinks, transactions.add(partitions).await)) }.boxed());
        }
    }

    pub fn handle_added(&mut self, Added(producer, sinks, refused): Added, flows: &mut Flows, now: Now) {
        self.0.entry(producer).and_modify(|party| party.adding = false);
        // A failure has spoiled the transaction, which its shard sees.
        let Ok(refused) = refused.map(HashMap::<_, _>::from_iter) else { return };
        for id in sinks {
            let Some(sink) = flows.sink(id) else { continue };
            match refused.get(&sink.place.name) {
                None => sink.seat.iter_mut().for_each(|seat| (seat.added, seat.owed) = (true, true)),
                Some(error) if error.is_denied() => flows.find(id.0).into_iter().for_each(|it| it.fail(error.clone())),
                Some(_) => sink.window.defer(now.instant + NEW_TOPIC),
            }
        }
    }

    /// Tells the shards whose flows have come to rest.
    pub fn settle(&mut self, flows: &mut Flows, now: Now) {
        for (producer, party) in self.0.iter_mut().filter(|(_, it)| matches!(it.phase, Phase::Pausing(_)) && !it.adding)
        {
            let at_rest = flows.of(*producer).all(|flow| flow.is_at_rest(now) && is_sound(&flow.home));
            if at_rest
                && flows.of(*producer).all(Flow::report_progress)
                && let Phase::Pausing(reply) = std::mem::replace(&mut party.phase, Phase::Paused)
            {
                flows.of(*producer).flat_map(|flow| &mut flow.home.seat).for_each(|seat| seat.owed = false);
                reply.send(()).ok();
            }
        }
    }
}

/// Whether a sink knows its next sequence number. If not, it is not known what the transaction holds, so that is spoiled.
fn is_sound(sink: &Sink) -> bool {
    let Some(seat) = sink.seat.as_ref().filter(|seat| seat.numbered && sink.window.sender().is_none()) else {
        return true;
    };
    let message = format!("it is not known what the target has stored in {}", sink.place.name);
    seat.transactions.spoil(Error::new(Code::InvalidTransactionalState, message));
    false
}
