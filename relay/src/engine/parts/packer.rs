//! Puts records into batches. All that is made of one source record stays together, so it is written whole or not at all.

use std::ops::Range;

use kampa_kafka::batch::{Builder, Codec, HEADER, Record};
use kampa_pipeline::Output;

use super::{
    rebuild::Rules,
    shaper::Search,
    stage::{Hand, Item, Parcel, Span},
};
use crate::model::{
    offsets::{Position, SourceOffset},
    topology::Routing,
};

/// The most memory that is kept between calls.
const KEPT: usize = 2 << 20;

/// The buffers that packers use one after another.
pub struct Workbench {
    builder: Builder,
    /// Scattered records wait here to be sorted: the partition, the timestamp and the body of each.
    pile: Vec<(i32, i64, Range<usize>)>,
    bodies: Vec<u8>,
}

impl Workbench {
    pub fn new(compression_level: Option<u32>) -> Self {
        Self { builder: Builder::at_level(compression_level), pile: Vec::new(), bodies: Vec::new() }
    }
}

/// The batch, or the hand of batches, that is being filled.
#[derive(Default)]
struct Open {
    /// The first and the last source record that it has anything of, and how many such there are.
    offsets: Option<(SourceOffset, SourceOffset)>,
    sources: usize,
    records: usize,
    /// The most that those take before compression.
    bytes: usize,
    spans: Vec<Span>,
    /// The position after it. It can move while nothing is added.
    then: Option<Position>,
}

pub struct Packer<'a> {
    bench: &'a mut Workbench,
    rules: &'a Rules,
    search: Option<Search>,
    codec: Codec,
    /// Present if the records come from another codec, so that what they took there says nothing.
    shrinkage: Option<usize>,
    open: Open,
    items: Vec<Item>,
    cost: usize,
}

impl<'a> Packer<'a> {
    pub fn new(bench: &'a mut Workbench, rules: &'a Rules, search: Option<Search>) -> Self {
        let codec = rules.codec.unwrap_or(if rules.forwards { Codec::None } else { Codec::Lz4 });
        Self { bench, rules, search, codec, shrinkage: None, open: Open::default(), items: Vec::new(), cost: 0 }
    }

    /// The next records come from a batch with this codec.
    pub fn expect(&mut self, codec: Codec, shrinkage: usize) {
        if self.codec == Codec::None && self.rules.codec.is_none() {
            self.codec = codec;
        }
        self.shrinkage = self.shrinkage.or((self.codec != codec).then_some(shrinkage));
    }

    /// Whether this many more bytes of records would go into its first batch.
    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.items.is_empty() && self.open.bytes + bytes <= self.capacity()
    }

    /// Whether its items cost this much, and no batch is begun.
    pub fn has_built(&self, allowance: usize) -> bool {
        self.open.records == 0 && self.cost > 0 && self.cost >= allowance
    }

    /// Closes the batch unless it can take this much of the source record at `offset`.
    pub fn make_room(&mut self, offset: i64, bytes: usize, records: usize) {
        let open = &self.open;
        let narrowed = self.search().is_some_and(|search| open.sources >= search.records && offset >= search.from.0);
        if open.records > 0
            && (narrowed || open.bytes + bytes > self.capacity() || open.records + records > self.rules.batch_records)
        {
            self.close();
        }
    }

    pub fn add<'b>(&mut self, offset: SourceOffset, outputs: impl Iterator<Item = Output<'b>> + Clone, then: Position) {
        let (records, bytes) = outputs.clone().fold((0, 0), |(count, size), it| (count + 1, size + it.record.size()));
        if records == 0 {
            return self.pass(then);
        }
        self.make_room(offset.0, bytes, records);
        let (Workbench { builder, pile, bodies }, open) = (&mut *self.bench, &mut self.open);
        open.offsets = Some((open.offsets.map_or(offset, |(first, _)| first), offset));
        (open.sources, open.records, open.then) = (open.sources + 1, open.records + records, Some(then));
        if self.rules.routing == Routing::Scattered {
            for Output { partition, record } in outputs {
                pile.push((partition, record.timestamp, bodies.len()..bodies.len() + record.body.len()));
                bodies.extend_from_slice(record.body);
            }
            return open.bytes += bytes;
        }
        outputs.for_each(|output| builder.push(output.record));
        open.bytes = builder.size();
        let extra = records as i64 - 1;
        match open.spans.last_mut() {
            Some(span) if span.first + span.length == offset && span.extra == 0 => {
                (span.length, span.extra) = (span.length + 1, extra);
            }
            _ => open.spans.push(Span { first: offset, length: 1, extra }),
        }
    }

    pub fn pass(&mut self, position: Position) {
        if self.open.then.is_some() || !matches!(self.items.last(), Some(Item::Refuse(it)) if it.then == position) {
            self.open.then = Some(position);
        }
    }

    /// Adds an item after all that is packed.
    pub fn interpose(&mut self, item: Item) {
        self.close();
        self.push(item);
    }

    pub fn finish(mut self) -> Vec<Item> {
        self.close();
        self.items
    }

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
    fn search(&self) -> Option<&Search> {
        self.search.as_ref().filter(|search| self.open.offsets.is_some_and(|(first, _)| first <= search.until))
    }

    fn close(&mut self) {
        let alone = self.open.sources == 1 && self.search().is_some_and(|search| search.records == 1);
        let Open { offsets, spans, then: Some(then), .. } = std::mem::take(&mut self.open) else { return };
        let Some(offsets) = offsets else { return self.push(Item::Pass(then)) };
        if self.rules.routing != Routing::Scattered {
            let parcel = self.seal(spans, then, alone);
            return self.push(Item::Send(parcel));
        }
        let mut pile = std::mem::take(&mut self.bench.pile);
        pile.sort_by_key(|(partition, ..)| *partition);
        let parcel = |records: &[(i32, i64, Range<usize>)]| {
            for (_, timestamp, body) in records {
                self.bench.builder.push(Record {
                    offset: 0,
                    timestamp: *timestamp,
                    body: &self.bench.bodies[body.clone()],
                });
            }
            (records[0].0, self.seal(Vec::new(), then, alone))
        };
        let parcels = pile.chunk_by(|one, other| one.0 == other.0).map(parcel).collect();
        self.bench.bodies.clear();
        self.bench.bodies.shrink_to(KEPT);
        self.push(Item::Deal(Hand { parcels, offsets, then }));
    }

    fn seal(&mut self, spans: Vec<Span>, then: Position, alone: bool) -> Parcel {
        let (rules, expanded) = (self.rules, self.bench.builder.size());
        // A record that may be too large gets a strong codec, unless the user has named one. Every client reads gzip.
        let doubtful = alone || rules.limits.batch_bytes.is_some_and(|limit| HEADER + expanded > limit);
        let squeeze = doubtful && rules.codec.is_none() && self.codec != Codec::Zstd;
        let batch = self.bench.builder.finish(if squeeze { Codec::Gzip } else { self.codec });
        Parcel { batch, spans, then, expanded: Some(expanded) }
    }

    fn push(&mut self, item: Item) {
        self.cost += item.cost();
        self.items.push(item);
    }
}
