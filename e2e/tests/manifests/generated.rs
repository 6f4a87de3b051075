//! Generated files are committed, and must not drift. `make generate` rewrites them.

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
    let (readme, defaults): (_, Value) = (file("README.md"), serde_saphyr::from_str(&file("values.yaml")).unwrap());
    let row = |(path, comment): (String, String)| {
        format!("| `{path}` | `{}` | {comment} |\n", path.split('.').fold(&defaults, |value, key| &value[key]))
    };
    let (prose, rows) = (readme.split_once(MARK).unwrap().0, comments().into_iter().map(row).collect::<String>());

    let text = format!("{prose}{MARK}\n| Value | Default | Meaning |\n|---|---|---|\n{rows}");
    assert_generated([("charts/kampa/README.md", text)]);
}
