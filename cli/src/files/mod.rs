//! Reads the files given with `-f`: `text` finds and decodes them, `yaml` parses them, `resources` makes sense of
//! them, and `references` holds what the clusters among them refer to.

mod references;
mod resources;
mod text;
mod yaml;

use std::{
    fmt,
    path::{Path, PathBuf},
};

pub use resources::Resources;
use serde::Serialize;

#[derive(clap::Args)]
#[group(id = "input")]
pub struct Args {
    /// Files or folders with KafkaCluster and KafkaBridge resources, and their Secrets; - is standard input
    #[arg(short = 'f', long = "filename", value_name = "FILE", required = true, num_args = 1..)]
    files: Vec<PathBuf>,
    /// A folder with Secrets as files, named SECRET/KEY
    #[arg(long, value_name = "DIR")]
    secrets: Option<PathBuf>,
}

impl Args {
    pub fn read(&self) -> Result<Resources, Vec<Mistake>> {
        read(&self.files, self.secrets.as_deref())
    }
}

pub fn read(files: &[PathBuf], secrets: Option<&Path>) -> Result<Resources, Vec<Mistake>> {
    let mut resources = Resources::parse(&text::read_all(files).map_err(|mistake| vec![mistake])?)?;
    if let Some(folder) = secrets {
        resources.references.mount(folder).map_err(|error| vec![text::unreadable(folder, &error)])?;
    }
    resources.references.local = true;
    Ok(resources)
}

/// Reads a file that is in memory. Its clusters cannot refer to this process's files and variables.
pub fn parse(file: &str, bytes: &[u8]) -> Result<Resources, Vec<Mistake>> {
    Resources::parse(&[text::Text::new(file.into(), bytes).map_err(|mistake| vec![mistake])?])
}

/// Something wrong with a file.
#[derive(Debug, Serialize)]
pub struct Mistake {
    file: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
    message: String,
}

impl Mistake {
    fn in_file(file: &str, message: impl ToString) -> Self {
        Self { file: file.into(), resource: None, field: None, message: message.to_string() }
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [Some(&self.file), self.resource.as_ref(), self.field.as_ref(), Some(&self.message)];
        let line = parts.into_iter().flatten().map(String::as_str).collect::<Vec<_>>().join(": ");
        // A file's own text must not be able to start a line or drive the terminal.
        line.chars().try_for_each(|c| if c.is_control() { write!(f, "{}", c.escape_debug()) } else { write!(f, "{c}") })
    }
}
