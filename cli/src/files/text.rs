//! Finds files and decodes their text.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use encoding_rs::{Encoding, UTF_8};
use kampa_crds::limits::FILE_BYTES;

use super::Mistake;

pub struct Text {
    pub file: String,
    pub content: String,
}

impl Text {
    pub fn new(file: String, bytes: &[u8]) -> Result<Self, Mistake> {
        match decode(bytes) {
            Ok(content) => Ok(Self { file, content }),
            Err(line) => Err(Mistake::in_file(&file, format!("line {line} is not UTF-8; save the file as UTF-8"))),
        }
    }
}

/// Reads each file, and each folder's `.yaml`, `.yml` and `.json` files.
pub fn read_all(paths: &[PathBuf]) -> Result<Vec<Text>, Mistake> {
    let mut texts = Vec::new();
    for path in paths {
        let files =
            if path.is_dir() { list(path).map_err(|error| unreadable(path, &error))? } else { vec![path.clone()] };
        if files.is_empty() {
            return Err(Mistake::in_file(&path.to_string_lossy(), "the folder has no .yaml, .yml or .json file"));
        }
        texts.extend(files.iter().map(|file| read(file)).collect::<Result<Vec<_>, _>>()?);
    }
    Ok(texts)
}

fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files: Vec<PathBuf> = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
    files.retain(|file| {
        file.is_file() && file.extension().is_some_and(|it| ["yaml", "yml", "json"].iter().any(|known| it == *known))
    });
    files.sort();
    Ok(files)
}

fn read(path: &Path) -> Result<Text, Mistake> {
    let (file, source): (String, Box<dyn Read>) = match path.to_string_lossy() {
        name if name == "-" => ("standard input".into(), Box::new(io::stdin())),
        name => (name.into(), Box::new(File::open(path).map_err(|error| unreadable(path, &error))?)),
    };
    match bounded(source).map_err(|error| unreadable(path, &error))? {
        Some(bytes) => Text::new(file, &bytes),
        None => Err(Mistake::in_file(&file, format!("it is larger than {} MiB; split it", FILE_BYTES >> 20))),
    }
}

/// All of `source`, unless that is more than a file may have. It need not have an end.
pub fn bounded(source: impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    source.take(FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() <= FILE_BYTES).then_some(bytes))
}

/// Reads UTF-8, or what a byte-order mark says. On failure, returns the line.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    // UTF-16 without a mark reads as UTF-8 full of NULs.
    match text.find(|c| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER)) {
        Some(at) => Err(1 + text[..at].matches('\n').count()),
        None => Ok(text.into_owned()),
    }
}

pub fn unreadable(path: &Path, error: &io::Error) -> Mistake {
    Mistake::in_file(&path.to_string_lossy(), format!("cannot read it: {error}"))
}
