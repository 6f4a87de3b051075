//! Lets batches stay in the memory that they were fetched into, which saves copying them.
//!
//! One batch that waits then keeps its whole fetch alive, although the budget counts only the batch. So only so many
//! bytes of fetches are lent at a time, and the batches of any others are copied out.

use bytes::Bytes;

/// About what a fetch's answer has for each partition beside its batches.
const FRAMING: usize = 128;
/// Copying less than this is too cheap to keep track of.
const SMALLEST: usize = 256 << 10;

/// A part of each fetch that is lent, and that fetch's size.
#[derive(Default)]
pub struct Loans(Vec<(Bytes, usize)>);

impl Loans {
    /// Lends the fetch that these are the pieces of, unless more than `limit` bytes would then be lent.
    pub fn lend<'a>(&mut self, logs: impl Iterator<Item = &'a Bytes> + Clone, limit: usize) -> bool {
        self.collect();
        let size: usize = logs.clone().map(|log| log.len() + FRAMING).sum();
        let room = limit.saturating_sub(self.0.iter().map(|(_, size)| size).sum());
        let part = logs.into_iter().find(|log| !log.is_empty()).filter(|_| (SMALLEST..=room).contains(&size));
        self.0.extend(part.map(|part| (part.clone(), size)));
        part.is_some()
    }

    /// Frees the fetches of which no batch is left.
    pub fn collect(&mut self) {
        self.0.retain(|(part, _)| !part.is_unique());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_that_wait_keep_no_more_fetches_alive_than_the_limit() {
        let (mut loans, mut waiting) = (Loans::default(), Vec::new());
        let mut fetch = |waiting: &mut Vec<Bytes>| {
            let answer = Bytes::from(vec![0; 1_000_000]);
            let lent = loans.lend([&Bytes::new(), &answer.slice(50..)].into_iter(), 2 << 20);
            waiting.extend(lent.then(|| answer.slice(50..60)));
            lent
        };
        assert_eq!([(); 3].map(|()| fetch(&mut waiting)), [true, true, false]);

        waiting.remove(0);
        assert_eq!([(); 2].map(|()| fetch(&mut waiting)), [true, false]);
    }
}
