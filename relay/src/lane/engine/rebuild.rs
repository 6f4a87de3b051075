//! Makes new batches out of fetched ones, in bounded memory.
//!
//! It keeps nothing between calls, since a decoder for each partition would have no bound. So a batch that expands to
//! more than there is room for is read again from its start each time, and the records that are done are passed over.

use std::ops::ControlFlow;

use kampa_kafka::batch::{Batch, Builder, Codec, Codecs, Flaw, HEADER, Record};

use super::stage::{Fetched, Item, Parcel, Refusal};
use crate::{
    clock::Now,
    lane::{Limits, Search},
    offsets::{Position, SourceOffset},
};

/// What decides how one partition's next batch is to look.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    /// Whether a batch may go as it came, which is what sets the batch lane apart.
    pub forwards: bool,
    /// Without one, a batch keeps its own on the batch lane, and gets lz4 on the record lane.
    pub codec: Option<Codec>,
    pub limits: Limits,
    pub batch_bytes: usize,
    pub batch_records: usize,
    pub search: Option<Search>,
    /// How many bytes the partition may send now, and whether it must make do with that, since waiting would not help.
    pub room: usize,
    pub cramped: bool,
    /// How many bytes may be built beyond those that are used up.
    pub spare: usize,
    pub largest_record: usize,
    /// How many bytes of records a batch must have for the round trip not to limit the partition's rate.
    pub full_window_bytes: usize,
    pub now: Now,
}

impl Rules {
    /// The most bytes of records to put in one batch. It leaves room for a codec's framing of what does not compress.
    pub fn largest_batch(&self) -> usize {
        let limit = self.limits.batch_bytes.map(|limit| limit.saturating_sub(HEADER + limit / 128 + 64));
        self.batch_bytes.min(limit.unwrap_or(usize::MAX))
    }
}

#[derive(Debug, Default)]
pub struct Rebuilt {
    /// At least one.
    pub items: Vec<Item>,
    /// How many of the batches are used up, and where to go on in the next if it was begun.
    pub finished: usize,
    pub resume_at: Option<SourceOffset>,
    /// By how much the last compressed batch that was read whole expanded.
    pub expansion: Option<usize>,
}

pub struct Rebuilder {
    codecs: Codecs,
    builder: Builder,
    /// How many bytes of records it has read since this was last reset.
    pub work: usize,
}

impl Rebuilder {
    pub fn new(compression_level: Option<u32>) -> Self {
        Self { codecs: Codecs::default(), builder: Builder::at_level(compression_level), work: 0 }
    }

    /// The timestamp and the body of the first record of a batch that was built here.
    pub fn open(&mut self, batch: &Batch) -> Result<(i64, Vec<u8>), Flaw> {
        let mut found = Default::default();
        let read = batch.read(&mut self.codecs, i32::MAX as usize, |record| {
            found = (record.timestamp, record.body.to_vec());
            ControlFlow::Break(())
        });
        read.map(|_| found)
    }

    /// Turns the first of these batches, and as many more as share a new batch with it, into items. Their records
    /// are expected to shrink to one in `shrinkage`.
    pub fn run<'a>(&mut self, batches: impl Iterator<Item = &'a Fetched>, rules: &Rules, shrinkage: usize) -> Rebuilt {
        let mut out = Output {
            builder: &mut self.builder,
            rules,
            codec: rules.codec.unwrap_or(if rules.forwards { Codec::None } else { Codec::Lz4 }),
            shrinkage: None,
            spans: Vec::new(),
            then: Position::default(),
            items: Vec::new(),
            cost: 0,
        };
        let (mut rebuilt, mut allowance, mut last_size) = (Rebuilt::default(), rules.spare, 0);
        for Fetched { batch, from, then, .. } in batches {
            // A batch that is begun and not finished cannot be forwarded, so stop where the next is unlikely to fit.
            if rebuilt.finished > 0 && (!out.items.is_empty() || out.builder.size() + last_size > out.capacity()) {
                break;
            }
            if out.codec == Codec::None && rules.codec.is_none() {
                out.codec = batch.codec();
            }
            out.shrinkage = out.shrinkage.or((out.codec != batch.codec()).then_some(shrinkage));
            (allowance, last_size, rebuilt.resume_at) = (allowance.saturating_add(batch.size()), 0, Some(*from));
            let read = batch.read(&mut self.codecs, rules.largest_record.max(batch.size()), |record| {
                last_size += record.size();
                if record.offset >= from.0 {
                    if out.is_full(&record) {
                        out.close();
                    }
                    if out.builder.count() == 0 && out.cost > 0 && out.cost >= allowance {
                        return ControlFlow::Break(());
                    }
                    out.add(record, batch.leader_epoch());
                    rebuilt.resume_at = Some(SourceOffset(record.offset + 1));
                }
                ControlFlow::Continue(())
            });
            self.work += last_size;
            match read {
                Ok(ControlFlow::Continue(())) => out.pass(*then),
                Ok(ControlFlow::Break(())) => break,
                Err(flaw) => {
                    out.close();
                    out.push(Item::Flawed(flaw, rebuilt.resume_at.unwrap_or(*from)));
                    break;
                }
            }
            (rebuilt.finished, rebuilt.resume_at) = (rebuilt.finished + 1, None);
            if batch.codec() != Codec::None {
                rebuilt.expansion = Some(last_size.div_ceil((batch.size() - HEADER).max(1)));
            }
        }
        out.close();
        Rebuilt { items: out.items, ..rebuilt }
    }
}

struct Output<'a> {
    builder: &'a mut Builder,
    rules: &'a Rules,
    codec: Codec,
    /// Present if the records come from another codec, so that what they took there says nothing.
    shrinkage: Option<usize>,
    /// Of the batch that is being built.
    spans: Vec<(SourceOffset, i64)>,
    then: Position,
    items: Vec<Item>,
    cost: usize,
}

impl Output<'_> {
    fn capacity(&self) -> usize {
        let Rules { room, cramped, .. } = *self.rules;
        let room = match self.codec {
            // A tiny record's span can cost more than the record.
            _ if cramped => room / 4,
            Codec::None => room - room / 8,
            // What is compressed again comes to about what was used up, and that had room.
            _ => self.shrinkage.map_or(usize::MAX, |shrinkage| room.saturating_mul(shrinkage)),
        };
        self.rules.largest_batch().min(room)
    }

    /// The search that covers the batch being built.
    fn search(&self) -> Option<Search> {
        self.rules.search.filter(|search| self.spans.first().is_some_and(|(first, _)| *first <= search.until))
    }

    fn is_full(&self, next: &Record<'_>) -> bool {
        self.builder.size() + next.size() > self.capacity()
            || self.builder.count() >= self.rules.batch_records
            || self.search().is_some_and(|search| self.builder.count() >= search.records)
    }

    fn add(&mut self, record: Record<'_>, epoch: Option<i32>) {
        let offset = SourceOffset(record.offset);
        let then = Position::after(offset, epoch);
        if let Some(problem) = self.rules.limits.refusal(record.has_key(), record.timestamp, self.rules.now.millis) {
            self.close();
            let (timestamp, body) = (record.timestamp, record.body.to_vec());
            return self.push(Item::Refuse(Refusal { problem, offset, timestamp, body, then }));
        }
        self.builder.push(record);
        self.then = then;
        match self.spans.last_mut() {
            Some((first, length)) if *first + *length == offset => *length += 1,
            _ => self.spans.push((offset, 1)),
        }
    }

    fn pass(&mut self, position: Position) {
        if self.builder.count() > 0 {
            self.then = position;
        } else if !matches!(self.items.last(), Some(Item::Refuse(refusal)) if refusal.then == position) {
            self.push(Item::Pass(position));
        }
    }

    fn close(&mut self) {
        let (rules, expanded) = (self.rules, self.builder.size());
        if self.builder.count() == 0 {
            return;
        }
        // A record that may be too large gets a strong codec, unless the user has named one. Every client reads gzip.
        let doubtful = rules.limits.batch_bytes.is_some_and(|limit| HEADER + expanded > limit)
            || self.search().is_some_and(|search| search.records == 1);
        let squeeze = doubtful && rules.codec.is_none() && self.codec != Codec::Zstd;
        let batch = self.builder.finish(if squeeze { Codec::Gzip } else { self.codec });
        let spans = std::mem::take(&mut self.spans);
        self.push(Item::Send(Parcel { batch, spans, then: self.then, expanded: Some(expanded) }));
    }

    fn push(&mut self, item: Item) {
        self.cost += item.cost();
        self.items.push(item);
    }
}
