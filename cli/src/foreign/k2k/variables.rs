//! K2K's variables, `${loader:mapper:NAME}`, which are replaced in the text.

use base64::{Engine, prelude::BASE64_STANDARD};
use kampa_crds::limits::FILE_TEXT_BYTES;
use regex::Regex;

use crate::{files::Mistake, foreign::setting::read_file};

pub fn replace(file: &str, text: &str, local: bool) -> Result<String, Mistake> {
    let variable = Regex::new(r"\$?\$\{([^}]*)\}").expect("the pattern is valid");
    let mut replaced = String::new();
    for (line, number) in text.split_inclusive('\n').zip(1..) {
        let mut done = 0;
        for found in variable.captures_iter(line) {
            let (whole, before) = (found.get_match(), &line[..found.get_match().start()]);
            let wrong = |message| Mistake {
                line: Some(number),
                field: Some(found[0].into()),
                ..Mistake::in_file(file, message)
            };
            let (mut start, mut end) = (whole.start(), whole.end());
            let value = match found[0].strip_prefix("$$") {
                Some(escaped) => format!("${escaped}"),
                None if is_comment(before) => break,
                None => {
                    let (value, quoted) = value(&found[1], local).map_err(wrong)?;
                    // A value that brings its own quotes takes the place of those around it.
                    if quoted
                        && start > done
                        && ['"', '\''].iter().any(|it| before.ends_with(*it) && line[end..].starts_with(*it))
                    {
                        (start, end) = (start - 1, end + 1);
                    }
                    value
                }
            };
            replaced.extend([&line[done..start], &value]);
            done = end;
            if replaced.len() > FILE_TEXT_BYTES {
                return Err(wrong(format!(
                    "with its variables the file has more than {} MiB; split it",
                    FILE_TEXT_BYTES >> 20
                )));
            }
        }
        replaced += &line[done..];
    }
    Ok(replaced)
}

/// Whether a comment has begun in this start of a line.
fn is_comment(before: &str) -> bool {
    let mut quote = None;
    let mut pairs = [' '].into_iter().chain(before.chars()).zip(before.chars());
    pairs.any(|(last, c)| {
        match quote {
            None if "\"'".contains(c) => quote = Some(c),
            Some(open) if open == c => quote = None,
            _ => {}
        }
        quote.is_none() && c == '#' && last.is_whitespace()
    })
}

/// The value, and whether it is in quotes. An error has nothing of it.
fn value(variable: &str, local: bool) -> Result<(String, bool), String> {
    let mut steps = Vec::from_iter(variable.split(':').map(str::trim));
    let name = steps.pop().unwrap_or_default();
    let loader = if matches!(steps.first(), Some(&("env" | "file"))) { steps.remove(0) } else { "env" };
    let text = |bytes| String::from_utf8(bytes).map_err(|_| "its value is not UTF-8; give text".to_owned());
    let mut value = match loader {
        "file" => {
            let bytes = read_file(name.as_ref(), local).map_err(|error| format!("cannot read the file: {error}"))?;
            text(bytes)?.trim_end_matches(['\r', '\n']).to_owned()
        }
        _ => {
            std::env::var(name).ok().filter(|_| local).ok_or("the variable is not set; set it, or write $${ for ${")?
        }
    };
    for mapper in &steps {
        value = match *mapper {
            "raw" => value,
            "string" => serde_json::Value::from(value).to_string(),
            "number" if value.trim().parse::<f64>().is_ok() => value.trim().into(),
            "number" => return Err("its value is no number; correct it".into()),
            "base64" => text(BASE64_STANDARD.decode(value.trim()).map_err(|_| "its value is not Base64; encode it")?)?,
            _ => return Err("give env or file as the loader, and base64, number, raw or string as a mapper".into()),
        };
    }
    Ok((value, steps.last() == Some(&"string")))
}
