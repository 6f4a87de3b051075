//! Logs, on stderr, above any progress bars.

use std::{
    collections::BTreeMap,
    fmt::Display,
    io::{self, IsTerminal, Write},
    sync::{Arc, OnceLock},
};

use clap::ValueEnum;
use kampa::foreign::bifrost::Manner;
use serde_json::Value;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Layer, filter::Targets, fmt, layer::SubscriberExt, util::SubscriberInitExt};

use crate::{
    log_queue::{self, Stream},
    stand_in::bifrost::logs::Lines,
    usage,
};

static INSTALLED: OnceLock<()> = OnceLock::new();

#[derive(clap::Args)]
#[group(id = "logging")]
#[command(next_help_heading = "Logging")]
pub struct Args {
    /// How log lines are written [default: text]
    #[arg(long, global = true, env = "KAMPA_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<Format>,
    /// The least that is logged: error, warn, info or debug [default: info]
    #[arg(long, global = true, env = "KAMPA_LOG_LEVEL", value_name = "LEVEL")]
    log_level: Option<LevelFilter>,
    /// A field for every log line; may be repeated
    #[arg(long, global = true, env = "KAMPA_LOG_FIELDS", value_name = "NAME=VALUE", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| usage::pair(text, &["level", "message", "msg", "span", "time", "timestamp", "ts"]))]
    log_field: Vec<(String, String)>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
    Logfmt,
}

impl Args {
    pub fn format(&self) -> Format {
        self.log_format.unwrap_or_default()
    }

    /// Only the first call counts. A bifrost file has its say where no flag has.
    pub fn install(&self, bifrost: Option<&Manner>) {
        if INSTALLED.set(()).is_err() {
            return;
        }
        let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let ending = Ending::of(&self.log_field, self.format());
        let writer = move || ending.clone();
        let lines = fmt::layer().with_writer(writer.clone()).with_target(false);
        let lines = match (self.log_format, bifrost) {
            (None, Some(manner)) => {
                let fields = manner.fields.clone().into_iter().chain(self.log_field.clone()).collect();
                Lines(Manner { fields, ..manner.clone() }).boxed()
            }
            (None | Some(Format::Text), _) => lines.with_ansi(colour).boxed(),
            (Some(Format::Json), _) => lines.json().flatten_event(true).with_span_list(false).boxed(),
            (Some(Format::Logfmt), _) => {
                let logfmt = tracing_logfmt::builder().with_target(false).with_span_name(false).with_span_path(false);
                logfmt.layer().with_writer(writer).boxed()
            }
        };
        let level = self.log_level.or(bifrost.map(|manner| manner.level.into())).unwrap_or(LevelFilter::INFO);
        // Libraries' debug lines can hold whole requests. The controller's span names the object at hand.
        let filter = Targets::new()
            .with_default(level.min(LevelFilter::WARN))
            .with_target("kube_runtime::controller", level.min(LevelFilter::INFO))
            // Whoever made a request tells of its failure, with the fix.
            .with_target("kube_client", LevelFilter::OFF)
            .with_targets([("kampa", level), ("librdkafka", level)]);
        tracing_subscriber::registry().with(lines).with(filter).init();
    }

    /// Says why the command fails, in a form that whoever reads the logs can parse.
    pub fn last_words(&self, line: &str) {
        if self.format() == Format::Text || self.log_level == Some(LevelFilter::OFF) {
            log_queue::write(Stream::Stderr, format!("error: {line}\n").into());
        } else {
            self.install(None);
            tracing::error!("{line}");
        }
    }

    /// The same for what is worth knowing about a file.
    pub fn note(&self, note: &impl Display) {
        if self.format() == Format::Text || !tracing::enabled!(tracing::Level::WARN) {
            log_queue::write(Stream::Stderr, format!("note: {note}\n").into());
        } else {
            tracing::warn!("{note}");
        }
    }
}

/// One field of a line in logfmt.
pub fn logfmt(key: &str, value: &Value) -> String {
    let is_bare = |text: &&str| !text.is_empty() && text.chars().all(|c| c.is_ascii_graphic() && !"\"=\\".contains(c));
    value.as_str().filter(is_bare).map_or_else(|| format!("{key}={value}"), |text| format!("{key}={text}"))
}

/// Writes whole lines to stderr, each with the constant fields before what it ends in.
#[derive(Clone)]
struct Ending {
    fields: Arc<str>,
    end: &'static str,
}

impl Ending {
    fn of(fields: &[(String, String)], format: Format) -> Self {
        let fields = BTreeMap::from_iter(fields.iter().map(|(name, value)| (name, Value::from(value.as_str()))));
        let field = |(name, value): (&String, Value)| match format {
            Format::Json => format!(",\"{name}\":{value}"),
            _ => format!(" {}", logfmt(name, &value)),
        };
        let end = if format == Format::Json { "}\n" } else { "\n" };
        Self { fields: String::from_iter(fields.into_iter().map(field)).into(), end }
    }
}

impl Write for Ending {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let line = bytes
            .strip_suffix(self.end.as_bytes())
            .map(|it| [it, self.fields.as_bytes(), self.end.as_bytes()].concat());
        log_queue::write(Stream::Stderr, line.unwrap_or_else(|| bytes.to_vec()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
