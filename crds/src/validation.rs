//! Checks a document against its CRD as the API server would, but offline, and with errors that say how to fix the
//! document. It also applies the checks of [`coherence`](crate::coherence). No I/O.

use std::{cell::RefCell, collections::HashMap, sync::LazyLock};

use kube::{CustomResourceExt, core::cel::Validator};
use regex::Regex;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::{
    KafkaBridge, KafkaCluster,
    definition::{SCHEMA, definition},
    formats::{ADDRESS_PATTERN, NAMESPACE_PATTERN, describe_pattern},
};
pub use crate::{coherence::check_bridge, violation::Violation};

/// Validates a `KafkaCluster` document, and parses it.
pub fn parse_cluster(document: Value) -> Result<KafkaCluster, Vec<Violation>> {
    static CLUSTER_SCHEMA: LazyLock<Value> = LazyLock::new(schema_of::<KafkaCluster>);
    parse(document, &CLUSTER_SCHEMA, |_| Vec::new())
}

/// Validates a `KafkaBridge` document, and parses it.
pub fn parse_bridge(document: Value) -> Result<KafkaBridge, Vec<Violation>> {
    static BRIDGE_SCHEMA: LazyLock<Value> = LazyLock::new(schema_of::<KafkaBridge>);
    parse(document, &BRIDGE_SCHEMA, check_bridge)
}

/// Whether `text` is one `host:port`.
pub fn is_address(text: &str) -> bool {
    matches(ADDRESS_PATTERN, text)
}

/// The candidate that `word` is most likely a misspelling of, if any candidate is similar enough.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let likeness = |candidate: &str| strsim::jaro_winkler(&word.to_lowercase(), &candidate.to_lowercase());
    candidates
        .into_iter()
        .filter(|candidate| likeness(candidate) > 0.85)
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// The schema of a resource kind. Generating it takes longer than checking a document against it, so callers cache it.
fn schema_of<K: CustomResourceExt>() -> Value {
    definition::<K>().pointer_mut(SCHEMA).map(Value::take).unwrap_or_default()
}

/// Validates in three stages, and stops at the first that fails: the schema, then `check`, and then the CRD's CEL
/// rules.
fn parse<K: DeserializeOwned>(
    mut document: Value,
    schema: &Value,
    check: fn(&K) -> Vec<Violation>,
) -> Result<K, Vec<Violation>> {
    if let Some(fields) = document.as_object_mut() {
        fields.remove("status");
    }
    let mut violations = Vec::new();
    walk(&with_envelope(schema), &mut document, "", &mut violations);
    if !violations.is_empty() {
        return Err(violations);
    }
    let resource =
        serde_json::from_value(document.clone()).map_err(|error| vec![Violation::new("spec", error.to_string())])?;
    violations = check(&resource);
    if violations.is_empty()
        && let Err(errors) = Validator::new().validate(schema, &document, None)
    {
        violations.extend(errors.into_iter().map(|error| Violation::new(error.field_path, error.message)));
    }
    if violations.is_empty() { Ok(resource) } else { Err(violations) }
}

/// Adds to a schema the fields that the API server knows for every kind, such as `metadata`. Also makes `heroku.secret`
/// optional, because without Kubernetes Heroku's variables can come from the environment.
fn with_envelope(schema: &Value) -> Value {
    let mut schema = schema.clone();
    let text = json!({"type": "string"});
    let map = json!({"type": "object", "additionalProperties": text});
    schema["required"] = json!(["metadata", "spec"]);
    let fields = &mut schema["properties"];
    fields["apiVersion"] = text.clone();
    fields["kind"] = text;
    fields["metadata"]["required"] = json!(["name"]);
    let metadata = &mut fields["metadata"]["properties"];
    metadata["namespace"] = json!({"type": "string", "maxLength": 63, "pattern": NAMESPACE_PATTERN});
    metadata["labels"] = map.clone();
    metadata["annotations"] = map;
    let written_by_servers = "creationTimestamp deletionGracePeriodSeconds deletionTimestamp finalizers generateName \
        generation managedFields ownerReferences resourceVersion selfLink uid";
    for name in written_by_servers.split(' ') {
        metadata[name] = json!({});
    }
    if let Some(heroku) = schema.pointer_mut("/properties/spec/properties/heroku") {
        heroku["required"].take();
    }
    schema
}

/// Checks `value`, which is at `path` in the document, and everything inside it. Removes the fields that are null, as
/// the API server does.
fn walk(schema: &Value, value: &mut Value, path: &str, violations: &mut Vec<Violation>) {
    if is_secret(schema) {
        // Without Kubernetes a secret may also be a file or a variable, which the CRD does not allow.
        let is_local =
            |(name, location): (&String, &Value)| ["file", "env"].contains(&name.as_str()) && location.is_string();
        match value.as_object() {
            Some(fields) if fields.len() == 1 && fields.iter().all(is_local) => return,
            Some(fields) if !fields.contains_key("file") && !fields.contains_key("env") => {}
            _ => {
                let message = "give {secret: NAME, key: KEY} or, without Kubernetes, {file: PATH} or {env: NAME}";
                violations.push(Violation::new(path, message));
                return;
            }
        }
    }
    // Without Kubernetes a plug-in's module may likewise be a file.
    let is_module = schema["required"] == json!(["configMap", "key"]);
    if is_module && value.as_object().is_some_and(|fields| fields.len() == 1) && value["file"].is_string() {
        return;
    }
    if let Some(message) = check_type(schema, value).or_else(|| check_bounds(schema, value)) {
        violations.push(Violation::new(path, message));
        return;
    }
    match value {
        Value::Object(fields) if schema["type"] == "object" => walk_fields(schema, fields, path, violations),
        Value::Array(items) => {
            for (index, item) in items.iter_mut().enumerate() {
                walk(&schema["items"], item, &format!("{path}[{index}]"), violations);
            }
        }
        _ => {}
    }
}

/// Whether this is the schema of a reference to a key of a Secret.
pub(crate) fn is_secret(schema: &Value) -> bool {
    schema["required"] == json!(["key", "secret"])
}

fn walk_fields(schema: &Value, fields: &mut Map<String, Value>, path: &str, violations: &mut Vec<Violation>) {
    let path_of =
        |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{}", name.escape_debug()) };
    let known: Vec<&str> =
        schema["properties"].as_object().into_iter().flatten().map(|(name, _)| name.as_str()).collect();
    // A required field that is only misspelt is not also reported as missing.
    let mut misspelt = Vec::new();
    for (name, value) in fields.iter_mut() {
        match schema["properties"].get(name).or(schema.get("additionalProperties")) {
            Some(_) if value.is_null() => {}
            Some(inner) => walk(inner, value, &path_of(name), violations),
            None => {
                let meant = nearest(name, known.iter().copied());
                let fix = match meant {
                    Some(meant) => format!("did you mean {meant}?"),
                    None => format!("remove it, or use one of {}", known.join(", ")),
                };
                misspelt.extend(meant);
                violations.push(Violation { field: path_of(name), message: format!("unknown field; {fix}") });
            }
        }
    }
    fields.retain(|_, value| !value.is_null());
    for name in schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str) {
        if !fields.contains_key(name) && !misspelt.contains(&name) {
            let about = schema["properties"][name]["description"].as_str().map(|text| format!(". {text}"));
            let message = format!("missing; add it{}", about.unwrap_or_default());
            violations.push(Violation { field: path_of(name), message });
        }
    }
}

/// Returns a message if the value does not have the type that the schema requires.
fn check_type(schema: &Value, value: &Value) -> Option<String> {
    let described = schema["pattern"].as_str().and_then(describe_pattern);
    let (fits, expected) = match schema["type"].as_str() {
        Some("object") => (value.is_object(), "a mapping of names to values"),
        Some("array") => (value.is_array(), "a list, such as [a, b]"),
        Some("string") => (value.is_string(), described.unwrap_or("text, in quotes")),
        Some("integer") => (value.is_i64(), "a whole number"),
        Some("boolean") => (value.is_boolean(), "true or false"),
        _ if schema["x-kubernetes-int-or-string"] == true => {
            (value.is_string() || value.is_i64(), described.unwrap_or("a whole number, or text in quotes"))
        }
        _ => return None,
    };
    let found = match value {
        Value::Null => "nothing",
        Value::Bool(_) => "a boolean",
        Value::Number(_) => "a number",
        Value::String(_) => "text",
        Value::Array(_) => "a list",
        Value::Object(_) => "a mapping",
    };
    let negative = described.is_some() && value.as_i64().is_some_and(i64::is_negative);
    (!fits || negative).then(|| format!("found {found}; give {expected}"))
}

/// Returns a message if the value violates the schema's enum, its minimum or maximum, or its pattern.
fn check_bounds(schema: &Value, value: &Value) -> Option<String> {
    if let Some(allowed) = schema["enum"].as_array().filter(|allowed| !allowed.contains(value)) {
        let allowed: Vec<&str> = allowed.iter().filter_map(Value::as_str).collect();
        return Some(format!("{value} is not allowed; give one of {}", allowed.join(", ")));
    }
    let (measure, min, max, unit) = match value {
        Value::Number(number) => (number.as_f64()?, "minimum", "maximum", ""),
        Value::String(text) => (text.chars().count() as f64, "minLength", "maxLength", " character(s)"),
        Value::Array(items) => (items.len() as f64, "minItems", "maxItems", " item(s)"),
        Value::Object(fields) => (fields.len() as f64, "minProperties", "maxProperties", " entries"),
        _ => return None,
    };
    if let Some(min) = schema[min].as_f64().filter(|min| measure < *min) {
        return Some(format!("found {measure}{unit}; give at least {min}"));
    }
    if let Some(max) = schema[max].as_f64().filter(|max| measure > *max) {
        return Some(format!("found {measure}{unit}; give at most {max}"));
    }
    let pattern = schema["pattern"].as_str()?;
    let text = value.as_str()?;
    let expected = describe_pattern(pattern).unwrap_or(pattern);
    // A value with an `@` may be an address with a password in it, so the message must not repeat it.
    let shown = if text.contains('@') { "this".into() } else { value.to_string() };
    (!matches(pattern, text)).then(|| format!("{shown} is not valid; give {expected}"))
}

/// Whether `text` matches a schema's pattern. Each thread caches the compiled patterns.
fn matches(pattern: &str, text: &str) -> bool {
    thread_local!(static COMPILED: RefCell<HashMap<String, Option<Regex>>> = RefCell::default());
    COMPILED.with_borrow_mut(|compiled| {
        let regex = compiled.entry(pattern.into()).or_insert_with(|| Regex::new(pattern).ok());
        regex.as_ref().is_some_and(|regex| regex.is_match(text))
    })
}
