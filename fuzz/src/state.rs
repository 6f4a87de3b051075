//! Fuzzes the replay of one shard of the state topic, and what a relay then does with the offset maps in it.
//!
//! An input is a series of records. Each is a key and a value, and each of those starts with one byte for its length. A
//! length of 255 stands for null.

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

    // If the last record is a checkpoint, and no claim could have fenced its writer, the replay must keep it.
    let key =
        |entry: &Entry| String::from_utf8_lossy(entry.key.as_deref().expect("a record without a key")).into_owned();
    if let Some(last) = entries.last().filter(|last| last.value.is_some())
        && let Some(rest) = ["kampa/1/checkpoint/", "kampa/2/checkpoint/"]
            .iter()
            .find_map(|prefix| key(last).strip_prefix(prefix).map(String::from))
        && !entries.iter().any(|entry| key(entry).starts_with("kampa/1/claim/"))
    {
        assert!(checkpoints.keys().any(|name| rest.starts_with(&format!("{name}/"))));
    }
    checkpoints.values().for_each(resume_from);
    !checkpoints.is_empty()
}

/// Uses a checkpoint as a relay would: translates offsets through its map, appends to the map and prunes it.
fn resume_from(checkpoint: &Checkpoint) {
    // Formatting a loss must not panic.
    for loss in &checkpoint.losses {
        drop(loss.to_string());
    }
    let start = checkpoint.map.start().source;
    let end = checkpoint.map.end().source;
    let commits = checkpoint.groups.values().flat_map(|mark| &mark.source).map(|commit| SourceOffset(commit.offset));
    let stored_offsets = [checkpoint.position.next, checkpoint.position.resume_at(), checkpoint.source_end];
    let offsets = [SourceOffset(0), start, start + (end - start) / 2, end].into_iter().chain(stored_offsets);
    for offset in offsets.clone().chain(commits).chain([SourceOffset(i64::MAX)]) {
        let found = checkpoint.map.translate(offset);
        assert!(!found.exact || found.target <= checkpoint.map.end().target);
    }
    for run in checkpoint.map.runs().take(20) {
        assert_eq!(checkpoint.map.translate(run.source).target, run.target);
        assert_eq!(checkpoint.map.inverse().translate(SourceOffset(run.target.0)).target.0, run.source.0);
    }
    for source in offsets {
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

/// A map that one relay stores must be read back unchanged by the next.
fn assert_storable(map: &OffsetMap) {
    // A map that ends near the largest accepted offset can grow past it, and then is rightly refused.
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
    let paged: Vec<Vec<u8>> = include_str!("../../relay/src/state/format-2.golden").lines().map(record).collect();
    // Topic IDs of zeros, and a map of two runs that end near the largest offset.
    let id = "00".repeat(16);
    let large = "808080808080808008";
    let far = format!("kampa/1/checkpoint/far/0/0/1 0a10{id}1210{id}18{large}4217{large}00fcffffffffffffff1f000d0101");
    vec![golden.concat(), golden[2..4].concat(), paged.concat(), record(&far)]
}
