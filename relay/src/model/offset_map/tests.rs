//! Tests of the offset map: its size, its encoding, and its translations against a plain table of copies.

use std::collections::BTreeMap;

use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

fn run(source: i64, target: i64, length: i64) -> Run {
    Run { source: SourceOffset(source), target: TargetOffset(target), length }
}

fn stored_and_read(map: &OffsetMap) -> OffsetMap {
    let read = |page: &Page| Page::decode(page.bytes().clone()).unwrap();
    OffsetMap::assemble(map.anchors().to_vec(), map.sealed().iter().map(read).collect(), &read(&map.open())).unwrap()
}

#[test]
fn an_ordinary_partition_is_one_run_for_ever() {
    let mut map = OffsetMap::new(Anchor::default());
    for batch in 0..10_000 {
        map.append(run(batch * 7, batch * 7, 7)).unwrap();
    }
    assert_eq!((map.sealed.len(), map.open.len()), (0, 1));
}

#[test]
fn a_transaction_for_every_record_takes_constant_space() {
    let mut map = OffsetMap::new(Anchor::default());
    for record in 0..100_000 {
        map.append(run(record * 2, record, 1)).unwrap();
    }
    assert!(map.sealed.is_empty() && map.open().bytes().len() < 16);
    assert_eq!(map.translate(SourceOffset(1_001)).target, TargetOffset(501));
}

#[test]
fn transactions_of_irregular_sizes_take_two_or_three_bytes_each() {
    let mut map = OffsetMap::new(Anchor::default());
    for index in 0..7 {
        let end = map.end();
        map.append(run(end.source.0 + 1, end.target.0, 1 + index * 5)).unwrap();
    }
    assert_eq!(map.open().bytes().len(), 2 + 7 * 2);

    let end = map.end();
    map.append(run(end.source.0 + 1, end.target.0, 4095)).unwrap();
    assert_eq!(map.open().bytes().len(), 2 + 7 * 2 + 3);
}

#[test]
fn a_run_below_the_targets_end_is_refused() {
    let mut map = OffsetMap::new(Anchor::default());
    map.append(run(0, 0, 10)).unwrap();
    assert_eq!(map.append(run(10, 9, 1)), Err(Overlap));
}

#[test]
fn the_longest_run_is_read_back_and_a_brokers_absurd_offset_is_no_panic() {
    let mut map = OffsetMap::new(Anchor::default());
    map.append(run(0, 0, MAX_OFFSET - 1)).unwrap();
    assert_eq!(stored_and_read(&map), map);

    let mut map = OffsetMap::new(Anchor::default());
    for index in 1..20 {
        map.append(run(MAX_OFFSET + index * index, index, 1)).unwrap();
    }
    assert_eq!(map.translate(SourceOffset(0)).target, TargetOffset(1));
    assert_eq!(Page::decode(map.sealed()[0].bytes().clone()), Err(Malformed));
}

#[derive(Clone, Debug)]
enum Event {
    /// Some records, after markers or holes on the source and foreign or repeated records on the target.
    Copy {
        holes: i64,
        foreign: i64,
        length: i64,
        times: usize,
    },
    Rewind(i64),
    Prune(i64),
    Forget,
}

fn event() -> impl Strategy<Value = Event> {
    let copy = (0..3i64, prop_oneof![4 => Just(0), 1 => 1..5i64], 1..4i64, 1..5usize);
    prop_oneof![
        30 => copy.prop_map(|(holes, foreign, length, times)| Event::Copy { holes, foreign, length, times }),
        2 => (0..150i64).prop_map(Event::Rewind),
        1 => (0..200i64).prop_map(Event::Prune),
        1 => Just(Event::Forget),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn translation_is_exact_or_else_early_and_never_skips_a_record(events in prop::collection::vec(event(), 0..120)) {
        let mut map = OffsetMap::new(Anchor::default());
        let mut copies = BTreeMap::new();
        let mut source = 0;
        let mut target = 0;
        let mut log_start = 0;
        let mut forgot = false;
        for event in events {
            match event {
                Event::Copy { holes, foreign, length, times } => for _ in 0..times {
                    source += holes;
                    target += foreign;
                    map.append(run(source, target, length)).unwrap();
                    copies.extend((0..length).map(|i| (source + i, target + i)));
                    source += length;
                    target += length;
                },
                Event::Rewind(by) => {
                    source = (source - by).max(log_start);
                    map.rewind(SourceOffset(source));
                    copies.split_off(&source);
                }
                Event::Prune(by) => {
                    log_start = (log_start + by).min(source);
                    map.prune(SourceOffset(log_start));
                }
                Event::Forget => {
                    map.forget_oldest();
                    forgot = true;
                }
            }
            prop_assert_eq!(&stored_and_read(&map), &map);
        }
        let listed: BTreeMap<i64, i64> = map.runs().flat_map(|run| (0..run.length).map(move |i| (run.source.0 + i, run.target.0 + i))).collect();
        prop_assert!(listed.iter().eq(copies.range(map.start().source.0..)));
        let inverse = stored_and_read(&map.inverse());
        for (original, copy) in listed {
            prop_assert_eq!(inverse.translate(SourceOffset(copy)), Translation { target: TargetOffset(original), exact: true });
        }
        for offset in log_start..source + 2 {
            let expected = TargetOffset(copies.range(offset..).next().map_or(target, |(_, copy)| *copy));
            let found = map.translate(SourceOffset(offset));
            prop_assert!(found.target == expected || (forgot && !found.exact && found.target < expected), "at {offset}");
        }
    }

    #[test]
    fn any_bytes_are_a_page_or_an_error(bytes in prop::collection::vec(any::<u8>(), 0..48), offset in 0..i64::MAX) {
        if let Ok(page) = Page::decode(bytes.into()) {
            let mut map = OffsetMap::assemble(Vec::new(), Vec::new(), &page).unwrap();
            prop_assert!(map.translate(SourceOffset(offset)).target <= map.end().target);
            map.rewind(SourceOffset(offset));
        }
    }
}
