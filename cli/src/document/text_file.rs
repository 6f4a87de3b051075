//! Finds input files and decodes their text. Reads files, folders and standard input.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::LazyLock,
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, mem::decode_latin1};
use kampa_crds::limits::{FILE_BYTES, read_at_most};
use regex::Regex;

use super::diagnostic::Diagnostic;

/// The extensions of the files that are read from a folder.
const EXTENSIONS: [&str; 4] = ["yaml", "yml", "json", "properties"];

/// The decoded text of one input file.
pub struct TextFile {
    /// The name that messages use for the file.
    pub name: String,
    pub content: String,
    /// True if the file was found in a folder, and false if the user named it.
    pub from_folder: bool,
}

impl TextFile {
    pub fn new(name: String, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let content = match decode(bytes) {
            Ok(content) => content,
            Err(line) => {
                // A Java properties file is Latin-1, unless an editor has saved it in another encoding.
                let latin1 = decode_latin1(bytes).into_owned();
                if !is_mirror_maker_properties(&latin1) {
                    return Err(Diagnostic::in_file(
                        &name,
                        format!("line {line} is not UTF-8; save the file as UTF-8"),
                    ));
                }
                latin1
            }
        };
        Ok(Self { name, content, from_folder: false })
    }
}

/// Whether `text` is a MirrorMaker 2 properties file, judged by the keys that only such a file has.
pub fn is_mirror_maker_properties(text: &str) -> bool {
    static MIRROR_MAKER_KEY: LazyLock<Regex> = LazyLock::new(|| {
        let key = r"(?mR)^[ \t]*(clusters[ \t]*=|[\w.-]+->[\w.-]+\.enabled\b|[\w.-]+\.bootstrap\.servers[ \t]*=)";
        Regex::new(key).expect("the pattern is valid")
    });
    // A ConfigMap that holds such a file has those keys too, but is a manifest.
    static MANIFEST: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#"(?mR)^["']?(apiVersion|kind)["']?[ \t]*:|\A\s*\{"#).expect("the pattern is valid")
    });
    MIRROR_MAKER_KEY.is_match(text) && !MANIFEST.is_match(text)
}

/// Reads the files in `paths`. Of a folder, reads the `.yaml`, `.yml` and `.json` files and any MirrorMaker 2
/// properties.
pub fn read_all(paths: &[PathBuf]) -> Result<Vec<TextFile>, Diagnostic> {
    let mut texts = Vec::new();
    for path in paths {
        if !path.is_dir() {
            texts.push(read(path)?);
            continue;
        }
        let count_before = texts.len();
        for file in list(path).map_err(|error| unreadable(path, &error))? {
            let text = read(&file);
            if file.extension() != Some("properties".as_ref()) {
                texts.push(TextFile { from_folder: true, ..text? });
            } else if let Ok(text) = text
                && is_mirror_maker_properties(&text.content)
            {
                texts.push(TextFile { from_folder: true, ..text });
            }
        }
        if texts.len() == count_before {
            return Err(Diagnostic::in_file(&path.to_string_lossy(), "the folder has no .yaml, .yml or .json file"));
        }
    }
    Ok(texts)
}

fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files: Vec<PathBuf> = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
    files.retain(|file| {
        file.is_file() && file.extension().is_some_and(|extension| EXTENSIONS.iter().any(|known| extension == *known))
    });
    files.sort();
    Ok(files)
}

/// Reads one file, or standard input for `-`.
pub fn read(path: &Path) -> Result<TextFile, Diagnostic> {
    let (file, source): (String, Box<dyn Read>) = match path.to_string_lossy() {
        name if name == "-" => ("standard input".into(), Box::new(io::stdin())),
        name => (name.into(), Box::new(File::open(path).map_err(|error| unreadable(path, &error))?)),
    };
    match read_at_most(source, FILE_BYTES).map_err(|error| unreadable(path, &error))? {
        Some(bytes) => TextFile::new(file, &bytes),
        None => Err(Diagnostic::in_file(&file, format!("the file is larger than {} MiB; split it", FILE_BYTES >> 20))),
    }
}

/// Decodes the encoding that a byte-order mark names. Without a mark, decodes UTF-16 if the text starts with ASCII in
/// that encoding, and otherwise UTF-8. The error is the first line with an invalid byte or a NUL.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let unmarked = match bytes {
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or((unmarked, 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark_length..]);
    match text.find(|c| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER)) {
        Some(index) => Err(1 + text[..index].matches('\n').count()),
        None => Ok(text.into_owned()),
    }
}

pub fn unreadable(path: &Path, error: &io::Error) -> Diagnostic {
    Diagnostic::in_file(&path.to_string_lossy(), format!("cannot read it: {error}"))
}
