//! Log lines as Go's `slog` writes them for bifrost.

use std::fmt;

use kampa::foreign::bifrost::{Bridge, Manner};
use serde_json::{Map, Value};
use tracing::{
    Event, Subscriber,
    field::{Field, Visit},
    span::{Attributes, Id},
};
use tracing_subscriber::{Layer, layer::Context, registry::LookupSpan};

use crate::{
    log_queue::{self, Stream},
    logging::logfmt,
};

pub struct Lines(pub Manner);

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

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Lines {
    /// A relay's lines get their bridge by bifrost's name, and its topics.
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        let is_named = |bridge: &&Bridge| fields.0.get("bridge").is_some_and(|name| *name == *bridge.resource);
        if let Some(Bridge { name, from_topic, to_topic, .. }) = self.0.bridges.iter().find(is_named) {
            let own = [("bridge", name), ("from_topic", from_topic), ("to_topic", to_topic)];
            fields.0.extend(own.map(|(key, value)| (key.into(), value.as_str().into())));
        }
        context.span(id).inspect(|span| span.extensions_mut().insert(fields));
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let (mut own, mut line) = (Fields::default(), Map::new());
        event.record(&mut own);
        line.insert("time".into(), jiff::Timestamp::now().to_string().into());
        line.insert("level".into(), event.metadata().level().as_str().into());
        line.insert("msg".into(), own.0.shift_remove("message").unwrap_or_default());
        line.insert("software_version".into(), env!("CARGO_PKG_VERSION").into());
        for (key, value) in &self.0.fields {
            line.entry(key).or_insert(value.as_str().into());
        }
        for span in context.event_scope(event).into_iter().flat_map(|scope| scope.from_root()) {
            line.extend(span.extensions().get::<Fields>().into_iter().flat_map(|fields| fields.0.clone()));
        }
        line.extend(own.0);
        let text = match self.0.json {
            true => Value::Object(line).to_string(),
            false => Vec::from_iter(line.iter().map(|(key, value)| logfmt(key, value))).join(" "),
        };
        log_queue::write(if self.0.stdout { Stream::Stdout } else { Stream::Stderr }, format!("{text}\n").into());
    }
}
