//! Computes the rate and the time to catch up of each topic and partition, from the change between two samples. No I/O.

use std::{collections::VecDeque, time::Duration};

use indicatif::HumanDuration;
use kampa_crds::status::{BridgeDetails, PaddingReport, PartitionReport};
use serde::Serialize;
use serde_json::{Value, json};

use super::sample::Sample;

/// The figures of one partition or one topic. A figure that is not known is `None`.
#[derive(Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Row {
    topic: String,
    /// `None` in the row of a whole topic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partition: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    position: Option<i64>,
    lag: Option<i64>,
    lag_seconds: Option<i64>,
    /// Source offsets copied per second.
    rate: Option<f64>,
    /// `None` also while the lag is not falling.
    catch_up_seconds: Option<f64>,
    /// The reason of the problem that holds the partition up.
    held_by: Option<String>,
    /// The offset from which the copies have the source's offsets, with `offsets.mode: Identical`.
    #[serde(skip_serializing_if = "Option::is_none")]
    identical_from: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    padding: Option<PaddingReport>,
}

/// An earlier report of a partition, and the time between it and the latest one.
#[derive(Clone, Copy)]
struct Baseline<'a> {
    report: &'a PartitionReport,
    elapsed: Duration,
}

/// A row for each topic, followed by the rows of its partitions. `bridge` is from the latest sample. If `topics` is not
/// empty, only those topics get rows.
pub fn for_bridge(bridge: &BridgeDetails, samples: &VecDeque<Sample>, topics: &[String]) -> Vec<Row> {
    let Some(latest) = samples.back() else { return Vec::new() };
    let mut rows = Vec::new();
    for reports in bridge.partitions.chunk_by(|a, b| a.topic == b.topic) {
        if !topics.is_empty() && !topics.contains(&reports[0].topic) {
            continue;
        }
        let row_of = |report| Row::for_partition(report, baseline(samples, &bridge.name, report), latest.from_relays);
        let partitions = Vec::from_iter(reports.iter().map(row_of));
        let total = Row::sum(&partitions);
        if unreported_partitions(bridge) == 0 {
            rows.push(total);
        } else {
            // An unreported partition may belong to any topic, so every total could be too low.
            rows.push(Row { topic: total.topic, held_by: total.held_by, ..Row::default() });
        }
        rows.extend(partitions);
    }
    rows
}

/// The oldest sample's report of the same partition that has a position. The latest sample is not searched.
fn baseline<'a>(samples: &'a VecDeque<Sample>, bridge: &str, current: &PartitionReport) -> Option<Baseline<'a>> {
    let latest = samples.back()?;
    samples.iter().take(samples.len() - 1).find_map(|sample| {
        let reports = &sample.bridges.iter().find(|details| details.name == bridge)?.partitions;
        let index = reports
            .binary_search_by(|report| (&report.topic, report.partition).cmp(&(&current.topic, current.partition)))
            .ok()?;
        let report = &reports[index];
        report.position.map(|_| Baseline { report, elapsed: latest.taken_at - sample.taken_at })
    })
}

/// How many of the bridge's partitions no relay has reported.
pub fn unreported_partitions(bridge: &BridgeDetails) -> i64 {
    bridge.status.partitions.unwrap_or(0).saturating_sub(bridge.partitions.len() as i64).max(0)
}

impl Row {
    /// `has_age` says whether the report's lag in seconds was measured, which only a relay does.
    fn for_partition(current: &PartitionReport, baseline: Option<Baseline<'_>>, has_age: bool) -> Self {
        let change_per_second = |value: fn(&PartitionReport) -> Option<i64>| {
            let baseline = baseline?;
            Some(value(current)?.saturating_sub(value(baseline.report)?) as f64 / baseline.elapsed.as_secs_f64())
        };
        let lag = current.lag.map(|lag| lag.records);
        let lag_growth = change_per_second(|report| report.lag.map(|lag| lag.records));
        Self {
            topic: current.topic.clone(),
            partition: Some(current.partition),
            position: current.position,
            lag,
            lag_seconds: current.lag.filter(|_| has_age).map(|lag| lag.seconds),
            rate: change_per_second(|report| report.position).filter(|rate| *rate >= 0.0),
            catch_up_seconds: match (lag, lag_growth) {
                (Some(0), _) => Some(0.0),
                (Some(lag), Some(growth)) if growth < 0.0 => Some((lag as f64 / -growth).ceil()),
                _ => None,
            },
            held_by: current.problem.as_ref().map(|problem| problem.reason.clone()),
            identical_from: current.identical_from,
            padding: current.padding,
        }
    }

    /// The row of a topic. Lags and rates are added up, and times are those of the slowest partition. A figure is
    /// unknown if it is unknown for any partition.
    fn sum(partitions: &[Self]) -> Self {
        Self {
            topic: partitions[0].topic.clone(),
            lag: partitions.iter().try_fold(0_i64, |total, row| Some(total.saturating_add(row.lag?))),
            lag_seconds: partitions.iter().try_fold(0, |max, row| Some(row.lag_seconds?.max(max))),
            rate: partitions.iter().map(|row| row.rate).sum(),
            catch_up_seconds: partitions.iter().try_fold(0.0, |max, row| Some(row.catch_up_seconds?.max(max))),
            held_by: partitions.iter().find_map(|row| row.held_by.clone()),
            ..Self::default()
        }
    }

    /// The row as the text table shows it.
    pub fn cells(&self) -> Value {
        let period = |seconds: f64| format!("{:#}", HumanDuration(Duration::from_secs(seconds as u64)));
        let not_falling = (self.lag.is_some() && self.rate.is_some()).then(|| "not falling".to_owned());
        json!({
            "topic": self.topic,
            "partition": self.partition.map_or(json!("all"), Value::from),
            "position": self.position,
            "lag": self.lag,
            "age": self.lag_seconds.map(|seconds| period(seconds as f64)),
            "rate": self.rate.map(|rate| format!("{rate:.0}/s")),
            "catchUp": self.catch_up_seconds.map(period).or(not_falling),
            "heldBy": self.held_by,
            "offsets": self.describe_offsets(),
        })
    }

    /// Where the partition's offsets are the source's, or how far it is padded. Only `offsets.mode: Identical` has either.
    pub fn describe_offsets(&self) -> Option<String> {
        match self.padding {
            Some(PaddingReport { reached, end }) => Some(format!(
                "padded to {reached} of {end} ({:.0}%)",
                (100.0 * reached as f64 / end.max(1) as f64).floor()
            )),
            None => self.identical_from.map(|offset| format!("identical from {offset}")),
        }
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
        Row::for_partition(&now, Some(Baseline { report: &before, elapsed: Duration::from_secs(2) }), true)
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
            for_bridge(&bridge, &[Sample::unanswered(Vec::new())].into(), &[])[0].lag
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
