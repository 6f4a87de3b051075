//! The flags that affect an import, and which findings each command treats as errors. Parsing `--start-from` may read
//! a file.

use super::{finding::Severity, start_from::StartFrom};

#[derive(Clone, Default, clap::Args)]
#[group(id = "foreign")]
#[command(next_help_heading = "Other tools' files")]
pub struct ImportOptions {
    /// Where to start copying, instead of where the other tool stopped: earliest, latest, a time such as
    /// 2026-01-01T00:00:00Z, group:NAME, or offsets:FILE for a file with lines of [GROUP,]TOPIC,PARTITION,OFFSET
    #[arg(long, env = "KAMPA_START_FROM", value_name = "POSITION", value_parser = StartFrom::parse)]
    pub(crate) start_from: Option<StartFrom>,
    /// Whether to substitute the ${...} variables in K2K's files [default: enabled]
    #[arg(short = 'g', long, value_name = "SWITCH", value_parser = ["enabled", "disabled"])]
    pub(crate) template_engine: Option<String>,
    #[arg(skip)]
    pub(crate) mode: ReadMode,
    /// Whether a setting may refer to a local file or an environment variable. False for input from a fuzzer.
    #[arg(skip)]
    pub(crate) local_access: bool,
}

/// What the files are read for. The mode decides which findings are errors and which are only notes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReadMode {
    /// `kampa validate`.
    #[default]
    Validate,
    /// `kampa convert`.
    Convert,
    /// `kampa run`.
    Run,
    /// A command that inspects a bridge, such as `kampa status` or `kampa verify`.
    Inspect,
}

impl ReadMode {
    pub(super) fn is_error(self, severity: Severity) -> bool {
        match severity {
            Severity::Note => false,
            Severity::RouteDiscarded => matches!(self, Self::Validate | Self::Convert),
            Severity::MissingFile => matches!(self, Self::Run | Self::Inspect),
            Severity::UnknownStart => matches!(self, Self::Run | Self::Convert),
            Severity::Error => true,
        }
    }
}
