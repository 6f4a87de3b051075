//! The relay's Prometheus metrics. Their names and labels are part of Kampa's API. Nothing here does I/O.
//!
//! [`Metrics`] holds those of a whole process. Inside, `families` defines them, `bridge` keeps one bridge's series, and
//! `brokers` counts the traffic of its connections. The series for each topic are defined in `topic_families`, and made
//! from what `topics` keeps.

mod bridge;
mod brokers;
mod families;
mod topic_families;
mod topics;

use std::{collections::BTreeMap, sync::Arc};

pub(crate) use bridge::BridgeMetrics;
use families::Families;
use prometheus::{Registry, TextEncoder, core::Collector};
use topic_families::{TopicFamilies, label_pair};

use crate::{config::BridgeConfig, model::side::Side};

/// The metrics of all bridges in a process.
#[derive(Clone, Default)]
pub struct Metrics {
    families: Arc<Families>,
    /// Labels that are added to every series, unless it has one of the same name.
    labels: Arc<BTreeMap<String, String>>,
    /// How many of a bridge's topics get series of their own.
    topic_limit: Option<usize>,
}

impl Metrics {
    /// Adds these labels to every series that has none of the same name. Each name must be a valid Prometheus label
    /// name.
    pub fn with_labels(self, labels: BTreeMap<String, String>) -> Self {
        let mut all = Arc::unwrap_or_clone(self.labels);
        all.extend(labels);
        Self { labels: Arc::new(all), ..self }
    }

    /// Gives only this many of a bridge's topics series of their own. Later topics share the label `(other)`.
    pub fn with_topic_limit(self, limit: usize) -> Self {
        Self { topic_limit: Some(limit), ..self }
    }

    /// Adds the standard `process_*` series, where the system has them.
    pub fn with_process(self) -> Self {
        #[cfg(target_os = "linux")]
        self.registry().register(Box::new(prometheus::process_collector::ProcessCollector::for_self())).ok();
        self
    }

    /// The registry of these metrics. Whatever a caller registers in it is rendered too.
    pub fn registry(&self) -> &Registry {
        &self.families.registry
    }

    /// How many records a bridge has copied.
    pub fn records(&self, bridge: &str) -> u64 {
        self.families.topics.records(bridge)
    }

    /// How many problems a bridge has had whose reason is `wanted`.
    pub fn errors(&self, bridge: &str, wanted: impl Fn(&str) -> bool) -> u64 {
        let retired = self.families.retired_errors.lock();
        let mut total = 0;
        for mut series in self.families.errors.collect().into_iter().flat_map(|mut family| family.take_metric()) {
            let labels = series.take_label();
            let value_of = |name| labels.iter().find(|label| label.name() == name).map(|label| label.value());
            if value_of("bridge") == Some(bridge) && value_of("reason").is_some_and(&wanted) {
                total += series.get_counter().get_value() as u64;
            }
        }
        for ((name, reason), count) in retired.iter() {
            if name == bridge && wanted(reason.as_str()) {
                total += count;
            }
        }
        total
    }

    /// All metrics, in Prometheus' text format.
    pub fn render(&self) -> String {
        self.render_in_parts().collect()
    }

    /// The same text, so that a scrape of many topics need not hold all of it.
    pub(crate) fn render_in_parts(&self) -> impl Iterator<Item = String> + use<> {
        let mut families = TopicFamilies::gather_others(self.registry());
        for series in families.iter_mut().flat_map(|family| family.mut_metric()) {
            let mut labels = series.take_label();
            for (name, value) in self.labels.iter() {
                if labels.iter().all(|label| label.name() != name) {
                    labels.push(label_pair(name, value));
                }
            }
            series.set_label(labels);
        }
        let others = TextEncoder::new().encode_to_string(&families).unwrap_or_default();
        std::iter::once(others).chain(self.families.topics.text_parts(&self.labels))
    }

    /// Creates a bridge's metrics, and has the connections of `config` report their traffic to them.
    pub(crate) fn bridge(&self, config: &mut BridgeConfig) -> BridgeMetrics {
        for (side, connection) in [(Side::Source, &mut config.source), (Side::Target, &mut config.target)] {
            connection.observers.add(brokers::observer(&self.families.brokers, &config.name, side));
            for certificate in connection.certificates() {
                let role = if certificate.presented { "client" } else { "trust" };
                let labels = [&config.name, &side.to_string(), role, &certificate.common_name, &certificate.serial];
                self.families.certificates.with_label_values(&labels).set(certificate.expires.as_second() as f64);
            }
        }
        BridgeMetrics::new(self.families.clone(), &config.name, self.topic_limit.unwrap_or(usize::MAX))
    }
}
