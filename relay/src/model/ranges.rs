//! Sorted lists of offset ranges, of bounded length. No I/O.

use std::ops::{Range, Sub};

/// How many ranges a list may have. Beyond that, the last range grows to cover the later ones.
pub const MAX_RANGES: usize = 32;

/// Inserts a range into a sorted list, and joins ranges that touch or that exceed [`MAX_RANGES`]. Returns how many of its
/// offsets were not in the list.
pub fn insert_range<T: Copy + Ord + Sub<Output = i64>>(ranges: &mut Vec<Range<T>>, new: Range<T>) -> i64 {
    if new.is_empty() {
        return 0;
    }
    let overlap = |known: &Range<T>| (known.end.min(new.end) - known.start.max(new.start)).max(0);
    let added = new.end - new.start - ranges.iter().map(overlap).sum::<i64>();
    ranges.insert(ranges.partition_point(|range| range.start < new.start), new);
    for range in std::mem::take(ranges) {
        let is_full = ranges.len() >= MAX_RANGES;
        match ranges.last_mut() {
            Some(last) if is_full || range.start <= last.end => last.end = last.end.max(range.end),
            _ => ranges.push(range),
        }
    }
    added
}

/// Removes the offsets before `start` from a sorted list. Returns whether there were any.
pub fn cut_before<T: Copy + Ord>(ranges: &mut Vec<Range<T>>, start: T) -> bool {
    let has_any = ranges.first().is_some_and(|first| first.start < start);
    ranges.retain_mut(|range| {
        range.start = range.start.max(start);
        !range.is_empty()
    });
    has_any
}
