//! Drives the fetcher and its readers with the responses that a broker could give.

mod sessions;

use bytes::Bytes;
use kampa_kafka::{
    Code, Error,
    batch::Codec,
    wire::{EpochEnd, FetchPartition, FetchedPartition, Leader},
};
use serde_json::json;

use super::{
    fetcher::{Fetcher, ResponseContext},
    reader::PartitionReader,
    sessionless::FetchCandidate,
};
use crate::{
    config::BridgeConfig,
    engine::{
        assignment::CopyId,
        budget::{MemoryBudget, MemoryUsage},
        copy_map::CopyMap,
        halt::Halt,
        report::Ending,
        request::{Request, RequestId},
        testing,
        testing::{LEADER, NO_BACKOFF, marker, orders, source_batch},
    },
    model::{
        clock::Now,
        offsets::{Position, SourceOffset},
    },
};

impl AsMut<PartitionReader> for PartitionReader {
    fn as_mut(&mut self) -> &mut PartitionReader {
        self
    }
}

/// A fetcher with a reader for each of the partitions 0, 1 and so on. A copy's ID is its partition's number.
struct Rig {
    fetcher: Fetcher,
    readers: CopyMap<PartitionReader>,
    budget: MemoryBudget,
    now: Now,
}

/// A Fetch request.
struct Fetch {
    id: RequestId,
    broker: i32,
    partitions: Vec<FetchPartition>,
}

impl Fetch {
    fn numbers(&self) -> Vec<i32> {
        self.partitions.iter().map(|partition| partition.place.name.partition).collect()
    }
}

impl Rig {
    fn new(positions: &[Position], leader: Leader) -> Self {
        let settings = testing::settings(&BridgeConfig::example(json!({})));
        let now = Now::read();
        let mut readers = CopyMap::default();
        for (number, position) in (0..).zip(positions) {
            let mut reader = PartitionReader::new(orders(number), *position, now);
            reader.handle_leader(Ok(leader), now);
            readers.insert(CopyId(number as u64), reader);
        }
        Self {
            fetcher: Fetcher::new(settings.fetch, NO_BACKOFF),
            readers,
            budget: MemoryBudget::new(settings.buffer_bytes),
            now,
        }
    }

    fn at_offsets(offsets: &[i64]) -> Self {
        Self::new(&Vec::from_iter(offsets.iter().map(|offset| Position::at(SourceOffset(*offset)))), LEADER)
    }

    fn reader(&mut self, number: u64) -> &mut PartitionReader {
        self.readers.activate(CopyId(number)).unwrap()
    }

    fn poll(&mut self) -> Vec<Request> {
        self.now = self.now.later(1);
        let candidates = (0..).zip(self.readers.active_mut());
        let candidates = candidates.map(|(number, reader)| FetchCandidate {
            copy: CopyId(number),
            reader,
            wants_records: true,
            queued_bytes: 0,
        });
        self.fetcher.poll(candidates, &self.budget, self.now)
    }

    /// The sessionless fetches that are due.
    fn fetches(&mut self) -> Vec<Fetch> {
        let sessionless = |request| match request {
            Request::Fetch { id, broker, partitions, .. } => Some(Fetch { id, broker, partitions }),
            _ => None,
        };
        self.poll().into_iter().filter_map(sessionless).collect()
    }

    /// The one sessionless fetch that is due.
    fn fetch(&mut self) -> Fetch {
        let Ok([fetch]) = <[Fetch; 1]>::try_from(self.fetches()) else { panic!("not one sessionless fetch is due") };
        fetch
    }

    /// Returns whether the metadata is to be refreshed.
    fn respond(&mut self, fetch: &Fetch, results: Vec<Result<FetchedPartition, Error>>) -> bool {
        let (fetcher, context) = self.for_response();
        fetcher.handle_fetch(fetch.id, results, context)
    }

    fn for_response(&mut self) -> (&mut Fetcher, ResponseContext<'_, PartitionReader>) {
        (
            &mut self.fetcher,
            ResponseContext { readers: &mut self.readers, budget: &self.budget, legacy_max_bytes: None, now: self.now },
        )
    }

    fn queued_offsets(&mut self, number: u64) -> Vec<(i64, i64)> {
        let batches = self.reader(number).queue().batches().iter();
        batches.map(|queued| (queued.from.0, queued.position_after.next.0)).collect()
    }
}

/// What a partition that comes first in a response gets, if its log ends at `end`.
fn fetched(batches: &[Bytes], end: i64) -> FetchedPartition {
    FetchedPartition {
        log: batches.concat().into(),
        first: true,
        log_start: Some(0),
        end,
        high_watermark: end,
        ..Default::default()
    }
}

fn records(offsets: std::ops::Range<i64>) -> Bytes {
    source_batch(offsets, Codec::None, 0)
}

/// Where a reader at offset 10 stands after batches of two records that begin at these offsets, and whether it has halted.
fn read(base_offsets: &[i64], high_watermark: i64) -> (i64, bool) {
    let mut rig = Rig::at_offsets(&[10]);
    let fetch = rig.fetch();
    let batches = Vec::from_iter(base_offsets.iter().map(|base| records(*base..base + 2)));
    rig.respond(&fetch, vec![Ok(fetched(&batches, high_watermark))]);
    (rig.reader(0).next_offset().0, rig.reader(0).halt().is_some())
}

/// What halts a reader after offset 9 of epoch 5, whose leader answers OffsetForLeaderEpoch with this epoch and end
/// offset, and then gives a first batch with this base offset and epoch.
fn after_check(leader_epoch: i32, found: (i32, i64), first_batch: (i64, i32)) -> Option<Halt> {
    let mut rig = Rig::new(&[Position::after(SourceOffset(9), Some(5))], Leader { broker: 1, epoch: leader_epoch });
    let [Request::OffsetForLeaderEpoch { id, .. }] = rig.poll()[..] else { panic!("the position is not validated") };
    let end = EpochEnd { epoch: found.0, end: found.1 };
    rig.fetcher.handle_epoch_ends(id, vec![Ok(end)], &mut rig.readers, rig.now);
    if rig.reader(0).halt().is_none() {
        let fetch = rig.fetch();
        assert_eq!(fetch.partitions[0].offset, 9, "the last record is fetched again");
        let header = [&first_batch.0.to_be_bytes()[..], &[0; 4], &first_batch.1.to_be_bytes()].concat();
        rig.respond(&fetch, vec![Ok(fetched(&[header.into()], 99))]);
    }
    assert!(rig.reader(0).halt().is_some() || rig.fetch().partitions[0].offset == 10);
    rig.reader(0).halt().cloned()
}

#[test]
fn a_missing_epoch_is_a_loss_only_if_the_log_ends_early_or_has_another_record_in_the_last_ones_place() {
    let forked = |end| Some(Halt::End(Ending::EpochMissing(4, SourceOffset(end))));
    assert_eq!(after_check(6, (4, 7), (0, 0)), forked(7));
    assert_eq!(after_check(6, (4, 30), (8, 4)), forked(30));
    assert_eq!(after_check(6, (4, 30), (30, 6)), None, "compaction has removed the epoch");
    assert_eq!(after_check(6, (-1, -1), (8, 5)), None, "the broker keeps no epochs");
    assert_eq!(after_check(2, (-1, -1), (0, 0)), Some(Halt::End(Ending::Diverged(None))), "a restored cluster");
}

#[test]
fn a_start_inside_a_batch_a_compaction_gap_and_a_log_that_outran_its_high_watermark_are_valid() {
    assert_eq!(
        [read(&[9, 11], 13), read(&[10, 50, 52], 54), read(&[10, 12], 10)],
        [(13, false), (54, false), (14, false)]
    );
}

#[test]
fn a_gap_in_the_offsets_is_believed_only_beside_the_next_batch_or_alone() {
    assert_eq!([read(&[10, 76, 14], 99), read(&[10, 76], 99), read(&[76], 99)], [(12, true), (12, false), (78, false)]);
}

#[test]
fn an_offset_that_goes_back_or_lies_past_the_end_is_not_followed() {
    assert_eq!([read(&[10, 11], 20), read(&[10, 900], 20), read(&[4], 20)], [(12, true), (12, true), (10, true)]);
}

#[test]
fn markers_move_the_position_and_are_not_queued() {
    let mut rig = Rig::at_offsets(&[0]);
    let fetch = rig.fetch();
    rig.respond(&fetch, vec![Ok(fetched(&[marker(0), records(1..4), marker(4), records(5..6)], 6))]);
    assert_eq!(rig.queued_offsets(0), [(1, 5), (5, 6)]);
    assert_eq!(rig.reader(0).queue_mut().take_leading_skip().map(|position| position.next), Some(SourceOffset(1)));
}

#[test]
fn the_first_fetch_from_a_broker_names_all_of_its_partitions() {
    let mut rig = Rig::at_offsets(&[0, 0, 0]);
    let now = rig.now;
    rig.reader(2).handle_leader(Ok(Leader { broker: 2, ..LEADER }), now);
    let brokers = rig.poll().into_iter().map(|request| match request {
        Request::Fetch { broker, partitions, .. } => (broker, partitions.len()),
        other => panic!("not a Fetch: {other:?}"),
    });
    assert_eq!(Vec::from_iter(brokers), [(1, 2), (2, 1)]);
    assert!(rig.poll().is_empty());
}

/// A rig whose eight partitions are known to be behind.
fn with_backlog() -> Rig {
    let mut rig = Rig::at_offsets(&[0; 8]);
    let fetch = rig.fetch();
    rig.respond(&fetch, vec![Ok(fetched(&[records(0..1)], 99)); 8]);
    rig
}

#[test]
fn a_backlog_is_divided_among_four_fetches_on_connections_of_their_own() {
    let mut rig = with_backlog();
    let requests = rig.poll().into_iter().map(|request| match request {
        Request::Fetch { connection, partitions, limits, .. } => (connection, partitions.len(), limits.max_bytes),
        other => panic!("not a Fetch: {other:?}"),
    });
    let quarter = rig.budget.fetch_bytes() / 4;
    assert_eq!(Vec::from_iter(requests), [0, 1, 2, 3].map(|connection| (connection, 2, quarter)));
    assert!(rig.poll().is_empty());
}

#[test]
fn a_broker_gets_a_further_fetch_only_while_the_queues_have_room_for_those_in_flight() {
    let mut rig = with_backlog();
    rig.budget.update(MemoryUsage::default(), MemoryUsage { queued: rig.budget.queue_room() - 1, unacked: 0 });
    assert_eq!(rig.fetch().numbers(), [0, 1]);
    assert!(rig.poll().is_empty());
}

#[test]
fn nothing_is_fetched_while_the_queues_fill_their_share_of_the_buffer() {
    let mut rig = Rig::at_offsets(&[0]);
    let full = MemoryUsage { queued: rig.budget.queue_room(), unacked: 0 };
    rig.budget.update(MemoryUsage::default(), full);
    assert!(rig.poll().is_empty());
    rig.budget.update(full, MemoryUsage::default());
    assert_eq!(rig.fetch().numbers(), [0]);
}

#[test]
fn a_response_from_before_a_rewind_is_dropped() {
    let mut rig = Rig::at_offsets(&[10]);
    let fetch = rig.fetch();
    let now = rig.now;
    rig.reader(0).rewind(Position::at(SourceOffset(4)), now);
    rig.respond(&fetch, vec![Ok(fetched(&[records(10..12)], 12))]);
    assert!(rig.reader(0).queue().is_empty());
    assert_eq!(rig.fetch().partitions[0].offset, 4);
}

#[test]
fn a_partition_whose_batch_was_cut_off_is_first_in_the_next_fetch() {
    let mut rig = Rig::at_offsets(&[0, 0]);
    let fetch = rig.fetch();
    let cut_off = FetchedPartition { first: false, ..fetched(&[records(0..9).slice(..80)], 9) };
    rig.respond(&fetch, vec![Ok(fetched(&[marker(0)], 9)), Ok(cut_off)]);
    assert_eq!(Vec::from_iter(rig.fetches().iter().map(Fetch::numbers)), [[1], [0]]);
    assert!(rig.reader(1).halt().is_none());
}

#[test]
fn a_partition_that_gets_nothing_although_its_log_goes_on_takes_turns_and_is_reported() {
    let mut rig = Rig::at_offsets(&[0, 0]);
    // With so small a buffer, a broker has one fetch at a time.
    rig.budget = MemoryBudget::new(1 << 20);
    let mut firsts = Vec::new();
    for _ in 0..6 {
        let fetch = rig.fetch();
        firsts.push(fetch.numbers()[0]);
        rig.respond(&fetch, vec![Ok(fetched(&[], 9)), Ok(fetched(&[], 9))]);
    }
    assert_eq!(firsts, [0, 1, 0, 1, 0, 1]);
    assert!(rig.reader(0).failure().unwrap().message.contains("gives nothing from offset 0 on"));
}

#[test]
fn only_the_leaders_offset_out_of_range_ends_the_copy() {
    let out_of_range = || vec![Err(Error::new(Code::OffsetOutOfRange, ""))];
    let mut rig = Rig::at_offsets(&[10]);
    let fetch = rig.fetch();
    rig.respond(&fetch, vec![Ok(FetchedPartition { replica: Some(3), ..Default::default() })]);

    let from_follower = rig.fetch();
    assert_eq!(from_follower.broker, 3);
    assert!(rig.respond(&from_follower, out_of_range()));
    assert_eq!(rig.reader(0).halt(), None);

    let from_leader = rig.fetch();
    assert_eq!(from_leader.broker, LEADER.broker);
    rig.respond(&from_leader, out_of_range());
    assert_eq!(rig.reader(0).halt(), Some(&Halt::End(Ending::OutOfRange)));
}
