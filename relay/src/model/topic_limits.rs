//! Which records a target topic would refuse, going by its configs. No I/O.
//!
//! A broker refuses a whole batch for one bad record. Checking before sending spares the other records, and lets the
//! problem name the record and the config.

use kampa_crds::Reason;
use kampa_kafka::TopicConfig;

use super::problem::Problem;

/// The timestamp of a record that has none. Brokers do not check it against their bounds.
const NO_TIMESTAMP: i64 = -1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TopicLimits {
    /// `max.message.bytes`: the size of a whole batch, as sent.
    pub batch_bytes: Option<usize>,
    /// Whether the topic is compacted, and so refuses a record without a key.
    pub needs_key: bool,
    /// How many milliseconds a timestamp may lie before the broker's clock.
    pub max_before: Option<i64>,
    /// How many milliseconds a timestamp may lie after the broker's clock.
    pub max_after: Option<i64>,
    /// Whether `message.timestamp.type` is `LogAppendTime`. The bounds on timestamps then do not apply.
    pub overwrites_timestamps: bool,
}

impl TopicLimits {
    pub fn of(config: &TopicConfig) -> Self {
        let overwrites_timestamps = config.get("message.timestamp.type") == Some("LogAppendTime");
        let bound = |name| {
            // Brokers before 3.6 (KIP-937) have one config for both directions.
            let values = [name, "message.timestamp.difference.max.ms"].map(|name| config.get(name)?.parse().ok());
            values.into_iter().flatten().min().filter(|millis| *millis < i64::MAX && !overwrites_timestamps)
        };
        Self {
            batch_bytes: config.get("max.message.bytes").and_then(|bytes| bytes.parse().ok()),
            needs_key: config.get("cleanup.policy").is_some_and(|policy| policy.contains("compact")),
            max_before: bound("message.timestamp.before.max.ms"),
            max_after: bound("message.timestamp.after.max.ms"),
            overwrites_timestamps,
        }
    }

    /// Describes each kind of record that this topic refuses and that a topic with the `source`'s limits may hold.
    pub fn stricter_than(&self, source: &Self) -> Vec<String> {
        let mut refused = Vec::new();
        if let (Some(limit), Some(source_limit)) = (self.batch_bytes, source.batch_bytes)
            && limit < source_limit
        {
            refused
                .push(format!("a record of over {limit} bytes (max.message.bytes); the source takes {source_limit}"));
        }
        if self.needs_key && !source.needs_key {
            refused.push("a record without a key (cleanup.policy compact)".into());
        }
        // The source's own bound does not help: it held when a record was written, and a backlog has aged since.
        if let Some(millis) = self.max_before {
            refused.push(format!("a record that is over {millis} ms old (message.timestamp.before.max.ms)"));
        }
        if let Some(millis) = self.max_after
            && millis < source.max_after.unwrap_or(i64::MAX)
        {
            refused.push(format!("a timestamp over {millis} ms ahead (message.timestamp.after.max.ms)"));
        }
        refused
    }

    /// Why the target would refuse a record, whatever its size. `now` is in milliseconds since the epoch.
    pub fn refusal(&self, has_key: bool, timestamp: i64, now: i64) -> Option<Problem> {
        let exceeded =
            |bound: Option<i64>, distance: i64| bound.filter(|bound| timestamp != NO_TIMESTAMP && distance > *bound);
        let message = if self.needs_key && !has_key {
            "the record has no key, which the target topic's cleanup.policy of compact needs".to_owned()
        } else if let Some(bound) = exceeded(self.max_before, now.saturating_sub(timestamp)) {
            format!(
                "the timestamp {timestamp} is older than the target topic's message.timestamp.before.max.ms of {bound}"
            )
        } else if let Some(bound) = exceeded(self.max_after, timestamp.saturating_sub(now)) {
            format!(
                "the timestamp {timestamp} is later than the target topic's message.timestamp.after.max.ms of {bound}"
            )
        } else {
            return None;
        };
        Some(Problem::held(Reason::RecordRefused, message))
    }

    /// The problem for a record that is too large by itself (MESSAGE_TOO_LARGE). `bytes` counts its key, value and
    /// headers.
    pub fn too_large(bytes: usize) -> Problem {
        let message = format!(
            "the record has {bytes} bytes, too many for the target topic's max.message.bytes with this spec.target.compression"
        );
        Problem::held(Reason::RecordTooLarge, message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limits(configs: &[(&str, &str)]) -> TopicLimits {
        let own = configs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
        TopicLimits::of(&TopicConfig { own, ..TopicConfig::default() })
    }

    #[test]
    fn timestamps_are_bounded_in_both_directions_unless_absent() {
        let limits =
            limits(&[("message.timestamp.difference.max.ms", "100"), ("message.timestamp.after.max.ms", "10")]);
        let refused = [899, 900, 1010, 1011, -1].map(|timestamp| limits.refusal(true, timestamp, 1000).is_some());
        assert_eq!(refused, [true, false, false, true, false]);
    }

    #[test]
    fn a_target_that_stamps_its_own_time_takes_any_timestamp() {
        let limits = limits(&[("message.timestamp.type", "LogAppendTime"), ("message.timestamp.after.max.ms", "10")]);
        assert_eq!(limits.refusal(true, i64::MAX, 0), None);
    }
}
