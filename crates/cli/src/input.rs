//! The one reader of users' files.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use ddokit_client::{Document, Draft};
use serde_json::{Map, Value};

use crate::failure::bad_input;

// Room for the largest document in UTF-16.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// A file's text, or standard input's for `-`.
pub(crate) fn text(path: &Path) -> eyre::Result<String> {
    let source: io::Result<Box<dyn Read>> = if path == Path::new("-") {
        Ok(Box::new(io::stdin()))
    } else {
        File::open(path).map(|file| Box::new(file) as _)
    };
    let mut bytes = Vec::new();
    source
        .and_then(|source| source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| refuse(path, error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(refuse(path, "it is larger than 4 MiB"));
    }
    ddokit_ddo::json::decode(&bytes).map_err(|reason| refuse(path, reason))
}

pub(crate) fn draft(path: &Path) -> eyre::Result<Draft> {
    Draft::parse(text(path)?.as_bytes()).map_err(|error| refuse(path, error))
}

pub(crate) fn document(path: &Path) -> eyre::Result<Document> {
    Document::parse(text(path)?.as_bytes()).map_err(|error| refuse(path, error))
}

pub(crate) fn object(path: &Path) -> eyre::Result<Map<String, Value>> {
    Ok(document(path)?.as_json().as_object().cloned().unwrap_or_default())
}

pub(crate) fn refuse(path: &Path, reason: impl std::fmt::Display) -> eyre::Report {
    bad_input(format!("{}: {reason}", path.display()))
}
