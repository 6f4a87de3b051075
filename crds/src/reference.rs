//! Generates the API reference, as Markdown, from the CRDs, the reasons and the allowed client properties. No I/O.

use serde_json::Value;

use crate::{
    Reason,
    definition::{SCHEMA, definitions},
    formats::{DURATION_PATTERN, SIZE_PATTERN},
    properties::{ALLOWED, Scope},
    selector::{INTERNAL_GROUPS, INTERNAL_TOPICS},
    validation::is_secret,
};

/// Fields with Kubernetes' own types. Kubernetes documents their subfields, so the reference does not list them.
const KUBERNETES_FIELDS: [&str; 5] = ["affinity", "conditions", "env", "tolerations", "topologySpreadConstraints"];

/// The text of `docs/reference/api.md`.
pub fn markdown() -> String {
    let mut lines = vec![
        "# API reference: `kampa.dev/v1`\n".to_owned(),
        "<!-- Generated from the CRDs by `make generate`. -->\n".into(),
        "This page lists every field of the two resources, every reason, and the client properties that you can set. The \
         [glossary](glossary.md) defines the terms.\n\n\
         - A duration is written as `500ms` or `1m30s`, and a size as `512Ki` or `64Mi`.\n\
         - A resource's name has at most 63 characters.\n\
         - A field of the type *secret* is `{secret: NAME, key: KEY}`, and refers to a Secret in the same namespace. \
         Without Kubernetes, it can also be `{file: PATH}` or `{env: NAME}`."
            .into(),
    ];
    for crd in definitions() {
        let names = &crd["spec"]["names"];
        let schema = crd.pointer(SCHEMA).unwrap_or(&Value::Null);
        lines.push(format!("\n## {}\n", text(&names["kind"])));
        lines.push(format!("{} Its short name is `{}`.", text(&schema["description"]), text(&names["shortNames"][0])));
        for part in ["spec", "status"] {
            lines.push(format!("\n| Field of `{part}` | Type | Default | Meaning |\n|---|---|---|---|"));
            push_rows(&schema["properties"][part], "", &mut lines);
        }
    }
    lines.push("\n## Reasons\n".into());
    lines.push(
        "A reason says why a condition has its status, or what kind of problem an entry of `status.problems` is."
            .into(),
    );
    lines.push("The [runbook](../runbook.md#reasons) says what to do about each.\n".into());
    lines.push("| Reason | Meaning |\n|---|---|".into());
    lines.extend(Reason::ALL.iter().map(|(reason, meaning)| format!("| `{reason}` | {meaning} |")));
    lines.push("\n## Client properties\n\nA `config` field accepts only these librdkafka properties.\n".into());
    lines.push("| Applies to | Properties |\n|---|---|".into());
    for (scope, clients) in [
        (Scope::All, "Every client"),
        (Scope::Fetcher, "Fetching records"),
        (Scope::Producer, "Producing to the target"),
        (Scope::Member, "The relays' consumer group on the target"),
    ] {
        let names: Vec<_> =
            ALLOWED.iter().filter(|(_, applies_to)| *applies_to == scope).map(|(name, _)| *name).collect();
        lines.push(format!("| {clients} | `{}` |", names.join("`, `")));
    }
    lines.push("\n## Internal topics and groups\n".into());
    lines.push(
        "A topic or a group that matches one of these expressions is internal. No entry of `patterns` selects it."
            .into(),
    );
    lines.push("To copy it, list its exact name in `names`.\n".into());
    lines.push(format!("- Topics: `{}`", INTERNAL_TOPICS.join("`, `")));
    lines.push(format!("- Groups: `{}`\n", INTERNAL_GROUPS.join("`, `")));
    lines.join("\n")
}

/// Adds a table row for each field of `schema`, and for the fields inside those. `prefix` is the schema's own path.
fn push_rows(schema: &Value, prefix: &str, lines: &mut Vec<String>) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let required = schema["required"].as_array().is_some_and(|names| names.iter().any(|required| required == name));
        let default = match &field["default"] {
            _ if required => "required".into(),
            Value::Null | Value::Object(_) => String::new(),
            value => format!("`{}`", value.to_string().trim_matches('"')),
        };
        lines.push(format!(
            "| `{prefix}{name}` | {} | {default} | {} |",
            describe_type(field),
            text(&field["description"])
        ));
        if !KUBERNETES_FIELDS.contains(&name.as_str()) && !is_secret(field) && !is_secret(&field["items"]) {
            push_rows(field, &format!("{prefix}{name}."), lines);
            push_rows(&field["items"], &format!("{prefix}{name}[]."), lines);
        }
    }
}

/// The text of a field's Type column.
fn describe_type(field: &Value) -> String {
    if let Some(values) = field["enum"].as_array() {
        return values.iter().map(|value| format!("`{}`", text(value))).collect::<Vec<_>>().join(", ");
    }
    if let (Some(min), Some(max)) = (field["minimum"].as_f64(), field["maximum"].as_f64()) {
        return format!("integer from {min} to {max}");
    }
    match (text(&field["pattern"]), text(&field["type"])) {
        (DURATION_PATTERN | SIZE_PATTERN, _) => {
            // The message of the range rule already says this, as in "give a size from 1Mi to 4Gi".
            text(&field["x-kubernetes-validations"][0]["message"]).trim_start_matches("give a ").into()
        }
        _ if is_secret(field) => "secret".into(),
        (_, "array") if is_secret(&field["items"]) => "list of secrets".into(),
        (_, "array") => match field["maxItems"].as_i64() {
            Some(max) => format!("list of up to {max}"),
            None => "list".into(),
        },
        (_, "object") if field.get("additionalProperties").is_some() => "map".into(),
        (_, other) => other.into(),
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
