//! The API reference, written from the CRDs.

use serde_json::Value;

use crate::{
    Reason,
    definition::{SCHEMA, definitions},
    properties::{ALLOWED, Scope},
    selector::{INTERNAL_GROUPS, INTERNAL_TOPICS},
    units::{DURATION_PATTERN, SIZE_PATTERN},
    validation::is_secret,
};

/// Fields whose insides Kubernetes documents.
const BORROWED: [&str; 4] = ["conditions", "env", "tolerations", "topologySpreadConstraints"];

/// The text of `docs/reference/api.md`.
pub fn markdown() -> String {
    let mut lines = vec![
        "# API reference: `kampa.dev/v1`\n".to_owned(),
        "<!-- Generated from the CRDs by `make generate`. -->\n".into(),
        "Durations are written as `500ms` or `1m30s`, and sizes as `512Ki` or `64Mi`. A resource's name has at most 63 \
         characters. A secret is `{secret: NAME, key: KEY}`, in the same namespace; without Kubernetes it may also be \
         `{file: PATH}` or `{env: NAME}`."
            .into(),
    ];
    for crd in definitions() {
        let (names, schema) = (&crd["spec"]["names"], crd.pointer(SCHEMA).unwrap_or(&Value::Null));
        lines.push(format!("\n## {}\n", text(&names["kind"])));
        lines.push(format!("{} Its short name is `{}`.", text(&schema["description"]), text(&names["shortNames"][0])));
        for part in ["spec", "status"] {
            lines.push(format!("\n| Field of `{part}` | Type | Default | Meaning |\n|---|---|---|---|"));
            rows(&schema["properties"][part], "", &mut lines);
        }
    }
    lines.push("\n## Reasons\n\n| Reason | Meaning |\n|---|---|".into());
    lines.extend(Reason::ALL.iter().map(|(reason, meaning)| format!("| `{reason}` | {meaning} |")));
    lines.push("\n## Client properties\n\n`config` takes these librdkafka properties and no others.\n".into());
    lines.push("| Applies to | Properties |\n|---|---|".into());
    for (scope, clients) in [
        (Scope::All, "Every client"),
        (Scope::Fetcher, "Reading"),
        (Scope::Producer, "Writing, on the target"),
        (Scope::Member, "The relays' group, on the target"),
    ] {
        let names: Vec<_> = ALLOWED.iter().filter(|(_, of)| *of == scope).map(|(name, _)| *name).collect();
        lines.push(format!("| {clients} | `{}` |", names.join("`, `")));
    }
    lines.push("\n## Internal topics and groups\n\nOnly an exact name selects one that matches these.\n".into());
    lines.push(format!("- Topics: `{}`", INTERNAL_TOPICS.join("`, `")));
    lines.push(format!("- Groups: `{}`\n", INTERNAL_GROUPS.join("`, `")));
    lines.join("\n")
}

fn rows(schema: &Value, prefix: &str, lines: &mut Vec<String>) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let required = schema["required"].as_array().is_some_and(|names| names.iter().any(|n| n == name));
        let default = match &field["default"] {
            _ if required => "required".into(),
            Value::Null | Value::Object(_) => String::new(),
            value => format!("`{}`", value.to_string().trim_matches('"')),
        };
        lines.push(format!("| `{prefix}{name}` | {} | {default} | {} |", kind(field), text(&field["description"])));
        if !BORROWED.contains(&name.as_str()) && !is_secret(field) && !is_secret(&field["items"]) {
            rows(field, &format!("{prefix}{name}."), lines);
            rows(&field["items"], &format!("{prefix}{name}[]."), lines);
        }
    }
}

fn kind(field: &Value) -> String {
    if let Some(values) = field["enum"].as_array() {
        return values.iter().map(|value| format!("`{}`", text(value))).collect::<Vec<_>>().join(", ");
    }
    if let (Some(min), Some(max)) = (field["minimum"].as_f64(), field["maximum"].as_f64()) {
        return format!("integer from {min} to {max}");
    }
    match (text(&field["pattern"]), text(&field["type"])) {
        (DURATION_PATTERN | SIZE_PATTERN, _) => {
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
