//! Which target offset each source record got.
//!
//! The map is a list of runs. An ordinary partition is one run for ever; a transaction marker, a compaction hole, a
//! skipped record or a repeat after a crash starts another. Runs are kept in pages, as varints relative to the run
//! before, and equal neighbours are kept once with a count.

use std::collections::VecDeque;

use bytes::Bytes;
use prost::encoding::{decode_varint, encode_varint};

use super::offsets::{Run, SourceOffset, TargetOffset};

/// The open page is stored with every checkpoint, so it is sealed at this many steps.
const PAGE_STEPS: usize = if cfg!(test) { 8 } else { 1024 };
const MAX_ANCHORS: usize = 64;
/// No offset is this large, and sums of two that are smaller cannot overflow.
pub(crate) const MAX_OFFSET: i64 = 1 << 61;

/// A place on both sides. Every source record from here on has its copy from here on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Anchor {
    pub source: SourceOffset,
    pub target: TargetOffset,
}

/// A run, `count` times over, each time after the same gaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Step {
    source_gap: i64,
    target_gap: i64,
    length: i64,
    count: i64,
}

impl Step {
    /// Where the first `times` of this step's runs end.
    fn after(self, start: Anchor, times: i64) -> Anchor {
        Anchor {
            source: start.source + (self.source_gap + self.length) * times,
            target: start.target + (self.target_gap + self.length) * times,
        }
    }

    fn run(self, start: Anchor, index: i64) -> Run {
        let before = self.after(start, index);
        Run { source: before.source + self.source_gap, target: before.target + self.target_gap, length: self.length }
    }
}

/// Bytes that are no page.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("its offset map is malformed")]
pub struct Malformed;

/// A stretch of the map, encoded. It never changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Page {
    start: Anchor,
    end: Anchor,
    bytes: Bytes,
}

impl Page {
    fn encode(start: Anchor, steps: &[Step]) -> Self {
        let (mut bytes, mut end) = (Vec::new(), start);
        let mut put = |number: i64| encode_varint(number as u64, &mut bytes);
        put(start.source.0);
        put(start.target.0);
        for step in steps {
            let (gapped, repeated) = (step.target_gap > 0, step.count > 1);
            put(step.length << 2 | i64::from(repeated) << 1 | i64::from(gapped));
            put(step.source_gap);
            gapped.then(|| put(step.target_gap));
            repeated.then(|| put(step.count));
            end = step.after(end, step.count);
        }
        Self { start, end, bytes: bytes.into_boxed_slice().into() }
    }

    pub fn decode(bytes: Bytes) -> Result<Self, Malformed> {
        let (start, steps) = read_steps(&bytes)?;
        let numbers = steps.iter().flat_map(|step| [step.source_gap, step.target_gap, step.length, step.count]);
        if !numbers.chain([start.source.0, start.target.0]).all(|number| (0..MAX_OFFSET).contains(&number)) {
            return Err(Malformed);
        }
        let end = steps.iter().try_fold(start, |at, step| {
            let fits = |from: i64, gap: i64| {
                (gap + step.length).checked_mul(step.count).is_some_and(|n| n < MAX_OFFSET - from)
            };
            let fits = fits(at.source.0, step.source_gap) && fits(at.target.0, step.target_gap);
            (fits && step.count > 0).then(|| step.after(at, step.count)).ok_or(Malformed)
        })?;
        Ok(Self { start, end, bytes })
    }

    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    fn steps(&self) -> Vec<Step> {
        read_steps(&self.bytes).expect("a page is checked when it is made").1
    }
}

/// Reads whatever [`Page::encode`] wrote, however absurd the offsets that a broker gave.
fn read_steps(mut bytes: &[u8]) -> Result<(Anchor, Vec<Step>), Malformed> {
    fn take(bytes: &mut &[u8]) -> Result<i64, Malformed> {
        decode_varint(bytes).map(|number| number as i64).map_err(|_| Malformed)
    }
    let bytes = &mut bytes;
    let start = Anchor { source: SourceOffset(take(bytes)?), target: TargetOffset(take(bytes)?) };
    let mut steps = Vec::new();
    while !bytes.is_empty() {
        let (head, source_gap) = (take(bytes)?, take(bytes)?);
        let target_gap = if head & 1 == 0 { 0 } else { take(bytes)? };
        let count = if head & 2 == 0 { 1 } else { take(bytes)? };
        steps.push(Step { source_gap, target_gap, length: (head as u64 >> 2) as i64, count });
    }
    Ok((start, steps))
}

/// Where a source offset lies on the target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Translation {
    pub target: TargetOffset,
    /// If false, the map has forgotten the details here, and `target` is earlier than it need be: never later.
    pub exact: bool,
}

/// A run that begins before the map's end on the target, so the target has lost what was there.
#[derive(Debug, PartialEq, Eq)]
pub struct Overlap;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OffsetMap {
    /// All that is left of the pages that were forgotten.
    anchors: Vec<Anchor>,
    sealed: VecDeque<Page>,
    open_start: Anchor,
    open: Vec<Step>,
    end: Anchor,
}

impl OffsetMap {
    /// A map of nothing, for a copy that begins at `start`.
    pub fn new(start: Anchor) -> Self {
        Self { anchors: Vec::new(), sealed: VecDeque::new(), open_start: start, open: Vec::new(), end: start }
    }

    /// The same, where earlier records have copies that could be anywhere.
    pub fn rough(start: Anchor) -> Self {
        Self { anchors: vec![Anchor::default()], ..Self::new(start) }
    }

    /// Puts a map together from its stored parts.
    pub fn assemble(anchors: Vec<Anchor>, sealed: Vec<Page>, open: &Page) -> Result<Self, Malformed> {
        let joined = sealed.iter().zip(sealed.iter().skip(1).chain([open])).all(|(page, next)| page.end == next.start);
        let map = Self { anchors, sealed: sealed.into(), open_start: open.start, open: open.steps(), end: open.end };
        joined.then_some(map).ok_or(Malformed)
    }

    pub fn anchors(&self) -> &[Anchor] {
        &self.anchors
    }

    pub fn sealed(&self) -> &VecDeque<Page> {
        &self.sealed
    }

    pub fn open(&self) -> Page {
        Page::encode(self.open_start, &self.open)
    }

    /// Just after the last copied record.
    pub fn end(&self) -> Anchor {
        self.end
    }

    /// Adds a run. If it copies records again, the latest copy wins.
    pub fn append(&mut self, run: Run) -> Result<(), Overlap> {
        if run.target < self.end.target {
            return Err(Overlap);
        }
        self.rewind(run.source);
        self.push(run);
        Ok(())
    }

    fn push(&mut self, run: Run) {
        let (source_gap, target_gap) = (run.source - self.end.source, run.target - self.end.target);
        self.end = Anchor { source: run.source + run.length, target: run.target + run.length };
        match self.open.as_mut_slice() {
            [.., last] if source_gap == 0 && target_gap == 0 && last.count == 1 => return last.length += run.length,
            // The last step can no longer grow, so it is known now whether it repeats the one before.
            [.., before, last] if (Step { count: before.count, ..*last }) == *before => {
                before.count += last.count;
                self.open.pop();
            }
            _ => {}
        }
        if self.open.len() >= PAGE_STEPS {
            let page = self.open();
            (self.open_start, self.open) = (page.end, Vec::new());
            self.sealed.push_back(page);
        }
        self.open.push(Step { source_gap, target_gap, length: run.length, count: 1 });
    }

    /// Drops what is known of source offsets from `to` on, as they are about to mean other records or other copies.
    pub fn rewind(&mut self, to: SourceOffset) {
        if to >= self.end.source {
            return;
        }
        let target = self.end.target;
        while self.open_start.source > to
            && let Some(page) = self.sealed.pop_back()
        {
            (self.open_start, self.open) = (page.start, page.steps());
        }
        self.anchors.retain(|anchor| anchor.source < to);
        if self.open_start.source > to {
            (self.open_start, self.open) = (Anchor { source: to, target }, Vec::new());
        }
        self.end = self.open_start;
        for step in std::mem::take(&mut self.open) {
            let whole = (to - self.end.source).checked_div(step.source_gap + step.length).unwrap_or(i64::MAX);
            let (whole, start) = (whole.min(step.count), self.end);
            self.open.extend((whole > 0).then_some(Step { count: whole, ..step }));
            self.end = step.after(start, whole);
            if whole < step.count {
                let cut = step.run(start, whole);
                if cut.source < to {
                    self.push(Run { length: to - cut.source, ..cut });
                }
                break;
            }
        }
        // An empty run keeps the target's end, which has not moved back.
        self.push(Run { source: to, target, length: 0 });
    }

    /// The copy of the first record at or after `offset`; if that is not copied yet, the end of the copy.
    pub fn translate(&self, offset: SourceOffset) -> Translation {
        if offset < self.start().source
            && let Some(anchor) = self.anchors.iter().rfind(|anchor| anchor.source <= offset).or(self.anchors.first())
        {
            return Translation { target: anchor.target, exact: false };
        }
        let sealed = self.sealed.range(self.sealed.partition_point(|page| page.end.source <= offset)..);
        let found = (sealed.filter_map(|page| locate(page.start, &page.steps(), offset)).next())
            .or_else(|| locate(self.open_start, &self.open, offset));
        Translation { target: found.unwrap_or(self.end.target), exact: true }
    }

    /// The map of the opposite direction: which source offset each copy came from.
    pub fn inverse(&self) -> Self {
        let flip =
            |anchor: Anchor| Anchor { source: SourceOffset(anchor.target.0), target: TargetOffset(anchor.source.0) };
        let flip_all = |steps: &[Step]| -> Vec<Step> {
            steps
                .iter()
                .map(|step| Step { source_gap: step.target_gap, target_gap: step.source_gap, ..*step })
                .collect()
        };
        Self {
            anchors: self.anchors.iter().copied().map(flip).collect(),
            sealed: self.sealed.iter().map(|page| Page::encode(flip(page.start), &flip_all(&page.steps()))).collect(),
            open_start: flip(self.open_start),
            open: flip_all(&self.open),
            end: flip(self.end),
        }
    }

    /// Where the map's exact part begins.
    pub fn start(&self) -> Anchor {
        self.sealed.front().map_or(self.open_start, |page| page.start)
    }

    /// The runs of the exact part, in order.
    pub fn runs(&self) -> impl Iterator<Item = Run> {
        let steps = self.sealed.iter().flat_map(Page::steps).chain(self.open.iter().copied());
        let placed =
            steps.scan(self.start(), |at, step| Some((std::mem::replace(at, step.after(*at, step.count)), step)));
        placed
            .filter(|(_, step)| step.length > 0)
            .flat_map(|(start, step)| (0..step.count).map(move |index| step.run(start, index)))
    }

    /// Drops the pages about records that the source no longer has. Returns whether there were any.
    pub fn prune(&mut self, log_start: SourceOffset) -> bool {
        let stale = self.sealed.partition_point(|page| page.end.source <= log_start);
        if stale > 0 {
            self.sealed.drain(..stale);
            self.anchors.clear();
        }
        stale > 0
    }

    /// Makes room by reducing the oldest page to the place where it starts.
    pub fn forget_oldest(&mut self) {
        if self.anchors.len() >= MAX_ANCHORS {
            self.anchors = self.anchors.iter().copied().step_by(2).collect();
        }
        self.anchors.extend(self.sealed.pop_front().map(|page| page.start));
    }
}

fn locate(mut start: Anchor, steps: &[Step], offset: SourceOffset) -> Option<TargetOffset> {
    for step in steps {
        let end = step.after(start, step.count);
        if step.length > 0 && offset < end.source {
            let run = step.run(start, (offset - start.source).max(0) / (step.source_gap + step.length));
            return Some(run.target + (offset - run.source).max(0));
        }
        start = end;
    }
    None
}

#[cfg(test)]
mod tests;
