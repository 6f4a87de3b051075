//! Keeps one cluster's metadata fresh.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use futures::FutureExt;
use kampa_kafka::{
    Error,
    wire::{Brokers, Layout, Options},
};

use super::worker::{Call, Event};
use crate::model::{clock::Now, side::Side};

pub struct Directory {
    pub brokers: Brokers,
    refreshes: usize,
    asking: bool,
    /// Whether something has suggested that the layout has changed, and how many times in a row that has been so.
    doubted: bool,
    doubts: u32,
    answered_at: Instant,
}

impl Directory {
    pub fn new(options: Options, now: Now) -> Self {
        Self {
            brokers: Brokers::new(options),
            refreshes: 0,
            asking: false,
            doubted: false,
            doubts: 0,
            answered_at: now.instant,
        }
    }

    pub fn doubt(&mut self) {
        self.doubted = true;
    }

    /// There is a new partition to find, which no earlier doubt should delay.
    pub fn renew(&mut self) {
        (self.doubted, self.doubts) = (true, 0);
    }

    /// Asks for the layout of these topics, if that is due.
    pub fn poll<'a>(&mut self, side: Side, topics: impl Iterator<Item = &'a Arc<str>>, now: Now) -> Option<Call> {
        let (options, age) = (self.brokers.options(), now.since(self.answered_at));
        if age > 2 * options.retry.longest {
            self.doubts = 0;
        }
        let due = match (self.doubted, self.doubts) {
            (false, _) => age >= options.metadata_interval,
            (true, doubts) => doubts == 0 || age >= options.retry.after(doubts),
        };
        let topics = (due && !self.asking).then(|| topics.collect::<BTreeSet<_>>()).filter(|all| !all.is_empty())?;
        // Each refresh goes to the next broker, since one that is cut off from its controller answers without any error.
        self.refreshes += 1;
        self.brokers.set_turn(self.refreshes);
        self.doubts += u32::from(std::mem::take(&mut self.doubted));
        self.asking = true;
        let layout = self.brokers.layout(topics.into_iter().cloned().collect());
        Some(layout.map(move |layout| Event::Layout(side, layout)).boxed())
    }

    pub fn handle_layout(&mut self, layout: Result<Layout, Error>, now: Now) -> Result<Layout, Error> {
        (self.asking, self.answered_at) = (false, now.instant);
        let layout = layout.map(|layout| self.brokers.accept(layout, now.instant));
        if layout.as_ref().map_or(true, Layout::is_stale) {
            self.doubt();
        }
        layout
    }
}
