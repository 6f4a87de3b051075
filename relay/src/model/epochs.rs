//! Where the source's latest leader epochs began, as the copy saw them. No I/O.
//!
//! After an unclean leader election, the new leader may never have had the epoch of the last copied record. It then
//! answers with an earlier epoch (KIP-279), and only the copy knows where that epoch ended in the log which it read.

use super::offsets::{Epoch, Position, SourceOffset};

const MAX_EPOCHS: usize = 16;

/// Each epoch's number and first offset, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Epochs(pub Vec<(i32, SourceOffset)>);

impl Epochs {
    /// Notes that the record at `at` has the epoch `number`. The oldest epoch is dropped if there are too many.
    pub fn begin(&mut self, number: i32, at: SourceOffset) {
        self.forget_from(at);
        if self.0.last().is_none_or(|(last, _)| *last != number) {
            self.0.drain(..self.0.len().saturating_sub(MAX_EPOCHS - 1));
            self.0.push((number, at));
        }
    }

    /// Forgets the epochs that begin at or after `offset`.
    pub fn forget_from(&mut self, offset: SourceOffset) {
        self.0.retain(|(_, start)| *start < offset);
    }

    /// The offset from which the copy differs from the leader's log, given that the leader's latest epoch in common is
    /// `number` and ends at `end`. `None` unless both that epoch, or an earlier one, and a later one are remembered.
    pub fn divergence(&self, number: i32, end: SourceOffset) -> Option<SourceOffset> {
        let later = self.0.iter().position(|(ours, _)| *ours > number).filter(|index| *index > 0)?;
        Some(end.min(self.0[later].1))
    }

    /// Goes back to an offset. The position that is returned has its epoch, so the broker checks the log again there.
    pub fn rewind(&mut self, to: SourceOffset) -> Position {
        self.forget_from(to);
        Position { next: to, epoch: self.0.last().map(|&(number, _)| Epoch { number, end: to }) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logs_diverge_where_either_has_left_the_epoch_that_they_share() {
        let mut epochs = Epochs::default();
        for (number, at) in [(2, 0), (4, 50), (4, 60), (7, 90)] {
            epochs.begin(number, SourceOffset(at));
        }
        let diverged =
            [(4, 80), (4, 95), (2, 70), (1, 10)].map(|(number, end)| epochs.divergence(number, SourceOffset(end)));
        assert_eq!(diverged.map(|at| at.map(|at| at.0)), [Some(80), Some(90), Some(50), None]);
        assert_eq!(epochs.rewind(SourceOffset(90)), Position::after(SourceOffset(89), Some(4)));
    }
}
