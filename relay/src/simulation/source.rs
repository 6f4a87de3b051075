//! The source's logs, and one group that reads them.

use fastrand::Rng;

use super::PARTITIONS;

#[derive(Default)]
pub struct Source {
    /// Whether each offset has a record to copy, and not a marker, an aborted record or a hole.
    pub logs: [Vec<bool>; PARTITIONS],
    /// They only go forwards.
    pub commits: [i64; PARTITIONS],
    /// Whether applications still use it.
    pub busy: bool,
}

impl Source {
    pub fn grow(&mut self, rng: &mut Rng) {
        let partition = rng.usize(..PARTITIONS);
        self.logs[partition].extend((0..rng.u8(..4)).map(|_| rng.u8(..4) > 0));
        if rng.u8(..6) == 0 {
            self.commits[partition] = rng.i64(self.commits[partition]..=self.end(partition));
        }
    }

    pub fn end(&self, partition: usize) -> i64 {
        self.logs[partition].len() as i64
    }

    /// The offsets that have records, from this one on.
    pub fn records(&self, partition: usize, from: i64) -> impl Iterator<Item = i64> {
        (from..self.end(partition)).filter(move |offset| self.logs[partition][*offset as usize])
    }
}
