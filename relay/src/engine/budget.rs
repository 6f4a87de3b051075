//! Shares `tuning.buffer` out, so that a partition whose target is stuck cannot take the others' room.
//!
//! A quarter is for fetches as they arrive, a quarter for records that wait for their turn, and half for records
//! that were sent. Those cannot be taken back, so half of their room is kept as an equal reserve for each partition.

#[derive(Debug)]
pub struct Budget {
    buffer: usize,
    /// The bytes of all flows' records that wait, and that were sent.
    pub staged: usize,
    pub sent: usize,
    pub flows: usize,
}

impl Budget {
    pub fn new(buffer: usize) -> Self {
        Self { buffer, staged: 0, sent: 0, flows: 0 }
    }

    pub fn fetch_queue(&self) -> usize {
        self.buffer / 4
    }

    /// How many bytes of whole fetches may be kept for the sake of batches that are counted here.
    pub fn loans(&self) -> usize {
        self.buffer / 2
    }

    pub fn room_to_stage(&self) -> usize {
        (self.buffer / 4).saturating_sub(self.staged)
    }

    /// How much more a flow may send that has `own` bytes on their way.
    pub fn room(&self, own: usize) -> usize {
        let quarter = self.buffer / 4;
        // A record larger than the whole buffer must still pass.
        if own == 0 && self.sent < 2 * quarter {
            return usize::MAX;
        }
        (quarter / self.flows.max(1)).max(quarter.saturating_sub(self.sent)).saturating_sub(own)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Budget {
        fn may_send(&self, own: usize, more: usize) -> bool {
            more <= self.room(own)
        }
    }

    #[test]
    fn stuck_partitions_with_large_records_leave_the_others_their_reserve() {
        assert!(Budget { flows: 100, sent: 33 << 20, ..Budget::new(64 << 20) }.may_send(0, 1000));
    }

    #[test]
    fn however_many_partitions_are_stuck_the_last_can_send_and_the_bound_holds() {
        for flows in [2, 10, 300, 5000] {
            let mut budget = Budget { flows, ..Budget::new(64 << 20) };
            for _stuck in 1..flows {
                let mut own = 0;
                while budget.may_send(own, 1000) {
                    own += 1000;
                    budget.sent += 1000;
                }
            }
            assert!(budget.may_send(0, 1000) && budget.may_send(1000, 1000), "{flows}");
            assert!(budget.sent <= 32 << 20);
        }
    }
}
