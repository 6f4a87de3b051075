//! Tests of reading, building and stamping batches, also against kafka-protocol's decoder.

use std::ops::ControlFlow;

use kafka_protocol::records::RecordBatchDecoder;
use proptest::{collection::vec, prelude::*, sample, test_runner::RngSeed};

use super::{records::put_varint, *};

/// No key, this value, and no headers.
fn body(value: &[u8]) -> Vec<u8> {
    super::body(None, Some(value))
}

fn build(codec: Codec, records: &[(i64, Vec<u8>)]) -> Batch {
    let mut builder = Builder::default();
    records.iter().for_each(|(timestamp, body)| builder.push(Record { offset: 0, timestamp: *timestamp, body }));
    builder.finish(codec)
}

fn read(batch: &Batch, largest: usize) -> Result<Vec<(i64, Vec<u8>)>, BatchError> {
    let mut found = Vec::new();
    let visit = |record: Record<'_>| {
        found.push((record.timestamp, record.body.to_vec()));
        ControlFlow::Continue(())
    };
    batch.read(&mut Codecs::default(), largest, visit).map(|_| found)
}

fn changed(batch: &Batch, change: impl FnOnce(&mut Vec<u8>)) -> Result<Option<Batch>, BatchError> {
    let mut bytes = batch.to_bytes().to_vec();
    change(&mut bytes);
    Batch::take(&mut bytes.into())
}

/// The batch with another payload, and a header that vouches for it.
fn with_payload(batch: &Batch, payload: &[u8]) -> Batch {
    let replace = |bytes: &mut Vec<u8>| {
        bytes.splice(HEADER.., payload.iter().copied());
        set(bytes, LENGTH, ((HEADER - LEADER_EPOCH + payload.len()) as i32).to_be_bytes());
        seal(bytes);
    };
    changed(batch, replace).unwrap().unwrap()
}

#[test]
fn another_decoder_reads_a_stamped_batch_as_the_new_producers_and_outside_any_transaction() {
    let fetched = changed(&build(Codec::None, &[(7, body(b"a")), (-1, body(b"b"))]), |bytes| {
        set(bytes, BASE_OFFSET, 500i64.to_be_bytes());
        set(bytes, ATTRIBUTES, (TRANSACTIONAL | 1 << 6).to_be_bytes());
        seal(bytes);
    });
    let mut batch = fetched.unwrap().unwrap();
    batch.stamp(Some((ProducerId { id: 9, epoch: 2 }, 40)));

    let records = RecordBatchDecoder::decode(&mut batch.to_bytes()).unwrap().records;
    let seen = records
        .iter()
        .map(|record| (record.offset, record.timestamp, record.producer_id, record.producer_epoch, record.sequence));
    assert_eq!(seen.collect::<Vec<_>>(), [(0, 7, 9, 2, 40), (1, -1, 9, 2, 41)]);
    assert!(records.iter().all(|record| !record.transactional && !record.delete_horizon));
}

#[test]
fn each_kind_of_damage_is_named() {
    let batch = build(Codec::Lz4, &[(1, body(b"a"))]);
    assert_eq!(changed(&batch, |bytes| bytes[HEADER] ^= 1), Err(BatchError::Checksum));
    assert_eq!(changed(&batch, |bytes| bytes[MAGIC] = 9), Err(BatchError::Magic(9)));
    assert_eq!(changed(&batch, |bytes| bytes[MAGIC] = 1), Err(BatchError::Magic(1)));
    assert_eq!(changed(&batch, |bytes| set(bytes, MAGIC, [1; 5])), Err(BatchError::OldFormat(1)));
    assert_eq!(changed(&batch, |bytes| set(bytes, LENGTH, (-5i32).to_be_bytes())), Err(BatchError::Length));
    assert_eq!(changed(&batch, |bytes| set(bytes, LENGTH, i32::MAX.to_be_bytes())), Ok(None));
    assert_eq!(changed(&batch, |bytes| set(bytes, BASE_OFFSET, i64::MAX.to_be_bytes())), Err(BatchError::Header));
}

#[test]
fn no_record_is_expanded_beyond_the_bound_and_no_length_is_believed() {
    for codec in [Codec::Gzip, Codec::Snappy, Codec::Lz4, Codec::Zstd] {
        assert_eq!(read(&build(codec, &[(1, body(&[0; 300_000]))]), 100_000), Err(BatchError::Expansion(100_000)));
    }
    let mut lie = Vec::new();
    put_varint(&mut lie, 1 << 50);
    for (codec, payload) in [(Codec::None, &lie[..]), (Codec::Snappy, b"\xff\xff\xff\xff\x0f\0")] {
        let batch = with_payload(&build(codec, &[(1, body(b""))]), payload);
        assert!(matches!(read(&batch, usize::MAX / 2), Err(BatchError::Records(_))), "{codec:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn what_is_built_is_read_back_with_every_codec(
        codec in sample::select(&Codec::ALL),
        records in vec((any::<i64>(), (any::<u8>(), 0..40_000usize)), 1..6),
    ) {
        let records: Vec<_> = records.into_iter().map(|(time, (byte, size))| (time, body(&vec![byte; size]))).collect();
        let mut stamped = build(codec, &records);
        stamped.stamp(Some((ProducerId { id: records[0].0, epoch: 1 }, 5)));
        let batch = Batch::take(&mut stamped.to_bytes()).unwrap().unwrap();
        prop_assert!(batch.is_forwardable());
        prop_assert!(read(&batch, 1 << 20) == Ok(records));
    }

    #[test]
    fn damage_under_a_right_crc_is_an_error_or_gives_as_many_records_as_the_header_counts(
        codec in sample::select(&Codec::ALL),
        damage in vec((any::<sample::Index>(), any::<u8>()), 1..4),
    ) {
        let damaged = changed(&build(codec, &[(1, body(&[b'a'; 90])), (2, body(b"b"))]), |bytes| {
            damage.iter().for_each(|(at, byte)| *at.get_mut(bytes) = *byte);
            seal(bytes);
        });
        if let Ok(Some(batch)) = damaged && let Ok(records) = read(&batch, 1 << 20) {
            prop_assert_eq!(records.len(), batch.count() as usize);
        }
    }
}
