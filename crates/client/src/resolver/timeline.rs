//! What the three generations share about versions: each is a transaction, numbered from 1.

use alloy_primitives::{Address, B256};
use ddokit_chain::Depth;
use ddokit_did::{Metadata, Verdict, Version};
use jiff::Timestamp;
use serde_json::{Map, Value};

use crate::Error;

/// The note for a version that was read from its transaction alone, so that its number is unknown.
pub(super) const SINGLE_TRANSACTION_NOTE: &str = "Only this version's transaction was read, so a \
                                                  later version may exist; its history lists them \
                                                  all.";

pub(super) fn depth(version: &Version) -> Depth {
    if *version == Version::Latest {
        Depth::Newest
    } else {
        Depth::All
    }
}

/// The transaction that names this version, if one does.
pub(super) fn transaction(version: &Version) -> Option<B256> {
    match version {
        Version::Id(id) if !id.bytes().all(|byte| byte.is_ascii_digit()) => id.parse().ok(),
        _ => None,
    }
}

/// Picks a version from `writes`, the newest of a DID's `total` writes. If `total` is unknown, the
/// versions cannot be numbered, and their transactions' hashes serve as their ids.
pub(super) fn select(
    writes: impl Iterator<Item = (B256, Timestamp)>,
    total: Option<usize>,
    version: &Version,
) -> Result<(usize, Metadata), Error> {
    let writes: Vec<_> = writes.collect();
    let unread = total.map(|total| total.saturating_sub(writes.len()));
    let id = |index: usize, tx: B256| {
        unread.map_or_else(|| tx.to_string(), |unread| (unread + index + 1).to_string())
    };
    let versions: Vec<_> = writes
        .iter()
        .enumerate()
        .map(|(index, (tx, time))| (id(index, *tx), *time))
        .collect();

    let index = match version {
        Version::Id(id) if !id.bytes().all(|byte| byte.is_ascii_digit()) => {
            let wanted: B256 = id.parse().map_err(|_| {
                Error::Input(
                    "a did:op version id is a number from 1, or a transaction hash".to_owned(),
                )
            })?;
            writes.iter().rposition(|(tx, _)| *tx == wanted)
        }
        _ => version.position(&versions),
    };
    let index = index.ok_or_else(|| Error::NoSuchVersion(version.clone()))?;
    let mut metadata = Metadata::of(&versions, index);
    if unread != Some(0) {
        metadata.created = None;
        metadata.updated = Some(versions[index].1);
    }
    Ok((index, metadata))
}

pub(super) fn details(by: Address, block: u64, tx: B256) -> Map<String, Value> {
    let details = [
        ("from", by.to_string().into()),
        ("block", block.into()),
        ("tx", tx.to_string().into()),
    ];
    details
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

pub(super) fn verdict<T>(outcome: Result<T, Error>) -> Verdict {
    match outcome {
        Ok(_) => Verdict::Verified,
        Err(Error::Unverified { reason, .. } | Error::Tampered(reason)) => Verdict::Failed(reason),
        Err(Error::Hidden(state)) => Verdict::Unchecked(format!("the asset is {state}")),
        Err(error) => Verdict::Unchecked(error.to_string()),
    }
}
