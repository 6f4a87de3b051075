//! One shard of the state topic, and what a relay then does with its offset maps.
//!
//! An input is a series of records, each a key and a value after a byte for its length. A length of 255 is null.

use bytes::Bytes;
use kampa_relay::{
    offset_map::{OffsetMap, Page},
    offsets::{Run, SourceOffset},
    state::{Checkpoint, Entry, replay},
};

pub fn run(mut input: &[u8]) -> bool {
    let mut field = || match usize::from(*input.split_off_first()?) {
        255 => Some(None),
        length => Some(Some(Bytes::copy_from_slice(input.split_off(..length.min(input.len()))?))),
    };
    let entries: Vec<Entry> =
        (0..).map_while(|offset| Some(Entry { offset, key: field()?, value: field()? })).collect();
    let Ok(checkpoints) = replay(entries.clone()) else { return false };

    // With no claim to void it and nothing after it, a checkpoint is never passed over.
    let key =
        |entry: &Entry| String::from_utf8_lossy(entry.key.as_deref().expect("a record without a key")).into_owned();
    if let Some(last) =
        entries.last().filter(|last| last.value.is_some() && key(last).starts_with("kampa/1/checkpoint/"))
        && !entries.iter().any(|entry| key(entry).starts_with("kampa/1/claim/"))
    {
        assert!(checkpoints.keys().any(|name| key(last).starts_with(&format!("kampa/1/checkpoint/{name}/"))));
    }
    checkpoints.values().for_each(go_on_from);
    !checkpoints.is_empty()
}

fn go_on_from(checkpoint: &Checkpoint) {
    checkpoint.losses.iter().for_each(|loss| drop(loss.to_string()));
    let (start, end) = (checkpoint.map.start().source, checkpoint.map.end().source);
    let commits = checkpoint.groups.values().flat_map(|mark| &mark.source).map(|commit| SourceOffset(commit.offset));
    let logged = [checkpoint.position.next, checkpoint.position.resume_at(), checkpoint.source_end];
    let places = [SourceOffset(0), start, start + (end - start) / 2, end].into_iter().chain(logged);
    for offset in places.clone().chain(commits).chain([SourceOffset(i64::MAX)]) {
        let found = checkpoint.map.translate(offset);
        assert!(!found.exact || found.target <= checkpoint.map.end().target);
    }
    for run in checkpoint.map.runs().take(20) {
        assert_eq!(checkpoint.map.translate(run.source).target, run.target);
        assert_eq!(checkpoint.map.inverse().translate(SourceOffset(run.target.0)).target.0, run.source.0);
    }
    for source in places {
        let mut map = checkpoint.map.clone();
        let run = Run { source, target: map.end().target, length: 3 };
        map.append(run).unwrap();
        assert_eq!(map.translate(source + 1).target, run.target + 1);
        assert_storable(&map);
        map.forget_oldest();
        map.prune(source);
        assert_storable(&map.inverse());
    }
}

/// What a relay writes, the next one must be able to read.
fn assert_storable(map: &OffsetMap) {
    // At the very end of the offsets that are accepted there is no room to go on.
    if map.end().source.0.max(map.end().target.0) < 1 << 61 {
        let read = |page: &Page| Page::decode(page.bytes().clone()).unwrap();
        let stored =
            OffsetMap::assemble(map.anchors().into(), map.sealed().iter().map(read).collect(), &read(&map.open()));
        assert_eq!(stored.as_ref(), Ok(map));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let record = |line: &str| {
        let (key, hex) = line.split_once(' ').unwrap();
        let value: Vec<u8> =
            (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect();
        [&[key.len() as u8], key.as_bytes(), &[value.len() as u8], &value].concat()
    };
    let golden: Vec<Vec<u8>> = include_str!("../../relay/src/state/format-1.golden").lines().map(record).collect();
    // Topic IDs of zeros, and a map of two runs that end near the largest offset.
    let (id, large) = ("00".repeat(16), "808080808080808008");
    let far = format!("kampa/1/checkpoint/far/0/0/1 0a10{id}1210{id}18{large}4217{large}00fcffffffffffffff1f000d0101");
    vec![golden.concat(), golden[2..4].concat(), record(&far)]
}
