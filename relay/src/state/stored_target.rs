//! The parts of a stored checkpoint that describe the target partition, as Protocol Buffers messages. No I/O.
//!
//! The tags are the stored format, and must never change. The types in `model` say what each field means.

use std::ops::Range;

use kampa_kafka::batch::ProducerId;
use prost::Message;

use super::record::Unreadable;
use crate::model::{
    alignment::{Alignment, MarkerWriter, Padding},
    offset_map::MAX_OFFSET,
    offsets::{SourceOffset, TargetOffset},
    producer::{LastProducer, ProducerSequence},
    target_log::TargetLog,
};

#[derive(Clone, PartialEq, Eq, Message)]
pub struct StoredTargetLog {
    #[prost(int64, repeated, tag = "1")]
    producers: Vec<i64>,
    #[prost(message, repeated, tag = "2")]
    unchecked: Vec<StoredRange>,
    #[prost(message, repeated, tag = "3")]
    foreign: Vec<StoredRange>,
    #[prost(message, optional, tag = "4")]
    dropped: Option<StoredRange>,
    #[prost(message, optional, tag = "5")]
    dropped_early: Option<StoredRange>,
    #[prost(int64, tag = "6")]
    dropped_early_at: i64,
    #[prost(message, optional, tag = "7")]
    last_producer: Option<StoredProducer>,
    #[prost(message, repeated, tag = "8")]
    repeated: Vec<StoredRange>,
    #[prost(int64, tag = "9")]
    repeated_at: i64,
}

#[derive(Clone, PartialEq, Eq, Message)]
struct StoredProducer {
    #[prost(int64, tag = "1")]
    id: i64,
    #[prost(int32, tag = "2")]
    epoch: i32,
    #[prost(int32, tag = "3")]
    next_sequence: i32,
    #[prost(fixed64, optional, tag = "4")]
    fingerprint: Option<u64>,
}

impl StoredProducer {
    fn new(last: LastProducer) -> Self {
        let ProducerSequence { producer, next } = last.sequence;
        Self { id: producer.id, epoch: producer.epoch.into(), next_sequence: next, fingerprint: last.fingerprint }
    }

    fn restore(&self) -> Result<LastProducer, Unreadable> {
        if self.next_sequence < 0 {
            return Err(Unreadable::Damaged("a sequence number is invalid".into()));
        }
        let sequence = ProducerSequence { producer: restore_producer(self.id, self.epoch)?, next: self.next_sequence };
        Ok(LastProducer { sequence, fingerprint: self.fingerprint })
    }
}

#[derive(Clone, PartialEq, Eq, Message)]
struct StoredRange {
    #[prost(int64, tag = "1")]
    start: i64,
    #[prost(int64, tag = "2")]
    end: i64,
}

impl StoredRange {
    fn restore<T>(&self, offset: fn(i64) -> T) -> Result<Range<T>, Unreadable> {
        if !(0 <= self.start && self.start < self.end && self.end < MAX_OFFSET) {
            return Err(Unreadable::Damaged("a range of offsets is invalid".into()));
        }
        Ok(offset(self.start)..offset(self.end))
    }
}

impl StoredTargetLog {
    pub fn new(log: &TargetLog) -> Self {
        let of_target = |range: &Range<TargetOffset>| StoredRange { start: range.start.0, end: range.end.0 };
        let of_source = |range: &Range<SourceOffset>| StoredRange { start: range.start.0, end: range.end.0 };
        Self {
            producers: log.producers.clone(),
            last_producer: log.last_producer.map(StoredProducer::new),
            repeated: log.repeated.iter().map(of_target).collect(),
            repeated_at: log.repeated_at,
            unchecked: log.unchecked.iter().map(of_target).collect(),
            foreign: log.foreign.iter().map(of_target).collect(),
            dropped: log.dropped.as_ref().map(of_source),
            dropped_early: log.dropped_early.as_ref().map(|(offsets, _)| of_source(offsets)),
            dropped_early_at: log.dropped_early.as_ref().map_or(0, |(_, at)| *at),
        }
    }

    pub fn restore(&self) -> Result<TargetLog, Unreadable> {
        let of_target =
            |ranges: &[StoredRange]| ranges.iter().map(|range| range.restore(TargetOffset)).collect::<Result<_, _>>();
        let of_source =
            |range: &Option<StoredRange>| range.as_ref().map(|range| range.restore(SourceOffset)).transpose();
        Ok(TargetLog {
            producers: self.producers.clone(),
            last_producer: self.last_producer.as_ref().map(StoredProducer::restore).transpose()?,
            repeated: of_target(&self.repeated)?,
            repeated_at: self.repeated_at,
            unchecked: of_target(&self.unchecked)?,
            foreign: of_target(&self.foreign)?,
            dropped: of_source(&self.dropped)?,
            dropped_early: of_source(&self.dropped_early)?.map(|offsets| (offsets, self.dropped_early_at)),
        })
    }
}

#[derive(Clone, PartialEq, Eq, Message)]
pub struct StoredAlignment {
    #[prost(int64, tag = "1")]
    identical_from: i64,
    #[prost(int64, tag = "2")]
    history_end: i64,
    #[prost(message, repeated, tag = "3")]
    shifted: Vec<StoredRange>,
    #[prost(int64, optional, tag = "4")]
    overrun: Option<i64>,
    #[prost(message, optional, tag = "5")]
    padding: Option<StoredPadding>,
    #[prost(int64, tag = "6")]
    marker_producer: i64,
    #[prost(int32, tag = "7")]
    marker_epoch: i32,
}

#[derive(Clone, PartialEq, Eq, Message)]
struct StoredPadding {
    #[prost(int64, tag = "1")]
    end: i64,
    #[prost(int64, optional, tag = "2")]
    producer_id: Option<i64>,
    #[prost(int32, tag = "3")]
    producer_epoch: i32,
    #[prost(int64, tag = "4")]
    first_offset: i64,
}

impl StoredAlignment {
    pub fn new(alignment: &Alignment) -> Self {
        let padding = |Padding { end, producer }| StoredPadding {
            end: end.0,
            producer_id: producer.map(|(producer, _)| producer.id),
            producer_epoch: producer.map_or(0, |(producer, _)| producer.epoch.into()),
            first_offset: producer.map_or(0, |(_, first)| first.0),
        };
        let shifted = alignment.shifted.iter().map(|range| StoredRange { start: range.start.0, end: range.end.0 });
        Self {
            identical_from: alignment.identical_from.0,
            history_end: alignment.history_end.0,
            shifted: shifted.collect(),
            overrun: alignment.overrun.map(|offset| offset.0),
            padding: alignment.padding.map(padding),
            marker_producer: alignment.marker_writer.producer_id,
            marker_epoch: alignment.marker_writer.coordinator_epoch,
        }
    }

    pub fn restore(&self) -> Result<Alignment, Unreadable> {
        let padding = |stored: &StoredPadding| -> Result<Padding, Unreadable> {
            let producer = stored.producer_id.map(|id| restore_producer(id, stored.producer_epoch)).transpose()?;
            let first = TargetOffset(check_offset(stored.first_offset)?);
            Ok(Padding { end: TargetOffset(check_offset(stored.end)?), producer: producer.map(|id| (id, first)) })
        };
        Ok(Alignment {
            identical_from: SourceOffset(check_offset(self.identical_from)?),
            history_end: SourceOffset(check_offset(self.history_end)?),
            shifted: self.shifted.iter().map(|range| range.restore(SourceOffset)).collect::<Result<_, _>>()?,
            overrun: self.overrun.map(check_offset).transpose()?.map(TargetOffset),
            padding: self.padding.as_ref().map(padding).transpose()?,
            marker_writer: MarkerWriter { producer_id: self.marker_producer, coordinator_epoch: self.marker_epoch },
        })
    }
}

fn check_offset(offset: i64) -> Result<i64, Unreadable> {
    if (0..MAX_OFFSET).contains(&offset) { Ok(offset) } else { Err(Unreadable::Damaged("an offset is invalid".into())) }
}

fn restore_producer(id: i64, epoch: i32) -> Result<ProducerId, Unreadable> {
    match (id, i16::try_from(epoch)) {
        (0.., Ok(epoch @ 0..)) => Ok(ProducerId { id, epoch }),
        _ => Err(Unreadable::Damaged("a producer ID or its epoch is invalid".into())),
    }
}
