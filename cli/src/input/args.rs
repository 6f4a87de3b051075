//! The flags that name the input of `kampa run`, `validate` and `convert`. Reads the environment to find a default
//! file, and reads the files through `load`.

use std::path::PathBuf;

use super::{load, resources::Resources};
use crate::{
    document::diagnostic::Diagnostic,
    import::options::{ImportOptions, ReadMode},
};

/// The files to look for in the working directory if none is named. bifrost's code uses the first, and its README
/// the second.
const DEFAULT_FILES: [&str; 2] = ["app.yaml", "bifrost.yaml"];

#[derive(clap::Args)]
#[group(id = "input")]
pub struct InputArgs {
    /// Files or folders with Kampa's resources and their Secrets, or a configuration file of bifrost, brucke, K2K or
    /// MirrorMaker 2; - reads standard input [default: $BIFROST_CONFIG or $BRUCKE_CONFIG_FILE]
    #[arg(short = 'f', long = "filename", visible_short_alias = 'c', visible_alias = "config", alias = "file")]
    #[arg(value_name = "FILE", num_args = 1..)]
    files: Vec<PathBuf>,
    /// A folder that holds Secrets as files, each at the path SECRET/KEY
    #[arg(long, value_name = "DIR")]
    secrets: Option<PathBuf>,
    #[command(flatten)]
    import: ImportOptions,
}

/// The configuration file that bifrost's or brucke's environment variable names.
pub fn file_from_environment() -> Option<PathBuf> {
    let mut paths = ["BIFROST_CONFIG", "BRUCKE_CONFIG_FILE"].into_iter().filter_map(std::env::var_os);
    paths.find(|path| !path.is_empty()).map(PathBuf::from)
}

fn default_file() -> Option<PathBuf> {
    file_from_environment().or_else(|| DEFAULT_FILES.into_iter().map(PathBuf::from).find(|path| path.is_file()))
}

impl InputArgs {
    /// Reads the files as `kampa validate` does.
    pub fn read(&self) -> Result<Resources, Vec<Diagnostic>> {
        self.read_to(ReadMode::Validate)
    }

    /// Reads the files. `mode` decides which findings in another tool's file are errors.
    pub fn read_to(&self, mode: ReadMode) -> Result<Resources, Vec<Diagnostic>> {
        let files = if self.files.is_empty() { default_file().into_iter().collect() } else { self.files.clone() };
        if files.is_empty() {
            return Err(vec![Diagnostic::in_file("-f", "no input file was given; name one, or - for standard input")]);
        }
        load::read(&files, self.secrets.as_deref(), &ImportOptions { mode, local_access: true, ..self.import.clone() })
    }
}
