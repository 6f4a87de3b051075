//! Defines the metric families that have a series for each topic, and turns the topics' counts into those. It does no I/O.
//!
//! The Prometheus client copies each series into several allocations before it writes a line, which for 10,000 topics
//! takes tens of megabytes at each scrape. So a scrape writes these families as text directly, a part at a time.
//! They are a collector too, for
//! a program that gathers from the registry itself.

use std::{
    cell::Cell,
    collections::{BTreeMap, HashMap},
    fmt::{Display, Write},
    sync::Arc,
};

use parking_lot::Mutex;
use prometheus::{
    Registry,
    core::{Collector, Desc},
    proto::{Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType},
};

use super::topics::{BridgeTopics, TopicSample};
use crate::shard::counters::{LATENCY_BUCKETS, Latency};

/// How a family's series is read from a topic's sample. A topic without a value has no series.
enum Reading {
    Counter(fn(&TopicSample) -> Option<u64>),
    Gauge(fn(&TopicSample) -> Option<f64>),
    Histogram(fn(&TopicSample) -> Option<&Latency>),
}

struct Family {
    name: &'static str,
    help: &'static str,
    reading: Reading,
}

static FAMILIES: [Family; 13] = [
    Family {
        name: "kampa_records_total",
        help: "Records that the target acknowledged.",
        reading: Reading::Counter(|topic| Some(topic.counts.records)),
    },
    Family {
        name: "kampa_bytes_total",
        help: "Bytes of the records that the target acknowledged, as they were sent.",
        reading: Reading::Counter(|topic| Some(topic.counts.bytes)),
    },
    Family {
        name: "kampa_skipped_records_total",
        help: "Refused records that were left out.",
        reading: Reading::Counter(|topic| Some(topic.counts.skipped)),
    },
    Family {
        name: "kampa_filtered_records_total",
        help: "Records that the filter, the plug-in or the loop guard left out.",
        reading: Reading::Counter(|topic| Some(topic.counts.filtered)),
    },
    Family {
        name: "kampa_lost_records_total",
        help: "Source offsets that were deleted before they were copied.",
        reading: Reading::Counter(|topic| Some(topic.counts.lost)),
    },
    Family {
        name: "kampa_dead_letters_total",
        help: "Refused records that went to the dead letter topic.",
        reading: Reading::Counter(|topic| Some(topic.counts.dead_letters)),
    },
    Family {
        name: "kampa_foreign_records_total",
        help: "Target offsets that this relay did not write.",
        reading: Reading::Counter(|topic| Some(topic.counts.foreign)),
    },
    Family {
        name: "kampa_recognised_records_total",
        help: "Records that a former owner had written after its checkpoint, and that were not written again; absent while 0.",
        reading: Reading::Counter(|topic| Some(topic.counts.recognised).filter(|count| *count > 0)),
    },
    Family {
        name: "kampa_repeated_records_total",
        help: "Copies that are in the target twice, unless the source has removed their originals; absent while 0.",
        reading: Reading::Counter(|topic| Some(topic.counts.repeated).filter(|count| *count > 0)),
    },
    Family {
        name: "kampa_lag_records",
        help: "Source offsets not yet copied; absent while unknown.",
        reading: Reading::Gauge(|topic| Some(topic.backlog?.lag.records as f64)),
    },
    Family {
        name: "kampa_lag_seconds",
        help: "The age of the oldest uncopied record; absent while unknown.",
        reading: Reading::Gauge(|topic| Some(topic.backlog?.lag.age.as_secs_f64())),
    },
    Family {
        name: "kampa_expiry_seconds",
        help: "Until the source may delete the oldest uncopied record.",
        reading: Reading::Gauge(|topic| topic.backlog?.expiry),
    },
    Family {
        name: "kampa_latency_seconds",
        help: "From a record's timestamp to the target's acknowledgement, for each partition's slowest record in 50 ms.",
        reading: Reading::Histogram(|topic| topic.counts.latency.as_deref()),
    },
];

/// How many topics' series of one family are in each part of the text.
const TOPICS_PER_PART: usize = 100;

thread_local! {
    /// Set while this thread gathers the registry's other families.
    static IS_LEFT_OUT: Cell<bool> = const { Cell::new(false) };
}

/// The topics of all bridges in a process. Clones share them.
#[derive(Clone)]
pub struct TopicFamilies {
    bridges: Arc<Mutex<BTreeMap<String, Arc<Mutex<BridgeTopics>>>>>,
    descriptions: Arc<[Desc]>,
}

impl Default for TopicFamilies {
    fn default() -> Self {
        let describe = |family: &Family| {
            let labels = vec!["bridge".into(), "topic".into()];
            Desc::new(family.name.into(), family.help.into(), labels, HashMap::new()).expect("the names are valid")
        };
        Self { bridges: Arc::default(), descriptions: FAMILIES.iter().map(describe).collect() }
    }
}

impl TopicFamilies {
    /// A bridge that is started again goes on with the counts that it had.
    pub fn bridge(&self, name: &str, topic_limit: usize) -> Arc<Mutex<BridgeTopics>> {
        let new = || Arc::new(Mutex::new(BridgeTopics::new(topic_limit)));
        self.bridges.lock().entry(name.into()).or_insert_with(new).clone()
    }

    /// How many records a bridge has copied.
    pub fn records(&self, bridge: &str) -> u64 {
        self.bridges.lock().get(bridge).map_or(0, |topics| topics.lock().records())
    }

    /// All families of a registry but these.
    pub fn gather_others(registry: &Registry) -> Vec<MetricFamily> {
        IS_LEFT_OUT.set(true);
        let families = registry.gather();
        IS_LEFT_OUT.set(false);
        families
    }

    /// These families in Prometheus' text format, with the `extra_labels` on each series. All values are read at once, and each
    /// part is written when it is asked for.
    pub fn text_parts(&self, extra_labels: &BTreeMap<String, String>) -> impl Iterator<Item = String> + use<> {
        let extra_labels = extra_labels.iter().filter(|(name, _)| !matches!(name.as_str(), "bridge" | "topic"));
        let extra_labels: String = extra_labels.map(|(name, value)| format!(",{name}=\"{}\"", escape(value))).collect();
        let labelled = |(bridge, topic): (Arc<str>, TopicSample)| {
            (format!("bridge=\"{}\",topic=\"{}\"{extra_labels}", escape(&bridge), escape(&topic.label)), topic)
        };
        let topics: Arc<[(String, TopicSample)]> = self.sample().into_iter().map(labelled).collect();
        FAMILIES.iter().flat_map(move |family| {
            let topics = topics.clone();
            let mut header = Some(family.header());
            (0..topics.len()).step_by(TOPICS_PER_PART).filter_map(move |first| {
                let lines = family.lines(&topics[first..topics.len().min(first + TOPICS_PER_PART)]);
                // A family without a series is left out, as the Prometheus client does.
                (!lines.is_empty()).then(|| header.take().unwrap_or_default() + &lines)
            })
        })
    }

    /// Each topic's sample, after the name of its bridge.
    fn sample(&self) -> Vec<(Arc<str>, TopicSample)> {
        let mut samples = Vec::new();
        for (bridge, topics) in self.bridges.lock().iter() {
            let bridge: Arc<str> = bridge.as_str().into();
            samples.extend(topics.lock().sample().into_iter().map(|topic| (bridge.clone(), topic)));
        }
        samples
    }
}

impl Collector for TopicFamilies {
    fn desc(&self) -> Vec<&Desc> {
        self.descriptions.iter().collect()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        if IS_LEFT_OUT.get() {
            return Vec::new();
        }
        let topics = self.sample();
        FAMILIES.iter().map(|family| family.collect(&topics)).collect()
    }
}

impl Family {
    fn kind(&self) -> (MetricType, &'static str) {
        match self.reading {
            Reading::Counter(_) => (MetricType::COUNTER, "counter"),
            Reading::Gauge(_) => (MetricType::GAUGE, "gauge"),
            Reading::Histogram(_) => (MetricType::HISTOGRAM, "histogram"),
        }
    }

    fn header(&self) -> String {
        let Self { name, help, .. } = self;
        format!("# HELP {name} {help}\n# TYPE {name} {}\n", self.kind().1)
    }

    /// `topics` has each topic's labels as text.
    fn lines(&self, topics: &[(String, TopicSample)]) -> String {
        let Self { name, reading, .. } = self;
        let mut text = String::new();
        let mut line = |suffix: &str, labels: &[&str], value: &dyn Display| {
            text.extend([name, suffix, "{"].into_iter().chain(labels.iter().copied()));
            writeln!(text, "}} {value}").ok();
        };
        let bounds = LATENCY_BUCKETS.map(|bound| format!(",le=\"{bound}\""));
        for (labels, topic) in topics {
            match reading {
                Reading::Counter(read) => {
                    let Some(value) = read(topic) else { continue };
                    line("", &[labels], &value);
                }
                Reading::Gauge(read) => {
                    let Some(value) = read(topic) else { continue };
                    line("", &[labels], &value);
                }
                Reading::Histogram(read) => {
                    let Some(latency) = read(topic) else { continue };
                    for (bound, count) in bounds.iter().zip(latency.at_most) {
                        line("_bucket", &[labels, bound], &count);
                    }
                    line("_bucket", &[labels, ",le=\"+Inf\""], &latency.count);
                    line("_sum", &[labels], &latency.sum_seconds);
                    line("_count", &[labels], &latency.count);
                }
            }
        }
        text
    }

    fn collect(&self, topics: &[(Arc<str>, TopicSample)]) -> MetricFamily {
        let series = topics.iter().filter_map(|(bridge, topic)| {
            let mut series = Metric::from_label(vec![label_pair("bridge", bridge), label_pair("topic", &topic.label)]);
            match self.reading {
                Reading::Counter(read) => {
                    let mut counter = Counter::default();
                    counter.set_value(read(topic)? as f64);
                    series.set_counter(counter);
                }
                Reading::Gauge(read) => {
                    let mut gauge = Gauge::default();
                    gauge.set_value(read(topic)?);
                    series.set_gauge(gauge);
                }
                Reading::Histogram(read) => series.set_histogram(histogram(read(topic)?)),
            }
            Some(series)
        });
        let mut family = MetricFamily::default();
        family.set_name(self.name.into());
        family.set_help(self.help.into());
        family.set_field_type(self.kind().0);
        family.set_metric(series.collect());
        family
    }
}

fn histogram(latency: &Latency) -> Histogram {
    let bucket = |(bound, count): (f64, u64)| {
        let mut bucket = Bucket::default();
        bucket.set_upper_bound(bound);
        bucket.set_cumulative_count(count);
        bucket
    };
    let mut histogram = Histogram::default();
    histogram.set_sample_count(latency.count);
    histogram.set_sample_sum(latency.sum_seconds);
    histogram.set_bucket(LATENCY_BUCKETS.into_iter().zip(latency.at_most).map(bucket).collect());
    histogram
}

pub fn label_pair(name: &str, value: &str) -> LabelPair {
    let mut label = LabelPair::default();
    label.set_name(name.into());
    label.set_value(value.into());
    label
}

/// A label's value as the text format writes it.
fn escape(value: &str) -> String {
    value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use prometheus::TextEncoder;

    use super::*;
    use crate::engine::Progress;

    /// One topic that has copied records and more than a part of those that have not, in a bridge whose name needs escaping.
    fn families() -> TopicFamilies {
        let families = TopicFamilies::default();
        let topics = families.bridge("a\"b\\c\nd", usize::MAX);
        let progress = Progress { records: 3, latency: Some(Duration::from_millis(70)), ..Progress::default() };
        topics.lock().counters("busy").count(&progress);
        topics.lock().counters("idle");
        for number in 0..TOPICS_PER_PART {
            topics.lock().counters(&format!("more-{number}"));
        }
        families
    }

    #[test]
    fn the_text_is_what_the_prometheus_client_would_write() {
        let text: String = families().text_parts(&BTreeMap::new()).collect();
        let mut collected = families().collect();
        collected.retain(|family| !family.get_metric().is_empty());
        assert_eq!(text, TextEncoder::new().encode_to_string(&collected).unwrap());
    }

    #[test]
    fn a_topic_that_has_copied_nothing_has_its_counters_and_no_histogram() {
        let text: String = families().text_parts(&BTreeMap::new()).collect();
        let series = |topic| text.lines().filter(|line| line.contains(&format!("topic=\"{topic}\""))).count();
        assert_eq!([series("idle"), series("busy")], [7, 24]);
    }

    #[test]
    fn a_registry_has_the_families_for_whoever_gathers_from_it_and_a_scrape_has_them_once() {
        let registry = Registry::new();
        registry.register(Box::new(families())).unwrap();
        assert!(TopicFamilies::gather_others(&registry).is_empty());
        assert!(registry.gather().iter().any(|family| family.name() == "kampa_records_total"));
    }
}
