//! Where the source's latest leader epochs began, as the copy saw them.
//!
//! After an unclean election, the new leader may never have had the epoch of the last copied record. It then names an
//! earlier epoch, and only the copy knows where that one ended in the log which it read.

use super::offsets::{Epoch, Position, SourceOffset};

const REMEMBERED: usize = 16;

/// Each epoch's number and first offset, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Epochs(pub Vec<(i32, SourceOffset)>);

impl Epochs {
    pub fn begin(&mut self, number: i32, at: SourceOffset) {
        self.forget_from(at);
        if self.0.last().is_none_or(|(last, _)| *last != number) {
            self.0.drain(..self.0.len().saturating_sub(REMEMBERED - 1));
            self.0.push((number, at));
        }
    }

    pub fn forget_from(&mut self, offset: SourceOffset) {
        self.0.retain(|(_, start)| *start < offset);
    }

    /// From where the copy differs from a log whose latest epoch in common is `number`, which ends there at `end`.
    pub fn divergence(&self, number: i32, end: SourceOffset) -> Option<SourceOffset> {
        let later = self.0.iter().position(|(ours, _)| *ours > number).filter(|index| *index > 0)?;
        Some(end.min(self.0[later].1))
    }

    /// Goes back to an offset. The position has its epoch, so the log is checked again there.
    pub fn rewind(&mut self, to: SourceOffset) -> Position {
        self.forget_from(to);
        Position { next: to, epoch: self.0.last().map(|&(number, _)| Epoch { number, end: to }) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logs_part_where_either_has_left_the_epoch_that_they_share() {
        let mut epochs = Epochs::default();
        [(2, 0), (4, 50), (4, 60), (7, 90)].into_iter().for_each(|(number, at)| epochs.begin(number, SourceOffset(at)));
        let parted =
            [(4, 80), (4, 95), (2, 70), (1, 10)].map(|(number, end)| epochs.divergence(number, SourceOffset(end)));
        assert_eq!(parted.map(|at| at.map(|at| at.0)), [Some(80), Some(90), Some(50), None]);
        assert_eq!(epochs.rewind(SourceOffset(90)), Position::after(SourceOffset(89), Some(4)));
    }
}
