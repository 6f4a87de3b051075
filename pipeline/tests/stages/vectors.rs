//! Partitions and origin headers, which must equal other tools' results bit for bit. The `.txt` files have those
//! results.

use kampa_crds::routing::Partitioner::*;
use kampa_kafka::Attachments;
use kampa_pipeline::{Pipeline, partitioner::choose};
use serde_json::json;

use crate::{message, process, route, spec};

const PARTITION_COUNTS: [i32; 4] = [1, 3, 12, 50];

fn bytes(hex: &str) -> Vec<u8> {
    hex.as_bytes().chunks_exact(2).map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap()).collect()
}

fn rows(text: &str, separator: char) -> Vec<Vec<&str>> {
    text.lines().filter(|line| !line.starts_with('#')).map(|line| line.split(separator).collect()).collect()
}

#[test]
fn every_partitioner_matches_its_vectors() {
    let rows = rows(include_str!("partitions.txt"), ' ');
    assert_eq!(rows.len(), 42);
    for row in rows {
        let partitions = [Murmur2, Crc32, Fnv1a, BruckeKeyHash, BrodHash, KaffeMd5].map(|kind| {
            PARTITION_COUNTS
                .map(|count| choose(kind, Some(&bytes(row[0])), (7, 9), count).unwrap().to_string())
                .join(",")
        });
        assert_eq!(partitions, row[1..], "{}", row[0]);
    }
}

#[test]
fn a_null_key_goes_where_each_client_sends_it() {
    let partitions = |kind| PARTITION_COUNTS.map(|count| choose(kind, None, (7, 9), count));
    assert_eq!(partitions(BruckeKeyHash), [0, 1, 1, 29].map(Some));
    assert_eq!(partitions(BrodHash), [0, 1, 4, 6].map(Some));
    assert_eq!(partitions(KaffeMd5), [None; 4]);
    for kind in [Murmur2, Crc32, Fnv1a, RoundRobin, Random] {
        let mut counts = [0; 5];
        (0..12_800).for_each(|offset| counts[choose(kind, None, (7, offset), 5).unwrap() as usize] += 1);
        assert!(counts.iter().all(|count| (2400..2700).contains(count)), "{kind:?}: {counts:?}");
    }
}

#[test]
fn binary_origin_headers_are_bifrosts() {
    let rows = rows(include_str!("origins.txt"), '|');
    assert!(rows.len() > 4);
    for row in rows {
        let partition: i32 = row[2].parse().unwrap();
        let offset: i64 = row[3].parse().unwrap();
        let spec = spec(json!({"headers": {"origin": "Full", "originEncoding": "Binary", "originCluster": row[0]}}));
        let mut pipeline =
            Pipeline::compile(&spec, &Attachments::default()).unwrap().unwrap().open(route(row[1], partition));
        let values = process(&mut pipeline, offset, &message(b"", b"", &[]), |copy| {
            Vec::from_iter(copy.headers.into_iter().map(|(_, value)| value.unwrap().into_owned()))
        });
        let expected =
            [bytes(row[4]), row[0].into(), row[1].into(), partition.to_be_bytes().into(), offset.to_be_bytes().into()];
        assert_eq!(values.unwrap(), [expected]);
    }
}
