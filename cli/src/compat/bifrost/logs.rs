//! A `tracing` layer that formats log lines as bifrost does with Go's `slog`, and writes them through `log_queue`.

use std::fmt;

use kampa::import::runtime_settings::{BifrostBridge, BifrostSettings};
use serde_json::{Map, Value};
use tracing::{
    Event, Subscriber,
    field::{Field, Visit},
    span::{Attributes, Id},
};
use tracing_subscriber::{Layer, layer::Context, registry::LookupSpan};

use crate::{
    log_queue::{self, Stream},
    logfmt,
};

pub struct SlogLayer {
    pub settings: BifrostSettings,
}

/// The fields of one span or event, in the order in which they were recorded.
#[derive(Default)]
struct Fields(Map<String, Value>);

macro_rules! record {
    ($($method:ident: $kind:ty),*) => {$(
        fn $method(&mut self, field: &Field, value: $kind) {
            self.0.insert(field.name().into(), value.into());
        }
    )*};
}

impl Visit for Fields {
    record!(record_bool: bool, record_i64: i64, record_u64: u64, record_f64: f64, record_str: &str);

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for SlogLayer {
    /// Stores the span's fields. In a relay's span, the bridge gets bifrost's name for it, and its two topics are
    /// added.
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        let is_named = |bridge: &&BifrostBridge| fields.0.get("bridge").is_some_and(|name| *name == *bridge.resource);
        if let Some(BifrostBridge { name, from_topic, to_topic, .. }) = self.settings.bridges.iter().find(is_named) {
            let bifrost_fields = [("bridge", name), ("from_topic", from_topic), ("to_topic", to_topic)];
            fields.0.extend(bifrost_fields.map(|(key, value)| (key.into(), value.as_str().into())));
        }
        if let Some(span) = context.span(id) {
            span.extensions_mut().insert(fields);
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let mut event_fields = Fields::default();
        event.record(&mut event_fields);
        let mut line = Map::new();
        line.insert("time".into(), jiff::Timestamp::now().to_string().into());
        line.insert("level".into(), event.metadata().level().as_str().into());
        line.insert("msg".into(), event_fields.0.shift_remove("message").unwrap_or_default());
        line.insert("software_version".into(), env!("CARGO_PKG_VERSION").into());
        for (key, value) in &self.settings.fields {
            line.entry(key).or_insert(value.as_str().into());
        }
        if let Some(scope) = context.event_scope(event) {
            for span in scope.from_root() {
                if let Some(fields) = span.extensions().get::<Fields>() {
                    line.extend(fields.0.clone());
                }
            }
        }
        line.extend(event_fields.0);
        let text = if self.settings.json {
            Value::Object(line).to_string()
        } else {
            Vec::from_iter(line.iter().map(|(key, value)| logfmt::field(key, value))).join(" ")
        };
        let stream = if self.settings.stdout { Stream::Stdout } else { Stream::Stderr };
        log_queue::write(stream, format!("{text}\n").into());
    }
}
