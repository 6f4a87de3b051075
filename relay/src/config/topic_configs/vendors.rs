//! Maps the config values of other brokers, which Apache Kafka would refuse, to values that mean the same. No I/O.

/// Stands for "never". `i64::MAX` would overflow when a broker adds it to the time.
const CENTURY_MS: i64 = 100 * 365 * 24 * 3600 * 1000;
/// The least `segment.bytes` from Kafka 4.0 on.
const MIN_SEGMENT_BYTES: i64 = 1 << 20;

/// The value to give Apache Kafka for a config of the source. `None` if leaving the config out comes nearest.
pub fn portable(name: &str, value: &str) -> Option<String> {
    let mapped = match (name, value.parse::<i64>()) {
        // Redpanda writes -1 for whatever is turned off.
        ("delete.retention.ms" | "segment.ms" | "max.compaction.lag.ms", Ok(..0)) => CENTURY_MS,
        ("retention.ms" | "retention.bytes", Ok(..0)) => -1,
        ("min.cleanable.dirty.ratio", _) if value.starts_with('-') => return None,
        ("max.message.bytes", Ok(bytes)) => bytes.min(i32::MAX.into()),
        ("segment.bytes", Ok(bytes)) => bytes.clamp(MIN_SEGMENT_BYTES, i32::MAX.into()),
        ("compression.type", _) if value == "none" => return Some("uncompressed".into()),
        _ => return Some(value.into()),
    };
    Some(mapped.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_that_kafka_refuses_is_mapped_and_any_other_is_kept() {
        let cases = [
            ("delete.retention.ms", "-1", Some("3153600000000")),
            ("delete.retention.ms", "0", Some("0")),
            ("retention.bytes", "-2", Some("-1")),
            ("min.cleanable.dirty.ratio", "-1", None),
            ("segment.bytes", "4294967296", Some("2147483647")),
            ("segment.bytes", "1024", Some("1048576")),
            ("compression.type", "none", Some("uncompressed")),
            ("cleanup.policy", "compact,delete", Some("compact,delete")),
        ];

        assert_eq!(
            cases.map(|(name, value, _)| portable(name, value)),
            cases.map(|(.., expected)| expected.map(String::from))
        );
    }
}
