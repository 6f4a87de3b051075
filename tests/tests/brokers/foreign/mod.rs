//! `kampa` in place of bifrost, brucke, K2K and MirrorMaker 2: their config files, run between real brokers.

mod bifrost;
mod brucke;
mod k2k;
mod mirror_maker;

use kampa_tests::{Cluster, Record, foreign::Folder, shared, unique};

/// The shared clusters, and the name of a source topic of two partitions.
fn topic() -> (&'static Cluster, &'static Cluster, String) {
    let (source, target) = shared();
    let topic = unique("t");
    source.create_topic(&topic, 2, &[]);
    (source, target, topic)
}

/// A folder with one file, in which `SOURCE`, `TARGET` and `TOPIC` are filled in.
fn folder(file: &str, template: &str, topic: &str) -> Folder {
    let (source, target) = shared();
    let text = template.replace("SOURCE", &source.address()).replace("TARGET", &target.address());
    Folder::with(file, text.replace("TOPIC", topic))
}

/// Records of partition 1, with a header.
fn numbers(range: std::ops::Range<i64>) -> impl Iterator<Item = Record> {
    range.map(|number| Record { partition: 1, headers: vec![header("own", "x")], ..Record::of(number) })
}

fn texts(range: std::ops::Range<i64>) -> Vec<String> {
    range.map(|number| number.to_string()).collect()
}

fn header(name: &str, value: impl AsRef<[u8]>) -> (String, Option<Vec<u8>>) {
    (name.into(), Some(value.as_ref().into()))
}
