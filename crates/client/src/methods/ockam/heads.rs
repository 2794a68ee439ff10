//! Remembers the newest claim seen at each registry, to detect a registry that later drops it.

use std::{fs, path::Path};

use alloy_primitives::keccak256;
use ddokit_did::{ErrorKind, Failure};
use ddokit_ockam::Record;
use serde_json::{Value, json};

use crate::WholeFile;

const VERSION: u64 = 1;

pub(super) fn check_and_advance(
    directory: &Path,
    registry: &str,
    record: &Record,
) -> Result<(), Failure> {
    let path = directory.join(format!(
        "{:x}.json",
        keccak256(format!("{registry} {}", record.id()))
    ));
    let seen: Value = fs::read(&path)
        .ok()
        .and_then(|bytes| serde_json::from_slice(&bytes).ok())
        .unwrap_or_default();
    if let Some(head) = seen["head"]
        .as_str()
        .filter(|head| !record.hashes().iter().any(|hash| hash == head))
    {
        let message = format!(
            "{registry} no longer gives claim {head}, which it gave before; if it was reset, \
             delete {}",
            path.display()
        );
        return Err(Failure::new(ErrorKind::Unverified, message));
    }
    let Some(head) = record.hashes().last().filter(|head| seen["head"] != **head) else {
        return Ok(());
    };
    let content = json!({"version": VERSION, "head": head}).to_string();
    // Reading must work from a read-only home.
    fs::create_dir_all(directory)
        .and_then(|()| WholeFile::begin(&path, &content)?.replace())
        .unwrap_or_else(|error| {
            tracing::warn!(
                "cannot remember the newest claim in {}: {error}",
                directory.display()
            )
        });
    Ok(())
}
