//! Finds files and decodes their text.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, mem::decode_latin1};
use kampa_crds::limits::{FILE_BYTES, read_at_most};

use super::Mistake;
use crate::foreign::is_properties;

pub struct Text {
    pub file: String,
    pub content: String,
    /// Whether it was found in a folder, as opposed to being named.
    pub listed: bool,
}

impl Text {
    pub fn new(file: String, bytes: &[u8]) -> Result<Self, Mistake> {
        // Java's properties are Latin-1 unless an editor has made them something else.
        let latin1 = || Some(decode_latin1(bytes).into_owned()).filter(|text| is_properties(text));
        match decode(bytes).or_else(|line| latin1().ok_or(line)) {
            Ok(content) => Ok(Self { file, content, listed: false }),
            Err(line) => Err(Mistake::in_file(&file, format!("line {line} is not UTF-8; save the file as UTF-8"))),
        }
    }
}

/// Reads each file, and each folder's `.yaml`, `.yml` and `.json` files, and its MirrorMaker 2 properties.
pub fn read_all(paths: &[PathBuf]) -> Result<Vec<Text>, Mistake> {
    let mut texts = Vec::new();
    for path in paths {
        if !path.is_dir() {
            texts.push(read(path)?);
            continue;
        }
        let before = texts.len();
        for file in list(path).map_err(|error| unreadable(path, &error))? {
            match read(&file) {
                text if file.extension() != Some("properties".as_ref()) => texts.push(Text { listed: true, ..text? }),
                Ok(text) if is_properties(&text.content) => texts.push(Text { listed: true, ..text }),
                _ => {}
            }
        }
        if texts.len() == before {
            return Err(Mistake::in_file(&path.to_string_lossy(), "the folder has no .yaml, .yml or .json file"));
        }
    }
    Ok(texts)
}

fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files: Vec<PathBuf> = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
    files.retain(|file| {
        file.is_file()
            && file.extension().is_some_and(|it| ["yaml", "yml", "json", "properties"].iter().any(|known| it == *known))
    });
    files.sort();
    Ok(files)
}

pub fn read(path: &Path) -> Result<Text, Mistake> {
    let (file, source): (String, Box<dyn Read>) = match path.to_string_lossy() {
        name if name == "-" => ("standard input".into(), Box::new(io::stdin())),
        name => (name.into(), Box::new(File::open(path).map_err(|error| unreadable(path, &error))?)),
    };
    match read_at_most(source, FILE_BYTES).map_err(|error| unreadable(path, &error))? {
        Some(bytes) => Text::new(file, &bytes),
        None => Err(Mistake::in_file(&file, format!("it is larger than {} MiB; split it", FILE_BYTES >> 20))),
    }
}

/// Reads UTF-8, UTF-16 that begins with ASCII, or what a byte-order mark says. On failure, returns the line.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let unmarked = match bytes {
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((unmarked, 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    match text.find(|c| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER)) {
        Some(at) => Err(1 + text[..at].matches('\n').count()),
        None => Ok(text.into_owned()),
    }
}

pub fn unreadable(path: &Path, error: &io::Error) -> Mistake {
    Mistake::in_file(&path.to_string_lossy(), format!("cannot read it: {error}"))
}
