//! Translates source offsets to the target offsets of their copies. No I/O.
//!
//! The map is a list of runs. An ordinary partition is one run for ever; a transaction marker, a compaction hole, a
//! skipped record or a repeat after a crash starts another. Runs are kept in pages, as varints relative to the run
//! before, and equal neighbours are kept once with a count.

use std::{collections::VecDeque, ops::Range};

use bytes::Bytes;
use prost::encoding::{decode_varint, encode_varint};

use super::offsets::{Run, SourceOffset, TargetOffset};

/// The open page is stored with every checkpoint, so it is sealed, and stored once by itself, at this many steps.
const PAGE_STEPS: usize = if cfg!(test) { 8 } else { 1024 };
/// At this many anchors of forgotten pages, every other one is dropped.
const MAX_ANCHORS: usize = 64;
/// No offset is this large, and sums of two that are smaller cannot overflow.
pub(crate) const MAX_OFFSET: i64 = 1 << 61;

/// A pair of offsets: every source record at or after `source` has its copy at or after `target`.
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

/// The bytes are not a valid page, or the pages of a map do not join.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("its offset map is malformed")]
pub struct Malformed;

/// An encoded part of the map, which never changes. `docs/internals/state-format.md` has the encoding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Page {
    start: Anchor,
    end: Anchor,
    bytes: Bytes,
}

impl Page {
    fn encode(start: Anchor, steps: &[Step]) -> Self {
        let mut bytes = Vec::new();
        let mut end = start;
        let mut put = |number: i64| encode_varint(number as u64, &mut bytes);
        put(start.source.0);
        put(start.target.0);
        for step in steps {
            let gapped = step.target_gap > 0;
            let repeated = step.count > 1;
            put(step.length << 2 | i64::from(repeated) << 1 | i64::from(gapped));
            put(step.source_gap);
            if gapped {
                put(step.target_gap);
            }
            if repeated {
                put(step.count);
            }
            end = step.after(end, step.count);
        }
        Self { start, end, bytes: bytes.into_boxed_slice().into() }
    }

    /// Reads a stored page, and checks that no offset in it is negative or could overflow.
    pub fn decode(bytes: Bytes) -> Result<Self, Malformed> {
        let (start, steps) = read_steps(&bytes)?;
        let numbers = steps.iter().flat_map(|step| [step.source_gap, step.target_gap, step.length, step.count]);
        if !numbers.chain([start.source.0, start.target.0]).all(|number| (0..MAX_OFFSET).contains(&number)) {
            return Err(Malformed);
        }
        let mut end = start;
        for step in &steps {
            let fits = |from: i64, gap: i64| {
                (gap + step.length).checked_mul(step.count).is_some_and(|span| span < MAX_OFFSET - from)
            };
            if !fits(end.source.0, step.source_gap) || !fits(end.target.0, step.target_gap) || step.count <= 0 {
                return Err(Malformed);
            }
            end = step.after(end, step.count);
        }
        Ok(Self { start, end, bytes })
    }

    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    fn steps(&self) -> Vec<Step> {
        read_steps(&self.bytes).expect("a page is checked when it is made").1
    }
}

/// Reads what [`Page::encode`] wrote. The numbers are not checked here, so that an absurd offset from a broker causes
/// no panic.
fn read_steps(mut bytes: &[u8]) -> Result<(Anchor, Vec<Step>), Malformed> {
    fn take(bytes: &mut &[u8]) -> Result<i64, Malformed> {
        decode_varint(bytes).map(|number| number as i64).map_err(|_| Malformed)
    }
    let bytes = &mut bytes;
    let start = Anchor { source: SourceOffset(take(bytes)?), target: TargetOffset(take(bytes)?) };
    let mut steps = Vec::new();
    while !bytes.is_empty() {
        let head = take(bytes)?;
        let source_gap = take(bytes)?;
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

/// A run begins before the map's end on the target, which means that the target has lost acknowledged records.
#[derive(Debug, PartialEq, Eq)]
pub struct Overlap;

/// The offset map of one source partition. Its recent part is exact; older parts may be reduced to anchors.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OffsetMap {
    /// Where each forgotten page began.
    anchors: Vec<Anchor>,
    /// The full pages, oldest first.
    sealed: VecDeque<Page>,
    open_start: Anchor,
    /// The steps of the page that is still growing, which begins at `open_start`.
    open: Vec<Step>,
    end: Anchor,
}

impl OffsetMap {
    /// An empty map, for a copy that begins at `start`.
    pub fn new(start: Anchor) -> Self {
        Self { anchors: Vec::new(), sealed: VecDeque::new(), open_start: start, open: Vec::new(), end: start }
    }

    /// An empty map for a copy that goes on at `start`, where the copies of earlier records could be anywhere. Earlier
    /// offsets translate to 0, and not exactly.
    pub fn with_unknown_history(start: Anchor) -> Self {
        Self { anchors: vec![Anchor::default()], ..Self::new(start) }
    }

    /// Puts a map together from its stored parts.
    pub fn assemble(anchors: Vec<Anchor>, sealed: Vec<Page>, open: &Page) -> Result<Self, Malformed> {
        let joined = sealed.iter().zip(sealed.iter().skip(1).chain([open])).all(|(page, next)| page.end == next.start);
        if !joined {
            return Err(Malformed);
        }
        Ok(Self { anchors, sealed: sealed.into(), open_start: open.start, open: open.steps(), end: open.end })
    }

    /// Where each forgotten page began.
    pub fn anchors(&self) -> &[Anchor] {
        &self.anchors
    }

    /// The full pages, oldest first. Each is stored as a record of its own.
    pub fn sealed(&self) -> &VecDeque<Page> {
        &self.sealed
    }

    /// The page that is still growing, encoded.
    pub fn open(&self) -> Page {
        Page::encode(self.open_start, &self.open)
    }

    /// The offsets just after the last copied record and its copy.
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
        let source_gap = run.source - self.end.source;
        let target_gap = run.target - self.end.target;
        self.end = Anchor { source: run.source + run.length, target: run.target + run.length };
        match self.open.as_mut_slice() {
            [.., last] if source_gap == 0 && target_gap == 0 && last.count == 1 => {
                last.length += run.length;
                return;
            }
            // The last step can no longer grow, so it is known now whether it repeats the one before.
            [.., before, last] if (Step { count: before.count, ..*last }) == *before => {
                before.count += last.count;
                self.open.pop();
            }
            _ => {}
        }
        if self.open.len() >= PAGE_STEPS {
            let page = self.open();
            self.open_start = page.end;
            self.open = Vec::new();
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
            self.open_start = page.start;
            self.open = page.steps();
        }
        self.anchors.retain(|anchor| anchor.source < to);
        if self.open_start.source > to {
            self.open_start = Anchor { source: to, target };
            self.open = Vec::new();
        }
        self.end = self.open_start;
        for step in std::mem::take(&mut self.open) {
            // Keep the runs of this step that end at or before `to`, and the first part of the run that `to` cuts.
            let start = self.end;
            let fitting = (to - start.source).checked_div(step.source_gap + step.length).unwrap_or(i64::MAX);
            let whole = fitting.min(step.count);
            if whole > 0 {
                self.open.push(Step { count: whole, ..step });
            }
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
        let first_page = self.sealed.partition_point(|page| page.end.source <= offset);
        let in_sealed = self.sealed.range(first_page..).find_map(|page| locate(page.start, &page.steps(), offset));
        let found = in_sealed.or_else(|| locate(self.open_start, &self.open, offset));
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
        self.runs_from_page(0)
    }

    /// The parts of some target offsets that hold no copy which the map's exact part knows.
    pub(crate) fn unmapped(&self, offsets: Range<TargetOffset>) -> Vec<Range<TargetOffset>> {
        let first_page = self.sealed.partition_point(|page| page.end.target <= offsets.start);
        let mut parts = Vec::new();
        let mut next = offsets.start;
        for run in self.runs_from_page(first_page).take_while(|run| run.target < offsets.end) {
            parts.push(next..run.target);
            next = next.max(run.target + run.length);
        }
        parts.push(next..offsets.end);
        parts.retain(|part| !part.is_empty());
        parts
    }

    fn runs_from_page(&self, first_page: usize) -> impl Iterator<Item = Run> {
        let start = self.sealed.get(first_page).map_or(self.open_start, |page| page.start);
        let steps = self.sealed.range(first_page..).flat_map(Page::steps).chain(self.open.iter().copied());
        let with_starts = steps.scan(start, |next_start, step| {
            let start = *next_start;
            *next_start = step.after(start, step.count);
            Some((start, step))
        });
        with_starts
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

    /// Saves memory by reducing the oldest sealed page to the anchor at which it starts.
    pub fn forget_oldest(&mut self) {
        if self.anchors.len() >= MAX_ANCHORS {
            self.anchors = self.anchors.iter().copied().step_by(2).collect();
        }
        self.anchors.extend(self.sealed.pop_front().map(|page| page.start));
    }
}

/// The copy of the first record at or after `offset`, among steps that begin at `start`.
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
