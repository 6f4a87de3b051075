//! The requests that prepare a target partition for identical offsets: counting a compacted source's records, and writing
//! and deleting padding. Each call is one short step, and `partition/aligning.rs` decides on the next.

use std::time::{Duration, Instant};

use kampa_crds::bridge::Isolation;
use kampa_kafka::{
    Code, Error, LogRange, OffsetSpec,
    batch::{Batch, Builder, Codec, ProducerId, Record, body, sequence_after},
};

use super::{
    command::{CountRequest, PadOutcome, PadRequest},
    context::ShardContext,
    target_requests::Answer,
};
use crate::model::{history::HistoryCount, offsets::TargetOffset};

/// How many fetches one step of a count has.
const FETCHES_PER_COUNT: usize = 64;
/// For how long one step writes padding before it deletes that. That bounds the disk space which padding takes.
const PADDING_STEP: Duration = Duration::from_secs(1);
/// A broker lists a batch's records on its heap while it validates them.
const MAX_BATCH_RECORDS: usize = 100_000;
/// The most that an empty record takes before compression. A broker may store a batch without any.
const RECORD_BYTES: usize = 10;
/// How often the rate limit is asked while it holds padding back.
const RATE_LIMIT_POLL: Duration = Duration::from_millis(20);

pub async fn count(context: &ShardContext, request: CountRequest) -> Answer {
    let _permit = context.scan_permits.acquire().await;
    let CountRequest { source, mut count } = request;
    let committed_only = context.config.spec.source.isolation == Isolation::ReadCommitted;
    let offsets = count.next.0..count.end.0;
    let add = |batch: &Batch, is_visible| count.add(batch, is_visible);
    let read = context.source.read_batches(&source, offsets, committed_only, FETCHES_PER_COUNT, add).await;
    let result: Result<HistoryCount, Error> = read.map(|_| count);
    Answer::Counted(source.name, result)
}

pub async fn pad(context: &ShardContext, request: PadRequest) -> Answer {
    let _permit = context.padding_permits.acquire().await;
    let outcome = pad_step(context, &request).await;
    Answer::Padded(request, outcome)
}

async fn pad_step(context: &ShardContext, request: &PadRequest) -> Result<PadOutcome, Error> {
    let PadRequest { target, padding, .. } = request;
    let client = &context.target_client;
    let log = log_range(context, request).await?;
    let Some((producer, first)) = padding.producer else {
        // Deleting up to the log's start changes nothing, and is refused for the same reasons as any other deletion.
        return match client.delete_records(&target.name, log.start).await {
            Ok(()) => Ok(PadOutcome::Prepared(client.new_producer().await?, TargetOffset(log.end))),
            Err(error) if error.is_fatal() => Ok(PadOutcome::DeletionRefused(error)),
            Err(error) => Err(error),
        };
    };
    // An earlier step may have ended before its deletion.
    if log.start < log.end {
        if let Some(offset) = find_record(context, request, log, producer).await? {
            return Ok(PadOutcome::Occupied(offset));
        }
        client.delete_records(&target.name, log.end.min(padding.end.0)).await?;
    }

    let mut reached = TargetOffset(log.end);
    let written = if request.appends { append(context, request, producer, first, &mut reached).await } else { Ok(()) };
    if reached.0 > log.end {
        client.delete_records(&target.name, reached.0).await?;
    }
    match written {
        Ok(()) => Ok(PadOutcome::Reached(reached)),
        Err(error) if error.has_lost_sequence() => Ok(PadOutcome::SequenceRefused(reached)),
        Err(error) => Err(error),
    }
}

async fn log_range(context: &ShardContext, request: &PadRequest) -> Result<LogRange, Error> {
    let name = &request.target.name;
    let log = context.target.log_ranges(vec![name.clone()], OffsetSpec::End).await?.remove(name).transpose()?;
    log.filter(|log| !log.topic.differs_from(request.target.topic))
        .ok_or_else(|| Error::new(Code::UnknownTopicId, "the target topic has been created again"))
}

/// The offset of the first record in the log that is not padding. The first real records have the padding's producer ID
/// with a higher epoch, so a former owner that wakes up never takes them for its own.
async fn find_record(
    context: &ShardContext,
    request: &PadRequest,
    log: LogRange,
    producer: ProducerId,
) -> Result<Option<TargetOffset>, Error> {
    let mut found = None;
    let visit = |batch: &Batch, _| {
        let is_padding =
            batch.producer_and_sequence().is_some_and(|(own, _)| own.id == producer.id && own.epoch <= producer.epoch);
        if !is_padding && !batch.is_marker() {
            found.get_or_insert(TargetOffset(batch.first_offset()));
        }
    };
    let reached =
        context.target.read_batches(&request.target, log.start..log.end, false, FETCHES_PER_COUNT, visit).await?;
    if found.is_none() && reached < log.end {
        return Err(Error::new(Code::OffsetNotAvailable, format!("its log cannot be read beyond offset {reached}")));
    }
    Ok(found)
}

/// Appends padding from `reached` on for one step. It moves `reached` only past batches that have landed just there, so
/// that nothing but padding is deleted.
async fn append(
    context: &ShardContext,
    request: &PadRequest,
    producer: ProducerId,
    first: TargetOffset,
    reached: &mut TargetOffset,
) -> Result<(), Error> {
    let by_size = request.limits.batch_bytes.map_or(usize::MAX, |limit| limit / RECORD_BYTES);
    let by_rate = context.rate_limiter.as_ref().map_or(usize::MAX, |limiter| limiter.lock().max_batch().1);
    let max_records = MAX_BATCH_RECORDS.min(by_size).min(by_rate).max(1) as i64;
    let codec = context.config.codec().unwrap_or(Codec::Zstd);
    let deadline = Instant::now() + PADDING_STEP;
    let mut last_batch: Option<Batch> = None;
    while *reached < request.padding.end && Instant::now() < deadline {
        let records = max_records.min(request.padding.end - *reached);
        let batch = last_batch.take().filter(|batch| i64::from(batch.count()) == records);
        let batch = last_batch.insert(batch.unwrap_or_else(|| padding_batch(records, codec)));
        if let Some(limiter) = &context.rate_limiter
            && !limiter.lock().try_admit(batch.size(), records as usize, Instant::now())
        {
            tokio::time::sleep(RATE_LIMIT_POLL).await;
            continue;
        }
        let sequence = sequence_after(0, (*reached - first).max(0));
        let offset =
            context.target_client.append_in_sequence(&request.target.name, batch.clone(), producer, sequence).await?;
        if offset != reached.0 {
            break;
        }
        *reached = *reached + records;
    }
    Ok(())
}

/// The records have an empty key, which a compacted topic accepts. They have no timestamp, since the segment's largest one
/// would decide when the first real records expire, and where a search by time begins.
fn padding_batch(records: i64, codec: Codec) -> Batch {
    let body = body(Some(&[]), Some(&[]));
    let mut builder = Builder::default();
    for _ in 0..records {
        builder.push(Record { offset: 0, timestamp: -1, body: &body });
    }
    builder.finish(codec)
}
