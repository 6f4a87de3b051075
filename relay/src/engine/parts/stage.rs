//! One partition's batches between being fetched and being sent. It decides which can go as they are.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use kampa_kafka::batch::{Batch, Codec, Flaw, HEADER};
use kampa_pipeline::Want;

use super::{
    rebuild::{Rebuilder, Rules},
    shaper::Shaper,
};
use crate::model::{
    clock::Now,
    offsets::{Position, SourceOffset},
    problem::Problem,
};

/// What is kept for a batch beside its bytes.
const OVERHEAD: usize = 160;
/// A batch below this size costs a broker more than merging costs us. Merging is nearly free without compression.
const SMALL: usize = 2 << 10;
const SMALL_UNCOMPRESSED: usize = 64 << 10;

/// Consecutive source records with consecutive copies. More records can follow that were made of the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub first: SourceOffset,
    pub length: i64,
    pub extra: i64,
}

/// A batch to send, and the source records that it stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parcel {
    pub batch: Batch,
    /// Scattered records have none, since no map is kept of them.
    pub spans: Vec<Span>,
    /// The position once it is acknowledged.
    pub then: Position,
    /// The records' size before compression, if the batch was built here.
    pub expanded: Option<usize>,
}

impl Parcel {
    pub fn cost(&self) -> usize {
        self.batch.size() + size_of_val(&self.spans[..]) + OVERHEAD
    }

    /// Its first and its last source record.
    pub fn offsets(&self) -> Option<(SourceOffset, SourceOffset)> {
        self.spans.first().zip(self.spans.last()).map(|(first, last)| (first.first, last.first + (last.length - 1)))
    }
}

/// The batches that a stretch of the source makes for several partitions, in the order of those.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hand {
    pub parcels: Vec<(i32, Parcel)>,
    /// Its first and its last source record.
    pub offsets: (SourceOffset, SourceOffset),
    pub then: Position,
}

impl Hand {
    pub fn of(partition: i32, parcel: Parcel) -> Self {
        Self { offsets: parcel.offsets().unwrap_or_default(), then: parcel.then, parcels: vec![(partition, parcel)] }
    }
}

/// What an item has to send.
pub struct Load {
    pub bytes: usize,
    pub records: usize,
    /// Whether it is of several source records.
    pub divisible: bool,
}

/// A record that cannot be copied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub problem: Problem,
    pub offset: SourceOffset,
    pub timestamp: i64,
    pub body: Vec<u8>,
    /// The position after it.
    pub then: Position,
}

/// The next thing for a flow to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    Send(Parcel),
    Deal(Hand),
    /// Move on, past offsets that hold nothing to copy.
    Pass(Position),
    Refuse(Refusal),
    /// These three stand before a record that is not used up, so they are met again if they are dropped.
    Ask(Want),
    Hold(Problem),
    Flawed(Flaw, SourceOffset),
}

impl Item {
    pub fn cost(&self) -> usize {
        match self {
            Self::Send(parcel) => parcel.cost(),
            Self::Deal(hand) => hand.parcels.iter().map(|(_, parcel)| parcel.cost()).sum(),
            Self::Refuse(refusal) => refusal.body.len() + refusal.problem.message.len() + 2 * OVERHEAD,
            Self::Pass(_) | Self::Ask(_) | Self::Hold(_) | Self::Flawed(..) => OVERHEAD,
        }
    }

    pub fn load(&self) -> Option<Load> {
        let size = |Parcel { batch, .. }: &Parcel| (batch.size(), batch.count() as usize);
        let ((bytes, records), (first, last)) = match self {
            Self::Send(parcel) => (size(parcel), parcel.offsets()?),
            Self::Deal(hand) => {
                let sizes = hand.parcels.iter().map(|(_, parcel)| size(parcel));
                (sizes.fold((0, 0), |all, one| (all.0 + one.0, all.1 + one.1)), hand.offsets)
            }
            _ => return None,
        };
        Some(Load { bytes, records, divisible: first < last })
    }

    fn recurs(&self) -> bool {
        matches!(self, Self::Ask(_) | Self::Hold(_) | Self::Flawed(..))
    }
}

#[derive(Debug)]
pub struct Fetched {
    pub batch: Batch,
    /// The records before this are dealt with.
    pub from: SourceOffset,
    /// The position after the batch, and after any markers that follow it.
    pub then: Position,
    pub at: Instant,
}

impl Fetched {
    fn cost(&self) -> usize {
        self.batch.size() + OVERHEAD
    }

    /// Whether the target can have this batch as it is.
    fn is_fit(&self, rules: &Rules, shaper: &Shaper) -> bool {
        let batch = &self.batch;
        rules.forwards
            && batch.is_portable()
            && self.from.0 <= batch.first_offset()
            && rules.codec.is_none_or(|codec| codec == batch.codec())
            && rules.limits.batch_bytes.is_none_or(|limit| batch.size() <= limit)
            && batch.size() <= rules.slice_bytes
            && batch.count() as usize <= rules.batch_records
            && shaper.search.as_ref().is_none_or(|search| batch.first_offset() > search.until.0)
            && (!rules.cramped || self.cost() <= rules.room)
    }
}

#[derive(Debug, Default)]
pub struct Stage {
    /// These come first.
    items: VecDeque<Item>,
    fetched: VecDeque<Fetched>,
    cost: usize,
    /// By how much the last payload that was opened expanded.
    expansion: usize,
    /// By how much the last batch that was built shrank.
    shrinkage: usize,
}

impl Stage {
    pub fn cost(&self) -> usize {
        self.cost
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.fetched.is_empty()
    }

    /// Adds a batch, of which the records from `from` on are wanted.
    pub fn push(&mut self, batch: Batch, from: SourceOffset, now: Now) {
        let then = Position::after(SourceOffset(batch.last_offset()), batch.leader_epoch());
        let fetched = Fetched { batch, from, then, at: now.instant };
        self.cost += fetched.cost();
        self.fetched.push_back(fetched);
    }

    /// The source has nothing before this position but what was pushed.
    pub fn pass(&mut self, position: Position) {
        match (self.fetched.back_mut(), self.items.back_mut()) {
            (Some(Fetched { then, .. }), _) | (None, Some(Item::Pass(then))) => *then = position,
            _ => self.add(Item::Pass(position)),
        }
    }

    /// Until when the first batch waits for others to join it, if it does.
    pub fn lingers(&self, linger: Duration, rules: &Rules) -> Option<Instant> {
        let first = self.fetched.front().filter(|_| self.items.is_empty() && self.cost < rules.batch_bytes / 2)?;
        Some(first.at + linger).filter(|until| *until > rules.now.instant && self.is_small(first, 0, rules))
    }

    /// The next item. There is none while there is no room to build it in.
    pub fn peek(&mut self, rules: &Rules, shaper: &mut Shaper, rebuilder: &mut Rebuilder) -> Option<&Item> {
        if let Some(first) = self.fetched.front().filter(|_| self.items.is_empty()) {
            // On a slow link, a partition's rate is five batches in each round trip.
            let behind = if self.fetched.len() > super::window::DEPTH { rules.full_window_bytes } else { 0 };
            let mut size = 0;
            let mergeable = self.fetched.iter().take_while(|next| {
                size += next.batch.size();
                size <= rules.room.min(rules.batch_bytes) && self.is_small(next, behind, rules)
            });
            match mergeable.count() {
                0 | 1 if first.is_fit(rules, shaper) => self.forward(),
                _ if first.cost() > rules.room && !rules.cramped => return None,
                count => self.rebuild(count.max(1), rules, shaper, rebuilder),
            }
        }
        self.items.front()
    }

    pub fn pop(&mut self) -> Option<Item> {
        self.items.pop_front().inspect(|item| self.cost -= item.cost())
    }

    /// Whether a batch is worth merging with others, given that all with less than `also` bytes of records are.
    fn is_small(&self, fetched: &Fetched, also: usize, rules: &Rules) -> bool {
        let (size, plain) = (fetched.batch.size(), fetched.batch.codec() == Codec::None);
        let (small, expansion) = if plain { (SMALL_UNCOMPRESSED, 1) } else { (SMALL, self.expansion.max(1)) };
        let expanded = (size - HEADER) * expansion;
        (size < small || expanded < also || !rules.forwards) && expanded <= rules.largest_batch() / 2
    }

    fn forward(&mut self) {
        let Some(Fetched { batch, then, .. }) = self.take_first() else { return };
        let spans = vec![Span { first: SourceOffset(batch.first_offset()), length: batch.count().into(), extra: 0 }];
        self.add(Item::Send(Parcel { batch, spans, then, expanded: None }));
    }

    fn rebuild(&mut self, count: usize, rules: &Rules, shaper: &mut Shaper, rebuilder: &mut Rebuilder) {
        let rebuilt = rebuilder.run(self.fetched.range(..count), rules, shaper, self.shrinkage.max(1));
        self.expansion = rebuilt.expansion.unwrap_or(self.expansion);
        let shrinkage =
            |item: &Item| if let Item::Send(it) = item { Some(it.expanded? / it.batch.size()) } else { None };
        self.shrinkage = rebuilt.items.iter().find_map(shrinkage).unwrap_or(self.shrinkage);
        for _ in 0..rebuilt.finished {
            self.take_first();
        }
        if let (Some(from), Some(unfinished)) = (rebuilt.resume_at, self.fetched.front_mut()) {
            unfinished.from = from;
        }
        let too_large = matches!(rebuilt.items[..], [Item::Flawed(Flaw::Expansion(_), _)]);
        if too_large && self.fetched.front().is_some_and(|first| first.is_fit(rules, shaper)) {
            // It was only opened to be merged.
            return self.forward();
        }
        // One that comes later is met again when it is the first.
        let items = rebuilt.items.into_iter().enumerate();
        items.filter(|(index, item)| *index == 0 || !item.recurs()).for_each(|(_, it)| self.add(it));
    }

    fn take_first(&mut self) -> Option<Fetched> {
        let first = self.fetched.pop_front().inspect(|first| self.cost -= first.cost());
        if self.fetched.is_empty() {
            self.fetched.shrink_to(16);
        }
        first
    }

    fn add(&mut self, item: Item) {
        self.cost += item.cost();
        self.items.push_back(item);
    }
}
