//! Reads files of the repository for tests, and compares generated files with the committed ones. Writes only under
//! `target/generated`.

use std::fs;

use crate::tools::repository;

/// The chart's alert rules.
pub const ALERTS: &str = "charts/kampa/files/alerts.yaml";

/// A file, by its path from the root of the repository.
#[track_caller]
pub fn read(file: &str) -> String {
    fs::read_to_string(repository().join(file)).unwrap_or_else(|error| panic!("cannot read {file}: {error}"))
}

/// What follows `key` on each line of a file that begins with it.
#[track_caller]
pub fn lines_after(key: &str, file: &str) -> Vec<String> {
    let found: Vec<String> =
        read(file).lines().filter_map(|line| line.trim_start().strip_prefix(key)).map(Into::into).collect();
    assert!(!found.is_empty(), "{file} has no {key}");
    found
}

/// Fails unless each of these committed files has the text that is generated for it.
///
/// No test changes a committed file, or it could compare that file with itself. The new text of one that differs is left
/// under `target/generated`, from where `make generate` copies it.
#[track_caller]
pub fn assert_generated(files: impl IntoIterator<Item = (impl AsRef<str>, String)>) {
    let mut outdated = Vec::new();
    for (file, text) in files {
        let file = file.as_ref();
        if fs::read_to_string(repository().join(file)).ok().as_ref() != Some(&text) {
            let replacement = repository().join("target/generated").join(file);
            fs::create_dir_all(replacement.with_file_name("")).unwrap();
            fs::write(replacement, text).unwrap();
            outdated.push(file.to_owned());
        }
    }
    assert!(outdated.is_empty(), "{outdated:?} differ from the new text in target/generated; run `make generate`");
}
