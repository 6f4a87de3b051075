//! Substitutes K2K's variables, `${loader:mapper:NAME}`, in the text of its file before that is parsed. The loader
//! reads an environment variable or a file, and each mapper then transforms the value.

use base64::{Engine, prelude::BASE64_STANDARD};
use kampa_crds::limits::FILE_TEXT_BYTES;
use regex::Regex;

use crate::{document::diagnostic::Diagnostic, import::setting::read_file};

/// Replaces each variable outside a comment with its value. `$${` stands for a literal `${`.
pub fn substitute(file: &str, text: &str, local_access: bool) -> Result<String, Diagnostic> {
    let variable = Regex::new(r"\$?\$\{([^}]*)\}").expect("the pattern is valid");
    let mut result = String::new();
    for (line, number) in text.split_inclusive('\n').zip(1..) {
        let mut copied_to = 0;
        for found in variable.captures_iter(line) {
            let error = |message| Diagnostic {
                line: Some(number),
                field: Some(found[0].into()),
                ..Diagnostic::in_file(file, message)
            };
            let mut span = found.get_match().range();
            let before = &line[..span.start];
            let after = &line[span.end..];
            let replacement = if let Some(escaped) = found[0].strip_prefix("$$") {
                format!("${escaped}")
            } else if ends_in_comment(before) {
                break;
            } else {
                let value = evaluate(&found[1], local_access).map_err(error)?;
                // A value that brings its own quotes also replaces any quotes around the variable.
                let is_in_quotes =
                    ['"', '\''].iter().any(|quote| before.ends_with(*quote) && after.starts_with(*quote));
                if value.is_quoted && span.start > copied_to && is_in_quotes {
                    span = span.start - 1..span.end + 1;
                }
                value.text
            };
            result += &line[copied_to..span.start];
            result += &replacement;
            copied_to = span.end;
            if result.len() > FILE_TEXT_BYTES {
                return Err(error(format!(
                    "with its variables substituted, the file has more than {} MiB; split it",
                    FILE_TEXT_BYTES >> 20
                )));
            }
        }
        result += &line[copied_to..];
    }
    Ok(result)
}

/// Whether a YAML comment has begun in `start_of_line`: a `#` outside quotes, at the start or after white space.
fn ends_in_comment(start_of_line: &str) -> bool {
    let mut open_quote = None;
    let mut previous = ' ';
    for c in start_of_line.chars() {
        match open_quote {
            None if c == '#' && previous.is_whitespace() => return true,
            None if c == '"' || c == '\'' => open_quote = Some(c),
            Some(quote) if quote == c => open_quote = None,
            _ => {}
        }
        previous = c;
    }
    false
}

struct VariableValue {
    text: String,
    /// True if the last mapper is `string`, which puts the text in quotes.
    is_quoted: bool,
}

/// Evaluates what stands between the braces. An error never contains the value, which may be a secret.
fn evaluate(variable: &str, local_access: bool) -> Result<VariableValue, String> {
    let mut steps = Vec::from_iter(variable.split(':').map(str::trim));
    let name = steps.pop().unwrap_or_default();
    let loader = if matches!(steps.first(), Some(&("env" | "file"))) { steps.remove(0) } else { "env" };
    let utf8 = |bytes| String::from_utf8(bytes).map_err(|_| "its value is not UTF-8; give text".to_owned());
    let mut text = if loader == "file" {
        let bytes = read_file(name.as_ref(), local_access).map_err(|error| format!("cannot read the file: {error}"))?;
        utf8(bytes)?.trim_end_matches(['\r', '\n']).to_owned()
    } else {
        let value = if local_access { std::env::var(name).ok() } else { None };
        value.ok_or("the variable is not set; set it, or write $${ for a literal ${")?
    };
    for mapper in &steps {
        text = match *mapper {
            "raw" => text,
            "string" => serde_json::Value::from(text).to_string(),
            "number" if text.trim().parse::<f64>().is_ok() => text.trim().into(),
            "number" => return Err("its value is not a number; correct it".into()),
            "base64" => utf8(BASE64_STANDARD.decode(text.trim()).map_err(|_| "its value is not Base64; encode it")?)?,
            _ => return Err("give env or file as the loader, and base64, number, raw or string as a mapper".into()),
        };
    }
    Ok(VariableValue { text, is_quoted: steps.last() == Some(&"string") })
}
