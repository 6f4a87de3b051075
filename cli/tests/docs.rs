//! The examples, commands and links in the README and in docs/.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::{Value, json};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn markdown_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(markdown_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "md") {
            files.push(path);
        }
    }
    files
}

/// The README and every page under docs/, each with its text.
fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let pages = markdown_files(&root().join("docs")).into_iter().chain([root().join("README.md")]);
    pages.map(|page| (page.clone(), fs::read_to_string(page).unwrap()))
}

fn blocks(language: &str) -> Vec<String> {
    let fence = format!("```{language}\n");
    let of_page = |text: String| {
        text.split(&fence).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    let blocks: Vec<String> = pages().flat_map(|(_, text)| of_page(text)).collect();
    assert!(!blocks.is_empty());
    blocks
}

#[track_caller]
fn assert_succeeds<'a>(arguments: impl IntoIterator<Item = &'a str>, about: &str) {
    let output = Command::new(env!("CARGO_BIN_EXE_kampa")).args(arguments).current_dir(root()).output().unwrap();
    assert!(output.status.success(), "{about}\n{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn every_resource_and_every_part_of_a_spec_is_valid() {
    assert_succeeds(["validate", "-f", "deploy/examples"], "the examples");
    for block in blocks("yaml") {
        let mut text = block.clone();
        if block.starts_with("spec:") {
            let mut spec = json!({"source": {"cluster": "a"}, "target": {"cluster": "b"}, "topics": {"names": ["c"]}});
            let part: Value = serde_saphyr::from_str(&block).unwrap();
            spec.as_object_mut().unwrap().extend(part["spec"].as_object().unwrap().clone());
            text =
                json!({"apiVersion": "kampa.dev/v1", "kind": "KafkaBridge", "metadata": {"name": "a"}, "spec": spec})
                    .to_string();
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        assert_succeeds(["validate", "-f", file.path().to_str().unwrap()], &block);
    }
}

#[test]
fn every_kampa_command_and_make_target_exists() {
    let makefile = fs::read_to_string(root().join("Makefile")).unwrap();
    for line in blocks("sh").iter().flat_map(|block| block.lines()) {
        let words: Vec<&str> = line.split('#').next().unwrap().split_whitespace().collect();
        match words.as_slice() {
            // Arguments are read in order, so a wrong one fails before the help is reached.
            [program, arguments @ ..] if program.ends_with("kampa") => {
                assert_succeeds(arguments.iter().copied().chain(["--help"]), line)
            }
            ["make", target, ..] => assert!(makefile.contains(&format!("\n{target}:")), "{line}"),
            _ => {}
        }
    }
}

#[test]
fn every_link_leads_to_a_file() {
    for (page, text) in pages() {
        let targets = text.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(page.parent().unwrap().join(target).exists(), "{}: {target}", page.display());
        }
    }
}

#[test]
fn the_metrics_page_lists_exactly_the_metrics() {
    let names = |file: &str, quote: char| {
        let text = fs::read_to_string(root().join(file)).unwrap();
        text.split(quote)
            .filter(|word| word.starts_with("kampa_"))
            .map(String::from)
            .collect::<std::collections::BTreeSet<_>>()
    };
    let sources = ["relay/src/metrics/mod.rs", "relay/src/metrics/brokers.rs", "operator/src/vitals.rs"];
    assert_eq!(names("docs/reference/monitoring.md", '`'), sources.into_iter().flat_map(|file| names(file, '"')).collect());
}
