//! Finds missing, repeated and reordered records in one partition, from its records alone. No I/O.
//!
//! Memory grows with the number of gaps in the offsets and numbers, and not with the number of records.

use std::ops::{AddAssign, Range};

/// The value of one of the load's records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload {
    /// The committed records of each partition are numbered from 0.
    Number(i64),
    /// The record was written in a transaction that was then aborted.
    Aborted,
    /// The record is damaged, or belongs to another partition.
    Stray,
}

impl Payload {
    /// A checksum of the topic and partition. Every record carries it, so that a record in the wrong partition is
    /// noticed.
    pub fn mark(topic: &str, partition: i32) -> u32 {
        crc32c::crc32c_append(partition as u32, topic.as_bytes())
    }

    pub fn encode(self, mark: u32) -> [u8; 12] {
        let (number, mark) = match self {
            Self::Number(number) => (number, mark),
            Self::Aborted => (-1, mark),
            Self::Stray => (0, !mark),
        };
        let mut value = [0; 12];
        value[..8].copy_from_slice(&number.to_be_bytes());
        value[8..].copy_from_slice(&mark.to_be_bytes());
        value
    }

    pub fn decode(value: &[u8], mark: u32) -> Self {
        match value.split_first_chunk().map(|(number, rest)| (i64::from_be_bytes(*number), rest == mark.to_be_bytes()))
        {
            Some((-1, true)) => Self::Aborted,
            Some((number @ 0.., true)) => Self::Number(number),
            _ => Self::Stray,
        }
    }
}

/// How many records of a partition are wrong, in each way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Defects {
    pub missing: i64,
    pub repeated: i64,
    /// Numbers that first appear after a later one.
    pub reordered: i64,
    pub aborted: i64,
    pub stray: i64,
}

impl Defects {
    /// Whether there is no defect, except for repeats if `repeats` allows them.
    pub fn are_allowed(self, repeats: bool) -> bool {
        self == Self { repeated: if repeats { self.repeated } else { 0 }, ..Self::default() }
    }
}

impl AddAssign for Defects {
    fn add_assign(&mut self, other: Self) {
        self.missing += other.missing;
        self.repeated += other.repeated;
        self.reordered += other.reordered;
        self.aborted += other.aborted;
        self.stray += other.stray;
    }
}

/// Consecutive numbers at consecutive offsets.
#[derive(Clone, Copy, Debug)]
struct Run {
    offset: i64,
    number: i64,
    length: i64,
}

/// What a consumer has seen of one partition.
#[derive(Clone, Debug, Default)]
pub struct PartitionAudit {
    runs: Vec<Run>,
    /// One more than the highest number seen.
    next_number: i64,
    /// The numbers below `next_number` that have not been seen.
    holes: Vec<Range<i64>>,
    /// One more than the last offset seen.
    end: i64,
    defects: Defects,
}

impl PartitionAudit {
    pub fn add(&mut self, offset: i64, payload: Payload) {
        // A consumer can read an offset again after a leader change, which is no repeat in the log.
        if offset < self.end {
            return;
        }
        self.end = offset + 1;
        match payload {
            Payload::Number(number) => self.add_number(offset, number),
            Payload::Aborted => self.defects.aborted += 1,
            Payload::Stray => self.defects.stray += 1,
        }
    }

    fn add_number(&mut self, offset: i64, number: i64) {
        match self.runs.last_mut() {
            Some(last) if (last.offset + last.length, last.number + last.length) == (offset, number) => {
                last.length += 1
            }
            _ => self.runs.push(Run { offset, number, length: 1 }),
        }
        if number >= self.next_number {
            if number > self.next_number {
                self.holes.push(self.next_number..number);
            }
            self.next_number = number + 1;
        } else if let Some(index) = self.holes.iter().position(|hole| hole.contains(&number)) {
            let hole = self.holes.swap_remove(index);
            self.holes.extend([hole.start..number, number + 1..hole.end].into_iter().filter(|rest| !rest.is_empty()));
            self.defects.reordered += 1;
        } else {
            self.defects.repeated += 1;
        }
    }

    pub fn next_number(&self) -> i64 {
        self.next_number
    }

    pub fn end(&self) -> i64 {
        self.end
    }

    /// How the partition differs from one that has each number below `written`.
    pub fn defects(&self, written: i64) -> Defects {
        let passed: i64 = self.holes.iter().map(|hole| hole.end - hole.start).sum();
        Defects { missing: passed + (written - self.next_number).max(0), ..self.defects }
    }

    /// The first few places where a number does not follow the one before.
    pub fn jumps(&self) -> Vec<String> {
        let jump = |pair: &[Run]| {
            let last = pair[0].number + pair[0].length - 1;
            let Run { offset, number, .. } = pair[1];
            (number != last + 1).then(|| format!("{number} follows {last} at offset {offset}"))
        };
        self.runs.windows(2).filter_map(jump).take(20).collect()
    }

    /// The offsets on the source of the records that this copy has at another offset, as far as both were read, and how
    /// often the distance between the two has grown.
    pub fn shifted_from(&self, source: &Self) -> (Vec<Range<i64>>, usize) {
        let mut shifted = Vec::new();
        let mut shifts = 0;
        let mut last_distance = 0;
        for copy in &self.runs {
            let end = copy.number + copy.length;
            let first = source.runs.partition_point(|original| original.number + original.length <= copy.number);
            for original in source.runs[first..].iter().take_while(|original| original.number < end) {
                let to_offset = original.offset - original.number;
                let distance = (copy.offset - copy.number - to_offset).abs();
                shifts += usize::from(distance > std::mem::replace(&mut last_distance, distance));
                if distance > 0 {
                    let numbers = original.number.max(copy.number)..end.min(original.number + original.length);
                    shifted.push(numbers.start + to_offset..numbers.end + to_offset);
                }
            }
        }
        (shifted, shifts)
    }

    /// The numbers that a consumer reads from `offset` on.
    fn numbers_from(&self, offset: i64) -> impl Iterator<Item = Range<i64>> {
        let first = self.runs.partition_point(|stretch| stretch.offset + stretch.length <= offset);
        self.runs[first..]
            .iter()
            .map(move |stretch| stretch.number + (offset - stretch.offset).max(0)..stretch.number + stretch.length)
    }

    /// The number that a consumer at `offset` reads first. At the end, that is the next to be written.
    pub fn next_at(&self, offset: i64) -> i64 {
        self.numbers_from(offset).next().map_or(self.next_number, |numbers| numbers.start)
    }

    /// Whether a consumer that starts at `offset` never reads `number`.
    pub fn skips(&self, offset: i64, number: i64) -> bool {
        !self.numbers_from(offset).any(|numbers| numbers.contains(&number))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn audit_of(numbers: &[i64]) -> PartitionAudit {
        let mut audit = PartitionAudit::default();
        for (number, offset) in numbers.iter().zip(0..) {
            audit.add(offset, Payload::Number(*number));
        }
        audit
    }

    #[test]
    fn missing_repeated_and_reordered_numbers_are_told_apart() {
        let none = Defects::default();
        assert_eq!(audit_of(&[0, 1, 2, 3]).defects(4), none);
        assert_eq!(audit_of(&[1, 4]).defects(6), Defects { missing: 4, ..none });
        assert_eq!(audit_of(&[0, 1, 2, 1, 2, 3]).defects(4), Defects { repeated: 2, ..none });
        assert_eq!(audit_of(&[0, 4, 2, 2, 1]).defects(5), Defects { missing: 1, repeated: 1, reordered: 2, ..none });
    }

    #[test]
    fn only_repeats_are_ever_allowed() {
        let repeated = audit_of(&[0, 0]).defects(1);
        let reordered = audit_of(&[1, 0]).defects(2);
        assert!(repeated.are_allowed(true) && !repeated.are_allowed(false) && !reordered.are_allowed(true));
    }

    #[test]
    fn aborted_damaged_and_misrouted_records_are_counted() {
        let mut audit = PartitionAudit::default();
        let mark = Payload::mark("t", 0);
        let other = Payload::mark("t", 1);
        let good = Payload::Number(0).encode(mark);
        let values = [&good[..], &Payload::Aborted.encode(mark), &Payload::Number(1).encode(other), &good[..11]];
        for (value, offset) in values.iter().zip(0..) {
            audit.add(offset, Payload::decode(value, mark));
        }
        assert_eq!(audit.defects(1), Defects { aborted: 1, stray: 2, ..Defects::default() });
    }

    #[test]
    fn only_the_records_between_a_shift_and_the_gap_that_absorbs_it_are_shifted() {
        let [source, copy] = [[0, 1, 2, 3, 6], [0, 1, 3, 4, 6]].map(|offsets| {
            let mut audit = PartitionAudit::default();
            offsets.into_iter().zip(0..).for_each(|(offset, number)| audit.add(offset, Payload::Number(number)));
            audit
        });
        assert_eq!(copy.shifted_from(&source), (vec![Range { start: 2, end: 4 }], 1));
        assert_eq!(source.shifted_from(&source), (vec![], 0));
    }

    #[test]
    fn a_million_records_in_order_take_one_entry() {
        assert_eq!(audit_of(&Vec::from_iter(0..1_000_000)).runs.len(), 1);
    }
}
