//! Checks that the committed plain manifests and the chart's README match the chart. `make generate` rewrites them.
//! These tests run Helm, and no server.

use kampa_e2e::chart::helm_with;
use kampa_tests::files::assert_generated;
use serde_json::{Value, json};

use crate::chart::{comments, file};

#[test]
fn the_plain_manifests_are_the_chart_with_its_defaults() {
    let rendered = helm_with("template", &json!({})).unwrap();
    // Helm's releases differ in the empty lines that they leave at the end of a document.
    let documents = rendered.split("\n---\n").map(str::trim_end).collect::<Vec<_>>().join("\n---\n");
    let text = format!("# Generated from charts/kampa by `make generate`.\n{documents}\n");
    assert_generated([("deploy/operator.yaml", text)]);
}

#[test]
fn the_charts_readme_is_made_from_its_values() {
    const MARK: &str = "<!-- `make generate` writes the rest from values.yaml. -->\n";
    let readme = file("README.md");
    let defaults: Value = serde_saphyr::from_str(&file("values.yaml")).unwrap();
    let row = |(path, comment): (String, String)| {
        format!("| `{path}` | `{}` | {comment} |\n", path.split('.').fold(&defaults, |value, key| &value[key]))
    };
    let prose = readme.split_once(MARK).unwrap().0;
    let rows: String = comments().into_iter().map(row).collect();

    let text = format!("{prose}{MARK}\n| Value | Default | Meaning |\n|---|---|---|\n{rows}");
    assert_generated([("charts/kampa/README.md", text)]);
}
