//! Reads input files and a folder of Secrets, and hands their text to [`Resources`].

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::resources::Resources;
use crate::{
    document::{
        diagnostic::Diagnostic,
        text_file::{self, TextFile},
        yaml,
    },
    import::options::{ImportOptions, ReadMode},
};

/// Reads files for a command that inspects a bridge, such as `kampa status` or `kampa verify`.
pub fn read_for_inspection(files: &[PathBuf], secrets: Option<&Path>) -> Result<Resources, Vec<Diagnostic>> {
    read(files, secrets, &ImportOptions { mode: ReadMode::Inspect, local_access: true, ..ImportOptions::default() })
}

pub(super) fn read(
    files: &[PathBuf],
    secrets: Option<&Path>,
    options: &ImportOptions,
) -> Result<Resources, Vec<Diagnostic>> {
    let texts = text_file::read_all(files).map_err(|error| vec![error])?;
    let mut resources = Resources::parse(&texts, options)?;
    if let Some(folder) = secrets {
        resources
            .references
            .read_secrets_folder(folder)
            .map_err(|error| vec![text_file::unreadable(folder, &error)])?;
    }
    resources.references.local_access = true;
    Ok(resources)
}

/// Reads Kubernetes manifests of any kind, without validating them. A list is replaced by its items.
pub fn read_manifests(files: &[PathBuf]) -> Result<Vec<Value>, Diagnostic> {
    let mut manifests = Vec::new();
    for text in text_file::read_all(files)? {
        let documents =
            yaml::parse(&text.name, &text.content).map_err(|message| Diagnostic::in_file(&text.name, message))?;
        for document in documents {
            let document = document.to_json();
            manifests.extend(document["items"].as_array().cloned().unwrap_or_else(|| vec![document]));
        }
    }
    Ok(manifests)
}

/// Parses a file that is already in memory. References to local files and environment variables are not followed.
pub fn parse(file: &str, bytes: &[u8]) -> Result<Resources, Vec<Diagnostic>> {
    let text = TextFile::new(file.into(), bytes).map_err(|error| vec![error])?;
    Resources::parse(&[text], &ImportOptions::default())
}
