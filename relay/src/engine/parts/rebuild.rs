//! Makes new batches out of fetched ones, in bounded memory.
//!
//! It keeps nothing between calls, since a decoder for each partition would have no bound. So a batch that expands to
//! more than there is room for is read again from its start each time, and the records that are done are passed over.

use std::ops::ControlFlow;

use kampa_kafka::batch::{Codec, Codecs, HEADER};
use kampa_pipeline::Outputs;

use super::{
    packer::{Packer, Workbench},
    shaper::{Obstacle, Shaper},
    stage::{Fetched, Item, Refusal},
};
use crate::model::{
    clock::Now,
    offsets::{Position, SourceOffset},
    topic_limits::TopicLimits,
    topology::Routing,
};

/// How much fuel a plug-in may burn before other partitions have their turn. A unit takes about as long as a byte.
const FUEL: usize = 16 << 20;

/// What decides how one partition's next batch is to look.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    /// Whether a batch may go as it came, which is what sets the batch lane apart.
    pub forwards: bool,
    /// Without one, a batch keeps its own on the batch lane, and gets lz4 on the record lane.
    pub codec: Option<Codec>,
    pub limits: TopicLimits,
    /// The target partition, unless the records are scattered.
    pub partition: i32,
    pub routing: Routing,
    pub batch_bytes: usize,
    pub batch_records: usize,
    /// The largest batch that the rate limit lets go as it is.
    pub slice_bytes: usize,
    /// Whether a refused record ends the flow.
    pub holds: bool,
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
    outputs: Outputs,
    bench: Workbench,
    /// How many bytes of records it has read, and how much fuel it has burnt, since this was last reset.
    pub work: usize,
}

impl Rebuilder {
    pub fn new(compression_level: Option<u32>) -> Self {
        Self {
            codecs: Codecs::default(),
            outputs: Outputs::default(),
            bench: Workbench::new(compression_level),
            work: 0,
        }
    }

    /// Turns the first of these batches, and as many more as share a new batch with it, into items. Their records
    /// are expected to shrink to one in `shrinkage`.
    pub fn run<'a>(
        &mut self,
        batches: impl Iterator<Item = &'a Fetched>,
        rules: &Rules,
        shaper: &mut Shaper,
        shrinkage: usize,
    ) -> Rebuilt {
        let mut out = Packer::new(&mut self.bench, rules, shaper.search.clone());
        let (mut rebuilt, mut allowance, mut last_size, mut fuel) = (Rebuilt::default(), rules.spare, 0, 0);
        for Fetched { batch, from, then, .. } in batches {
            // A batch that is begun and not finished cannot be forwarded, so stop where the next is unlikely to fit.
            if rebuilt.finished > 0 && !out.has_room_for(last_size) {
                break;
            }
            out.expect(batch.codec(), shrinkage);
            (allowance, last_size, rebuilt.resume_at) = (allowance.saturating_add(batch.size()), 0, Some(*from));
            let read = batch.read(&mut self.codecs, rules.largest_record.max(batch.size()), |record| {
                last_size += record.size();
                if record.offset < from.0 {
                    return ControlFlow::Continue(());
                }
                // This comes before the record is shaped, so that a plug-in is not given it twice.
                out.make_room(record.offset, record.size(), 1);
                if fuel >= FUEL || out.has_built(allowance) {
                    return ControlFlow::Break(());
                }
                let offset = SourceOffset(record.offset);
                let then = Position::after(offset, batch.leader_epoch());
                let shaped = shaper.shape(record, (rules.partition, &rules.limits), rules.now, &mut self.outputs);
                fuel += shaper.take_fuel();
                let (item, used_up) = match shaped {
                    Ok(outputs) => {
                        out.add(offset, outputs, then);
                        (None, true)
                    }
                    Err(Obstacle::Refused(problem)) => {
                        let (timestamp, body) = (record.timestamp, record.body.to_vec());
                        (Some(Item::Refuse(Refusal { problem, offset, timestamp, body, then })), true)
                    }
                    Err(Obstacle::Held(problem)) => (Some(Item::Hold(problem)), false),
                    Err(Obstacle::Wants(want)) => (Some(Item::Ask(want)), false),
                };
                if used_up {
                    rebuilt.resume_at = Some(offset + 1);
                }
                let Some(item) = item else { return ControlFlow::Continue(()) };
                out.interpose(item);
                if used_up && !rules.holds { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            self.work += last_size;
            match read {
                Ok(ControlFlow::Continue(())) => out.pass(*then),
                Ok(ControlFlow::Break(())) => break,
                Err(flaw) => {
                    out.interpose(Item::Flawed(flaw, rebuilt.resume_at.unwrap_or(*from)));
                    break;
                }
            }
            (rebuilt.finished, rebuilt.resume_at) = (rebuilt.finished + 1, None);
            if batch.codec() != Codec::None {
                rebuilt.expansion = Some(last_size.div_ceil((batch.size() - HEADER).max(1)));
            }
        }
        self.work += fuel;
        Rebuilt { items: out.finish(), ..rebuilt }
    }
}
