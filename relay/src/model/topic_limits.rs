//! What a target topic refuses. Checking first names the record and the setting, and spares its batch.

use kampa_crds::Reason;
use kampa_kafka::TopicConfig;

use super::problem::Problem;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TopicLimits {
    /// `max.message.bytes`: the size of a whole batch, as sent.
    pub batch_bytes: Option<usize>,
    pub needs_key: bool,
    /// How far a timestamp may lie before and after the broker's clock, in milliseconds.
    pub max_before: Option<i64>,
    pub max_after: Option<i64>,
    pub overwrites_timestamps: bool,
}

impl TopicLimits {
    pub fn of(config: &TopicConfig) -> Self {
        let overwrites_timestamps = config.get("message.timestamp.type") == Some("LogAppendTime");
        let bound = |name| {
            // Brokers before 3.6 have one setting for both ways.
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

    /// What these refuse that a topic with the `source`'s limits takes.
    pub fn beyond(&self, source: &Self) -> Vec<String> {
        let tighter = |ours: Option<i64>, theirs: Option<i64>| ours.filter(|it| *it < theirs.unwrap_or(i64::MAX));
        let smaller = self.batch_bytes.zip(source.batch_bytes).filter(|(ours, theirs)| ours < theirs);
        let refused = [
            smaller.map(|(ours, theirs)| {
                format!("a record of over {ours} bytes (max.message.bytes); the source takes {theirs}")
            }),
            (self.needs_key && !source.needs_key).then(|| "a record without a key (cleanup.policy compact)".into()),
            // The source's own bound held when the record was written, and a backlog is older.
            self.max_before.map(|it| format!("a record that is over {it} ms old (message.timestamp.before.max.ms)")),
            tighter(self.max_after, source.max_after)
                .map(|it| format!("a timestamp over {it} ms ahead (message.timestamp.after.max.ms)")),
        ];
        refused.into_iter().flatten().collect()
    }

    /// Why the target would refuse a record, whatever its size. `now` is in milliseconds since the epoch.
    pub fn refusal(&self, has_key: bool, timestamp: i64, now: i64) -> Option<Problem> {
        let beyond = |bound: Option<i64>, distance: i64| bound.filter(|bound| timestamp != -1 && distance > *bound);
        let message = if self.needs_key && !has_key {
            "the record has no key, which the target topic's cleanup.policy of compact needs".to_owned()
        } else if let Some(bound) = beyond(self.max_before, now.saturating_sub(timestamp)) {
            format!(
                "the timestamp {timestamp} is older than the target topic's message.timestamp.before.max.ms of {bound}"
            )
        } else if let Some(bound) = beyond(self.max_after, timestamp.saturating_sub(now)) {
            format!(
                "the timestamp {timestamp} is later than the target topic's message.timestamp.after.max.ms of {bound}"
            )
        } else {
            return None;
        };
        Some(Problem::held(Reason::RecordRefused, message))
    }

    /// For a record whose key, value and headers have `bytes` bytes.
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
    fn timestamps_are_bounded_each_way_but_for_the_absent_one() {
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
