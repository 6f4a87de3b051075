//! Lets batches stay in the memory of the fetch response that brought them, which saves copying them.
//!
//! One batch that waits then keeps its whole response alive, although the budget counts only the batch. So only a bounded
//! number of bytes is pinned in this way, and the batches of any further response are copied out.

use bytes::Bytes;

/// About how many bytes a response has for each partition beside its batches.
const PARTITION_HEADER_BYTES: usize = 128;
/// A smaller response is so cheap to copy that it is never pinned.
const MIN_PINNED_BYTES: usize = 256 << 10;

struct PinnedResponse {
    /// Any slice of the response. Its reference count tells whether a batch still uses the memory.
    slice: Bytes,
    size: usize,
}

#[derive(Default)]
pub struct PinnedBuffers(Vec<PinnedResponse>);

impl PinnedBuffers {
    /// Pins the response that has these records for its partitions, unless more than `limit` bytes would then be pinned.
    /// Returns whether it did.
    pub fn try_pin<'a>(&mut self, mut records: impl Iterator<Item = &'a Bytes> + Clone, limit: usize) -> bool {
        self.release_unused();
        let size: usize = records.clone().map(|records| records.len() + PARTITION_HEADER_BYTES).sum();
        let pinned: usize = self.0.iter().map(|response| response.size).sum();
        if size < MIN_PINNED_BYTES || pinned + size > limit {
            return false;
        }
        let Some(slice) = records.find(|records| !records.is_empty()) else { return false };
        self.0.push(PinnedResponse { slice: slice.clone(), size });
        true
    }

    /// Frees the responses of which no batch is left.
    pub fn release_unused(&mut self) {
        self.0.retain(|response| !response.slice.is_unique());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_that_wait_keep_no_more_fetches_alive_than_the_limit() {
        let mut buffers = PinnedBuffers::default();
        let mut waiting = Vec::new();
        let mut fetch = |waiting: &mut Vec<Bytes>| {
            let response = Bytes::from(vec![0; 1_000_000]);
            let is_pinned = buffers.try_pin([&Bytes::new(), &response.slice(50..)].into_iter(), 2 << 20);
            if is_pinned {
                waiting.push(response.slice(50..60));
            }
            is_pinned
        };
        assert_eq!([(); 3].map(|()| fetch(&mut waiting)), [true, true, false]);
        waiting.remove(0);
        assert_eq!([(); 2].map(|()| fetch(&mut waiting)), [true, false]);
    }
}
