//! Judges one partition by its records alone. Memory grows with the gaps in its offsets, not with its records.

use std::ops::{AddAssign, Range};

/// What a record of the load says of itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// The committed records of each partition are numbered from 0.
    Number(i64),
    /// It was written in a transaction that was then aborted.
    Aborted,
    /// It is damaged, or belongs to another partition.
    Stray,
}

impl Entry {
    /// What every record of a partition carries.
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
struct Stretch {
    offset: i64,
    number: i64,
    length: i64,
}

#[derive(Clone, Debug, Default)]
pub struct Tally {
    stretches: Vec<Stretch>,
    /// One more than the highest number seen, and the numbers below it that have not been.
    reach: i64,
    holes: Vec<Range<i64>>,
    /// One more than the last offset seen.
    end: i64,
    defects: Defects,
}

impl Tally {
    pub fn add(&mut self, offset: i64, entry: Entry) {
        // A consumer can go back when a leader changes. That is no repeat in the log.
        if offset < self.end {
            return;
        }
        self.end = offset + 1;
        match entry {
            Entry::Number(number) => self.add_number(offset, number),
            Entry::Aborted => self.defects.aborted += 1,
            Entry::Stray => self.defects.stray += 1,
        }
    }

    fn add_number(&mut self, offset: i64, number: i64) {
        match self.stretches.last_mut() {
            Some(last) if (last.offset + last.length, last.number + last.length) == (offset, number) => {
                last.length += 1
            }
            _ => self.stretches.push(Stretch { offset, number, length: 1 }),
        }
        if number >= self.reach {
            self.holes.extend((number > self.reach).then_some(self.reach..number));
            self.reach = number + 1;
        } else if let Some(index) = self.holes.iter().position(|hole| hole.contains(&number)) {
            let hole = self.holes.swap_remove(index);
            self.holes.extend([hole.start..number, number + 1..hole.end].into_iter().filter(|rest| !rest.is_empty()));
            self.defects.reordered += 1;
        } else {
            self.defects.repeated += 1;
        }
    }

    pub fn reach(&self) -> i64 {
        self.reach
    }

    pub fn end(&self) -> i64 {
        self.end
    }

    /// How the partition differs from one that has each number below `written`.
    pub fn defects(&self, written: i64) -> Defects {
        let passed: i64 = self.holes.iter().map(|hole| hole.end - hole.start).sum();
        Defects { missing: passed + (written - self.reach).max(0), ..self.defects }
    }

    /// The first few places where a number does not follow the one before.
    pub fn jumps(&self) -> Vec<String> {
        let jump = |pair: &[Stretch]| {
            let (last, Stretch { offset, number, .. }) = (pair[0].number + pair[0].length - 1, pair[1]);
            (number != last + 1).then(|| format!("{number} follows {last} at offset {offset}"))
        };
        self.stretches.windows(2).filter_map(jump).take(20).collect()
    }

    fn from(&self, offset: i64) -> impl Iterator<Item = Range<i64>> {
        let first = self.stretches.partition_point(|it| it.offset + it.length <= offset);
        self.stretches[first..].iter().map(move |it| it.number + (offset - it.offset).max(0)..it.number + it.length)
    }

    /// The number that a consumer at `offset` reads first. At the end, that is the next to be written.
    pub fn next_at(&self, offset: i64) -> i64 {
        self.from(offset).next().map_or(self.reach, |numbers| numbers.start)
    }

    /// Whether a consumer that starts at `offset` never reads `number`.
    pub fn skips(&self, offset: i64, number: i64) -> bool {
        !self.from(offset).any(|numbers| numbers.contains(&number))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(numbers: &[i64]) -> Tally {
        let mut tally = Tally::default();
        numbers.iter().zip(0..).for_each(|(number, offset)| tally.add(offset, Entry::Number(*number)));
        tally
    }

    #[test]
    fn missing_repeated_and_reordered_numbers_are_told_apart() {
        let none = Defects::default();
        assert_eq!(of(&[0, 1, 2, 3]).defects(4), none);
        assert_eq!(of(&[1, 4]).defects(6), Defects { missing: 4, ..none });
        assert_eq!(of(&[0, 1, 2, 1, 2, 3]).defects(4), Defects { repeated: 2, ..none });
        assert_eq!(of(&[0, 4, 2, 2, 1]).defects(5), Defects { missing: 1, repeated: 1, reordered: 2, ..none });
    }

    #[test]
    fn only_repeats_are_ever_allowed() {
        let (repeated, reordered) = (of(&[0, 0]).defects(1), of(&[1, 0]).defects(2));
        assert!(repeated.are_allowed(true) && !repeated.are_allowed(false) && !reordered.are_allowed(true));
    }

    #[test]
    fn aborted_damaged_and_misrouted_records_are_counted() {
        let (mut tally, mark, other) = (Tally::default(), Entry::mark("t", 0), Entry::mark("t", 1));
        let good = Entry::Number(0).encode(mark);
        let values = [&good[..], &Entry::Aborted.encode(mark), &Entry::Number(1).encode(other), &good[..11]];
        values.iter().zip(0..).for_each(|(value, offset)| tally.add(offset, Entry::decode(value, mark)));
        assert_eq!(tally.defects(1), Defects { aborted: 1, stray: 2, ..Defects::default() });
    }

    #[test]
    fn a_million_records_in_order_take_one_entry() {
        assert_eq!(of(&Vec::from_iter(0..1_000_000)).stretches.len(), 1);
    }
}
