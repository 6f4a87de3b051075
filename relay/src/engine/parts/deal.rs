//! A stretch of a source partition on its way into target partitions that other flows write to as well.
//!
//! It has one batch for each, and counts only once all are acknowledged. So a flow has one deal at a time, and finishes
//! one that it has begun, or else a checkpoint could not cover just what was written. A sink lasts for its one batch,
//! and then passes its sequence numbers on.

use kampa_crds::bridge::Acks;
use kampa_kafka::{TopicPartition, wire::Place};

use super::{
    party::Seat,
    shared::Shared,
    sink::Sink,
    stage::Hand,
    window::{Setback, Window},
};
use crate::{
    engine::Progress,
    model::offsets::{Position, SourceOffset},
};

pub struct Deal {
    /// Those that are not done.
    pub sinks: Vec<Sink>,
    /// The first and the last source record that it has anything of.
    pub offsets: (SourceOffset, SourceOffset),
    pub then: Position,
    /// What is acknowledged so far.
    progress: Progress,
    /// Whether any batch is on the target, or may be, and whether any is given up.
    landed: bool,
    broken: bool,
    setback: Option<Setback>,
}

pub enum Outcome {
    Done(Progress),
    /// If it is `torn`, part of it may be on the target.
    Undone {
        setback: Option<Setback>,
        torn: bool,
    },
}

impl Deal {
    /// `home` is the flow's own sink, which names the topic and the transactions.
    pub fn new(hand: Hand, home: &Sink, shared: &Shared) -> Self {
        let sink = |(partition, parcel)| {
            let place = Place { name: TopicPartition::new(home.place.name.topic.clone(), partition), ..home.place };
            let mut window = Window::new(hand.then, shared.spec.target.acks == Acks::All, shared.now);
            window.target_end = home.window.target_end;
            window.push(parcel, shared.now);
            let seat = home.seat.as_ref().map(|seat| Seat::new(seat.transactions.clone(), true));
            Sink { job: home.job, leader: shared.layout.leader(&place).ok(), place, window, seat, last_error: None }
        };
        Self {
            sinks: hand.parcels.into_iter().map(sink).collect(),
            offsets: hand.offsets,
            then: hand.then,
            progress: Progress::default(),
            landed: false,
            broken: false,
            setback: None,
        }
    }

    pub fn cost(&self) -> usize {
        self.sinks.iter().map(|sink| sink.window.cost() + size_of::<Sink>()).sum()
    }

    /// Gives up what is not sent, if that leaves nothing half done or if it has to be `at_all_costs`.
    pub fn withdraw(&mut self, at_all_costs: bool) {
        let begun = self.landed || self.sinks.iter().any(|sink| !sink.window.is_at_rest());
        if begun && !at_all_costs && !self.broken {
            return;
        }
        for Sink { window, .. } in &mut self.sinks {
            let (waiting, in_doubt) = (!window.is_empty(), window.is_in_doubt());
            window.withdraw(at_all_costs);
            self.broken |= waiting && window.is_empty();
            self.landed |= in_doubt && window.is_empty();
        }
    }

    /// Takes in the answers. There is an outcome once every sink is done.
    pub fn settle(&mut self, shared: &mut Shared) -> Option<Outcome> {
        for sink in &mut self.sinks {
            let in_doubt = sink.window.is_in_doubt();
            if let Some(setback) = sink.window.settle(shared.retry, shared.now) {
                (self.broken, self.landed) = (true, self.landed || in_doubt);
                self.setback.get_or_insert(setback);
            }
            self.landed |= sink.window.progress.position.is_some();
            self.progress.absorb(std::mem::take(&mut sink.window.progress));
        }
        if self.broken {
            self.withdraw(false);
        }
        shared.retired.extend(self.sinks.extract_if(.., |sink| sink.window.is_empty()));
        self.sinks.is_empty().then(|| match self.broken {
            false => Outcome::Done(std::mem::take(&mut self.progress)),
            true => Outcome::Undone { setback: self.setback.take(), torn: self.landed },
        })
    }
}
