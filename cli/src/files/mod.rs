//! Reads the files given with `-f`: `text` finds and decodes them, `yaml` parses them into a `node` each, `resources`
//! makes sense of those, and `references` holds what the clusters among them refer to.

mod mistake;
pub(crate) mod node;
mod references;
mod resources;
pub(crate) mod text;
pub(crate) mod yaml;

use std::path::{Path, PathBuf};

pub(crate) use mistake::Source;
pub use mistake::{Mistake, Origin};
pub use resources::Resources;
use serde_json::Value;

use crate::foreign::{Options, Purpose};

/// What is read in the working directory if nothing is named, as bifrost's code and its README have it.
const DEFAULTS: [&str; 2] = ["app.yaml", "bifrost.yaml"];

#[derive(clap::Args)]
#[group(id = "input")]
pub struct Args {
    /// Files or folders with Kampa's resources and their Secrets, or the file of bifrost, brucke, K2K or MirrorMaker 2;
    /// - is standard input [default: $BIFROST_CONFIG or $BRUCKE_CONFIG_FILE]
    #[arg(short = 'f', long = "filename", visible_short_alias = 'c', visible_alias = "config", alias = "file")]
    #[arg(value_name = "FILE", num_args = 1..)]
    files: Vec<PathBuf>,
    /// A folder with Secrets as files, named SECRET/KEY
    #[arg(long, value_name = "DIR")]
    secrets: Option<PathBuf>,
    #[command(flatten)]
    foreign: Options,
}

/// The file that another tool's environment names.
pub fn from_environment() -> Option<PathBuf> {
    let variables = ["BIFROST_CONFIG", "BRUCKE_CONFIG_FILE"].into_iter().filter_map(std::env::var_os);
    variables.filter(|path| !path.is_empty()).map(PathBuf::from).next()
}

impl Args {
    /// Reads them as `kampa validate` does.
    pub fn read(&self) -> Result<Resources, Vec<Mistake>> {
        self.read_to(Purpose::Validate)
    }

    pub fn read_to(&self, purpose: Purpose) -> Result<Resources, Vec<Mistake>> {
        let default = || from_environment().or_else(|| DEFAULTS.into_iter().map(PathBuf::from).find(|it| it.is_file()));
        let files = if self.files.is_empty() { default().into_iter().collect() } else { self.files.clone() };
        if files.is_empty() {
            return Err(vec![Mistake::in_file("-f", "no file is named; give one, or - for standard input")]);
        }
        read_with(&files, self.secrets.as_deref(), &Options { purpose, local: true, ..self.foreign.clone() })
    }
}

/// Reads files to look at a bridge that has run.
pub fn read(files: &[PathBuf], secrets: Option<&Path>) -> Result<Resources, Vec<Mistake>> {
    read_with(files, secrets, &Options { purpose: Purpose::Inspect, local: true, ..Options::default() })
}

fn read_with(files: &[PathBuf], secrets: Option<&Path>, options: &Options) -> Result<Resources, Vec<Mistake>> {
    let mut resources = Resources::parse(&text::read_all(files).map_err(|mistake| vec![mistake])?, options)?;
    if let Some(folder) = secrets {
        resources.references.mount(folder).map_err(|error| vec![text::unreadable(folder, &error)])?;
    }
    resources.references.local = true;
    Ok(resources)
}

/// Reads manifests of any kind, with each list's items in its place.
pub fn manifests(files: &[PathBuf]) -> Result<Vec<Value>, Mistake> {
    let mut manifests = Vec::new();
    for text in text::read_all(files)? {
        for document in yaml::documents(&text.file, &text.content).map_err(|it| Mistake::in_file(&text.file, it))? {
            let document = document.to_json();
            manifests.extend(document["items"].as_array().cloned().unwrap_or_else(|| vec![document]));
        }
    }
    Ok(manifests)
}

/// The documents of a text, if it is YAML or JSON.
pub fn documents(text: &str) -> Option<Vec<Value>> {
    Some(yaml::documents("", text).ok()?.iter().map(node::Node::to_json).collect())
}

/// Reads a file that is in memory. It cannot refer to this process's files and variables.
pub fn parse(file: &str, bytes: &[u8]) -> Result<Resources, Vec<Mistake>> {
    Resources::parse(&[text::Text::new(file.into(), bytes).map_err(|mistake| vec![mistake])?], &Options::default())
}
