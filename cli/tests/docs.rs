//! Checks the examples, commands and links in the README and in docs/, and the manual's index. It reads those files and
//! runs the `kampa` binary, and needs no server.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::{Value, json};

/// The pages directly in docs/ that only forward to a guide, because messages of release 0.1.0 name these paths.
const FORWARDING_PAGES: [&str; 6] =
    ["bifrost.md", "brucke.md", "plugins.md", "records.md", "routing.md", "security.md"];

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

/// The content of every fenced code block of this language, in all pages.
fn code_blocks(language: &str) -> Vec<String> {
    let fence = format!("```{language}\n");
    let of_page = |text: String| {
        text.split(&fence).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    let blocks: Vec<String> = pages().flat_map(|(_, text)| of_page(text)).collect();
    assert!(!blocks.is_empty());
    blocks
}

/// The targets of a page's links, except for those that lead to another site.
fn relative_links(text: &str) -> impl Iterator<Item = &str> {
    let targets = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
    targets.filter(|target| !target.contains("://"))
}

/// The anchors that GitHub gives a page's headings: in lower case, with hyphens for spaces, and without punctuation.
fn anchors(text: &str) -> BTreeSet<String> {
    let outside_code_blocks = text.split("```").step_by(2);
    let headings = outside_code_blocks.flat_map(str::lines).filter(|line| line.starts_with('#'));
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|c| c.is_alphanumeric() || ['-', '_'].contains(c)).collect()
    };
    headings.map(anchor).collect()
}

#[track_caller]
fn assert_succeeds<'a>(arguments: impl IntoIterator<Item = &'a str>, about: &str) {
    let output = Command::new(env!("CARGO_BIN_EXE_kampa")).args(arguments).current_dir(root()).output().unwrap();
    assert!(output.status.success(), "{about}\n{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn every_resource_and_every_part_of_a_spec_is_valid() {
    assert_succeeds(["validate", "-f", "deploy/examples"], "the examples");
    for block in code_blocks("yaml") {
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
    for line in code_blocks("sh").iter().flat_map(|block| block.lines()) {
        let words: Vec<&str> = line.split('#').next().unwrap().split_whitespace().collect();
        match words.as_slice() {
            // Arguments are parsed in order, so a wrong argument fails before `--help` is reached.
            [program, arguments @ ..] if program.ends_with("kampa") => {
                assert_succeeds(arguments.iter().copied().chain(["--help"]), line)
            }
            ["make", target, ..] => assert!(makefile.contains(&format!("\n{target}:")), "{line}"),
            _ => {}
        }
    }
}

#[test]
fn every_link_leads_to_a_file_and_every_anchor_to_a_heading() {
    for (page, text) in pages() {
        for link in relative_links(&text) {
            let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
            let file = if path.is_empty() { page.clone() } else { page.parent().unwrap().join(path) };
            assert!(file.exists(), "{}: {link}", page.display());
            if !anchor.is_empty() {
                assert!(anchors(&fs::read_to_string(file).unwrap()).contains(anchor), "{}: {link}", page.display());
            }
        }
    }
}

#[test]
fn the_index_lists_every_page() {
    let docs = root().join("docs");
    let index = fs::read_to_string(docs.join("README.md")).unwrap();
    let listed: BTreeSet<&str> = relative_links(&index).collect();

    for page in markdown_files(&docs) {
        let path = page.strip_prefix(&docs).unwrap().to_str().unwrap();
        if path != "README.md" && !FORWARDING_PAGES.contains(&path) {
            assert!(listed.contains(path), "docs/README.md does not list {path}");
        }
    }
}

#[test]
fn the_paths_that_released_messages_name_lead_to_their_guides() {
    for name in FORWARDING_PAGES {
        let text = fs::read_to_string(root().join("docs").join(name)).unwrap();
        assert_eq!(Vec::from_iter(relative_links(&text)), [format!("guides/{name}")]);
    }
}

#[test]
fn the_metrics_page_lists_exactly_the_metrics() {
    let names = |file: &str, quote: char| {
        let text = fs::read_to_string(root().join(file)).unwrap();
        text.split(quote).filter(|word| word.starts_with("kampa_")).map(String::from).collect::<BTreeSet<_>>()
    };
    let sources = [
        "relay/src/status/metrics/families.rs",
        "relay/src/status/metrics/topic_families.rs",
        "relay/src/status/metrics/brokers.rs",
        "operator/src/metrics.rs",
    ];
    assert_eq!(
        names("docs/reference/monitoring.md", '`'),
        sources.into_iter().flat_map(|file| names(file, '"')).collect()
    );
}
