//! The logging flags, and the `tracing` subscriber that they configure. All lines are written through `log_queue`. For
//! a bifrost file, `compat` formats them.

use std::{
    collections::BTreeMap,
    fmt::Display,
    io::{self, IsTerminal, Write},
    sync::{Arc, OnceLock},
};

use clap::ValueEnum;
use kampa::import::runtime_settings::BifrostSettings;
use serde_json::Value;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Layer, filter::Targets, fmt, layer::SubscriberExt, util::SubscriberInitExt};

use crate::{
    compat::bifrost::logs::SlogLayer,
    log_queue::{self, Stream},
    logfmt, name_value,
};

/// The fields that log lines have already, in one format or another.
const RESERVED_FIELDS: [&str; 7] = ["level", "message", "msg", "span", "time", "timestamp", "ts"];

static INSTALLED: OnceLock<()> = OnceLock::new();

#[derive(clap::Args)]
#[group(id = "logging")]
#[command(next_help_heading = "Logging")]
pub struct LoggingArgs {
    /// The format of log lines [default: text]
    #[arg(long, global = true, env = "KAMPA_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// The lowest level that is logged: error, warn, info or debug [default: info]
    #[arg(long, global = true, env = "KAMPA_LOG_LEVEL", value_name = "LEVEL")]
    log_level: Option<LevelFilter>,
    /// A field to add to every log line; may be repeated
    #[arg(long, global = true, env = "KAMPA_LOG_FIELDS", value_name = "NAME=VALUE", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| name_value::parse(text, &RESERVED_FIELDS))]
    log_field: Vec<(String, String)>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
    Logfmt,
}

impl LoggingArgs {
    pub fn format(&self) -> LogFormat {
        self.log_format.unwrap_or_default()
    }

    /// Installs the subscriber. Only the first call has an effect. A bifrost file's settings apply where no flag is
    /// given.
    pub fn install(&self, bifrost: Option<&BifrostSettings>) {
        if INSTALLED.set(()).is_err() {
            return;
        }
        let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let line_writer = LineWriter::new(&self.log_field, self.format());
        let writer = move || line_writer.clone();
        let layer = fmt::layer().with_writer(writer.clone()).with_target(false);
        let layer = match (self.log_format, bifrost) {
            (None, Some(settings)) => {
                let fields = settings.fields.clone().into_iter().chain(self.log_field.clone()).collect();
                SlogLayer { settings: BifrostSettings { fields, ..settings.clone() } }.boxed()
            }
            (None | Some(LogFormat::Text), _) => layer.with_ansi(colour).boxed(),
            (Some(LogFormat::Json), _) => layer.json().flatten_event(true).with_span_list(false).boxed(),
            (Some(LogFormat::Logfmt), _) => {
                let logfmt = tracing_logfmt::builder().with_target(false).with_span_name(false).with_span_path(false);
                logfmt.layer().with_writer(writer).boxed()
            }
        };
        let level = self.log_level.or(bifrost.map(|settings| settings.level.into())).unwrap_or(LevelFilter::INFO);
        // Other libraries log only warnings and errors, because their debug lines can contain whole requests.
        let filter = Targets::new()
            .with_default(level.min(LevelFilter::WARN))
            // The controller's span adds the object that is being reconciled to each line.
            .with_target("kube_runtime::controller", level.min(LevelFilter::INFO))
            // The caller of a failed Kubernetes request logs the failure itself, with the fix.
            .with_target("kube_client", LevelFilter::OFF)
            .with_targets([("kampa", level), ("librdkafka", level)]);
        tracing_subscriber::registry().with(layer).with(filter).init();
    }

    /// Prints one reason why the command failed. With a structured log format it is a log line, so that a collector can
    /// parse it.
    pub fn report_failure(&self, line: &str) {
        if self.format() == LogFormat::Text || self.log_level == Some(LevelFilter::OFF) {
            log_queue::write(Stream::Stderr, format!("error: {line}\n").into());
        } else {
            self.install(None);
            tracing::error!("{line}");
        }
    }

    /// Prints a note about an input file, in the same way as [`Self::report_failure`].
    pub fn note(&self, note: &impl Display) {
        if self.format() == LogFormat::Text || !tracing::enabled!(tracing::Level::WARN) {
            log_queue::write(Stream::Stderr, format!("note: {note}\n").into());
        } else {
            tracing::warn!("{note}");
        }
    }
}

/// Inserts the fields of `--log-field` at the end of each line, and sends the line to stderr.
#[derive(Clone)]
struct LineWriter {
    /// The fields, already formatted.
    fields: Arc<str>,
    /// What a line ends in. The fields go just before it.
    line_end: &'static str,
}

impl LineWriter {
    fn new(fields: &[(String, String)], format: LogFormat) -> Self {
        // Of two fields with one name, the last one wins.
        let fields = BTreeMap::from_iter(fields.iter().map(|(name, value)| (name, Value::from(value.as_str()))));
        let field = |(name, value): (&String, Value)| match format {
            LogFormat::Json => format!(",\"{name}\":{value}"),
            _ => format!(" {}", logfmt::field(name, &value)),
        };
        let line_end = if format == LogFormat::Json { "}\n" } else { "\n" };
        Self { fields: String::from_iter(fields.into_iter().map(field)).into(), line_end }
    }
}

impl Write for LineWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let line = match bytes.strip_suffix(self.line_end.as_bytes()) {
            Some(start) => [start, self.fields.as_bytes(), self.line_end.as_bytes()].concat(),
            None => bytes.to_vec(),
        };
        log_queue::write(Stream::Stderr, line);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
