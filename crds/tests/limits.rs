//! Checks that the limits in the manual are the same as those in the code and in the CRD.

use kampa_crds::{definition, limits::*};

/// The first cell of each row of the manual's table, and the number in its second cell.
fn documented() -> Vec<(&'static str, usize)> {
    let row = |line: &'static str| {
        let mut cells = line.strip_prefix("| ")?.split(" | ");
        let what = cells.next()?;
        let mut amount = cells.next()?.split(' ');
        let number: usize = amount.next()?.replace(',', "").parse().ok()?;
        let shift = match amount.next() {
            Some("KiB") => 10,
            Some("MiB") => 20,
            _ => 0,
        };
        Some((what, number << shift))
    };
    include_str!("../../docs/reference/limits.md").lines().filter_map(row).collect()
}

#[test]
fn the_manual_gives_every_limit_as_it_is() {
    let limits = [
        ("Topics of a bridge", TOPICS),
        ("Partitions of a bridge", PARTITIONS),
        ("Groups of a bridge", GROUPS),
        ("Groups of a partition", GROUP_BYTES),
        ("Groups of a partition, as they grow", GROWN_GROUP_BYTES),
        ("A record, expanded", RECORD_BYTES),
        ("Names in a list", NAMES),
        ("Patterns in a list", PATTERNS),
        ("A pattern", PATTERN_LENGTH),
        ("A pattern, compiled", PATTERN_BYTES),
        ("A list of patterns, compiled", PATTERN_LIST_BYTES),
        ("An expression", EXPRESSION_LENGTH),
        ("Nesting in an expression", EXPRESSION_DEPTH),
        ("Records that a plug-in makes of one", PLUGIN_RECORDS),
        ("A schema", SCHEMA_BYTES),
        ("Schemas that one refers to", SCHEMA_REFERENCES),
        ("Nesting in a record that is decoded", RECORD_DEPTH),
        ("Values in a record that is decoded", RECORD_VALUES),
        ("A Protobuf record that is decoded", PROTOBUF_BYTES),
        ("The offsets of `startFrom`", START_BYTES),
        ("The offset to which a partition is padded", PADDING_OFFSETS as usize),
        ("A gap that WriteTxnMarkers fills", MARKER_GAP as usize),
        ("A gap that empty transactions fill", TRANSACTION_GAP as usize),
        ("The credentials of a KafkaCluster", CREDENTIAL_BYTES),
        ("A file", FILE_BYTES),
        ("Documents in a file", FILE_DOCUMENTS),
        ("Keys and values in a file", FILE_NODES),
        ("Text in a file", FILE_TEXT_BYTES),
        ("Nesting in a file", FILE_DEPTH),
    ];
    assert_eq!(documented(), limits);
    assert_eq!(include_str!("../src/limits.rs").matches("pub const").count(), limits.len());
}

#[test]
fn the_crd_bounds_topics_and_groups_by_the_same_limits() {
    let [_, bridge] = definition::definitions();
    let spec = &bridge["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]["properties"];
    for lists in ["topics", "groups"].map(|selector| &spec[selector]["properties"]) {
        assert_eq!(lists["names"]["maxItems"], NAMES);
        for list in [&lists["patterns"], &lists["exclude"]] {
            assert_eq!((&list["maxItems"], &list["items"]["maxLength"]), (&PATTERNS.into(), &PATTERN_LENGTH.into()));
        }
    }
}
