//! Decides each topic's and partition's rate and time to catch up, from how two samples differ.

use std::{collections::VecDeque, time::Duration};

use indicatif::HumanDuration;
use kampa_crds::status::{BridgeDetails, PartitionReport};
use serde::Serialize;
use serde_json::{Value, json};

use super::sample::Sample;

/// What is absent is not known.
#[derive(Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Row {
    topic: String,
    /// Absent for the whole topic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partition: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    position: Option<i64>,
    lag: Option<i64>,
    lag_seconds: Option<i64>,
    /// Source offsets a second.
    rate: Option<f64>,
    /// Also absent while the lag does not fall.
    catch_up_seconds: Option<f64>,
    held_by: Option<String>,
}

/// Each topic, followed by its partitions. `bridge` is in the last sample, and is compared with its first.
pub fn of(bridge: &BridgeDetails, samples: &VecDeque<Sample>, only: &[String]) -> Vec<Row> {
    let (Some(now), mut rows) = (samples.back(), Vec::new()) else { return Vec::new() };
    let earlier = |report: &PartitionReport| {
        samples.iter().take(samples.len() - 1).find_map(|sample| {
            let all = &sample.bridges.iter().find(|it| it.name == bridge.name)?.partitions;
            let at =
                all.binary_search_by(|it| (&it.topic, it.partition).cmp(&(&report.topic, report.partition))).ok()?;
            all[at].position.map(|_| (&all[at], now.at - sample.at))
        })
    };
    for reports in bridge.partitions.chunk_by(|a, b| a.topic == b.topic) {
        if only.is_empty() || only.contains(&reports[0].topic) {
            let partitions = Vec::from_iter(reports.iter().map(|it| Row::of(it, earlier(it), now.of_relays)));
            let sum = Row::sum(&partitions);
            rows.push(match unseen(bridge) {
                0 => sum,
                _ => Row { topic: sum.topic, held_by: sum.held_by, ..Row::default() },
            });
            rows.extend(partitions);
        }
    }
    rows
}

/// How many of its partitions no relay has told of.
pub fn unseen(bridge: &BridgeDetails) -> i64 {
    bridge.status.partitions.unwrap_or(0).saturating_sub(bridge.partitions.len() as i64).max(0)
}

impl Row {
    fn of(now: &PartitionReport, earlier: Option<(&PartitionReport, Duration)>, has_age: bool) -> Self {
        let per_second = |value: fn(&PartitionReport) -> Option<i64>| {
            let (before, passed) = earlier?;
            Some(value(now)?.saturating_sub(value(before)?) as f64 / passed.as_secs_f64())
        };
        let (lag, growth) = (now.lag.map(|lag| lag.records), per_second(|it| it.lag.map(|lag| lag.records)));
        Self {
            topic: now.topic.clone(),
            partition: Some(now.partition),
            position: now.position,
            lag,
            lag_seconds: now.lag.filter(|_| has_age).map(|lag| lag.seconds),
            rate: per_second(|it| it.position).filter(|rate| *rate >= 0.0),
            catch_up_seconds: match lag {
                Some(0) => Some(0.0),
                _ => lag.zip(growth.filter(|it| *it < 0.0)).map(|(lag, growth)| (lag as f64 / -growth).ceil()),
            },
            held_by: now.problem.as_ref().map(|problem| problem.reason.clone()),
        }
    }

    /// A topic has caught up when its last partition has.
    fn sum(partitions: &[Self]) -> Self {
        let all = || partitions.iter();
        Self {
            topic: partitions[0].topic.clone(),
            lag: all().try_fold(0_i64, |total, it| Some(total.saturating_add(it.lag?))),
            lag_seconds: all().try_fold(0, |most, it| Some(it.lag_seconds?.max(most))),
            rate: all().map(|it| it.rate).sum(),
            catch_up_seconds: all().try_fold(0.0, |most, it| Some(it.catch_up_seconds?.max(most))),
            held_by: all().find_map(|it| it.held_by.clone()),
            ..Self::default()
        }
    }

    /// As a table shows it.
    pub fn cells(&self) -> Value {
        let period = |seconds: f64| format!("{:#}", HumanDuration(Duration::from_secs(seconds as u64)));
        let falling = self.lag.and(self.rate).map(|_| "not falling".to_owned());
        json!({
            "topic": self.topic, "partition": self.partition.map_or(json!("all"), Value::from), "position": self.position,
            "lag": self.lag, "age": self.lag_seconds.map(|it| period(it as f64)), "rate": self.rate.map(|it| format!("{it:.0}/s")),
            "catchUp": self.catch_up_seconds.map(period).or(falling), "heldBy": self.held_by,
        })
    }
}

#[cfg(test)]
mod tests {
    use kampa_crds::status::Lag;

    use super::*;

    /// The row of a partition that went from one position and lag to another in 2 s.
    fn row(before: (i64, Option<i64>), now: (i64, Option<i64>)) -> Row {
        let [before, now] = [before, now].map(|(position, lag)| PartitionReport {
            position: Some(position),
            lag: lag.map(|records| Lag { records, seconds: 1 }),
            ..PartitionReport::default()
        });
        Row::of(&now, Some((&before, Duration::from_secs(2))), true)
    }

    #[test]
    fn the_time_to_catch_up_allows_for_what_arrives_meanwhile() {
        let row = row((0, Some(1100)), (400, Some(1000)));
        assert_eq!((row.rate, row.catch_up_seconds), (Some(200.0), Some(20.0)));
    }

    #[test]
    fn a_topic_has_no_total_while_a_partition_is_unseen() {
        let seen = PartitionReport { lag: Some(Lag { records: 5, seconds: 1 }), ..PartitionReport::default() };
        let mut bridge = BridgeDetails { partitions: vec![seen], ..BridgeDetails::default() };
        let totals = [1, 2].map(|partitions| {
            bridge.status.partitions = Some(partitions);
            of(&bridge, &[Sample::unanswered(Vec::new())].into(), &[])[0].lag
        });
        assert_eq!(totals, [Some(5), None]);
    }

    #[test]
    fn a_topic_has_no_time_or_lag_while_one_of_its_partitions_has_none() {
        let topic = Row::sum(&[row((0, Some(0)), (10, Some(0))), row((0, Some(5)), (10, Some(6)))]);
        assert_eq!((topic.lag, topic.rate, &topic.cells()["catchUp"]), (Some(6), Some(10.0), &json!("not falling")));
        assert_eq!(Row::sum(&[row((0, Some(0)), (0, Some(0))), row((0, Some(5)), (0, None))]).lag, None);
    }
}
