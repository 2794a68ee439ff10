//! The one reader of users' files.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use ddokit_client::{Document, Draft};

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
    decode(&bytes).map_err(|reason| refuse(path, reason))
}

pub(crate) fn draft(path: &Path) -> eyre::Result<Draft> {
    Draft::parse(text(path)?.as_bytes()).map_err(|error| refuse(path, error))
}

pub(crate) fn document(path: &Path) -> eyre::Result<Document> {
    Document::parse(text(path)?.as_bytes()).map_err(|error| refuse(path, error))
}

pub(crate) fn refuse(path: &Path, reason: impl std::fmt::Display) -> eyre::Report {
    bad_input(format!("{}: {reason}", path.display()))
}

/// UTF-8, or the UTF-16 that PowerShell's `>` writes. Without a mark, JSON's first character tells: it is ASCII.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
        text.ok().filter(|_| rest.is_empty()).ok_or_else(|| "it is broken UTF-16; save it as UTF-8".to_owned())
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => Err("it is UTF-32 or not text; save it as UTF-8".to_owned()),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let line = bytes[..error.valid_up_to()].split(|byte| *byte == b'\n').count();
            format!("line {line} is not UTF-8, and may be in a legacy code page such as Windows-1252; save the file as UTF-8")
        }),
    }?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}
