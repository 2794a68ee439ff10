//! Reading users' files. Every command reads them through this module.

use std::{
    fmt::Display,
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::{Path, PathBuf},
    str::FromStr,
};

use ddokit_client::{Document, Draft};
use ddokit_did::json;
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde_json::{Map, Value};

use crate::failure::bad_input;

// Enough for the largest document in UTF-16.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// A file, or standard input for `-`.
fn open(path: &Path) -> eyre::Result<Box<dyn Read>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(
        File::open(path).map_err(|error| file_error(path, error))?,
    ))
}

pub(crate) fn bytes(path: &Path) -> eyre::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| file_error(path, error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(file_error(path, "it is larger than 4 MiB"));
    }
    Ok(bytes)
}

pub(crate) fn text(path: &Path) -> eyre::Result<String> {
    json::decode(&bytes(path)?).map_err(|reason| file_error(path, reason))
}

/// The lines of a file of any size, as UTF-8.
pub(crate) fn stream(path: &Path) -> eyre::Result<impl BufRead> {
    Ok(BufReader::new(
        DecodeReaderBytesBuilder::new()
            .utf8_passthru(true)
            .strip_bom(true)
            .build(open(path)?),
    ))
}

/// A file's text, if it is valid JSON without duplicate keys.
pub(crate) fn json_text(path: &Path) -> eyre::Result<String> {
    let text = text(path)?;
    json::read(text.as_bytes()).map_err(|reason| file_error(path, reason))?;
    Ok(text)
}

pub(crate) fn json(path: &Path) -> eyre::Result<Value> {
    json::read(text(path)?.as_bytes()).map_err(|reason| file_error(path, reason))
}

pub(crate) fn parsed<T: FromStr<Err: Display>>(path: &Path) -> eyre::Result<T> {
    text(path)?.parse().map_err(|error| file_error(path, error))
}

pub(crate) fn draft(path: &Path) -> eyre::Result<Draft> {
    let draft = Draft::parse(json_text(path)?.as_bytes());
    Ok(beside(
        &draft.map_err(|error| file_error(path, error))?,
        path,
    ))
}

/// A draft's paths start at the directory of its own file.
pub(crate) fn beside(draft: &Draft, file: &Path) -> Draft {
    draft.with_paths_from(file.parent().unwrap_or(Path::new("")))
}

/// The local files that a draft names.
pub(crate) fn local_paths(draft: &Draft) -> Vec<PathBuf> {
    let files = draft.services().flat_map(|service| service.file_objects());
    let local = files.filter(|file| file["type"] == "path");
    local
        .filter_map(|file| Some(file["path"].as_str()?.into()))
        .collect()
}

pub(crate) fn document(path: &Path) -> eyre::Result<Document> {
    Document::parse(json_text(path)?.as_bytes()).map_err(|error| file_error(path, error))
}

pub(crate) fn object(path: &Path) -> eyre::Result<Map<String, Value>> {
    Ok(document(path)?
        .as_json()
        .as_object()
        .cloned()
        .unwrap_or_default())
}

pub(crate) fn file_error(path: &Path, reason: impl Display) -> eyre::Report {
    let name = if path == Path::new("-") {
        "standard input".into()
    } else {
        path.to_string_lossy()
    };
    bad_input(format!("{name}: {reason}"))
}
