//! The owner of a `did:op` at the version or time that was asked for. That account is its key.
//!
//! A transfer changes the W3C document, but it is no version: only writes are numbered.

use alloy_primitives::Address;
use ddokit_chain::{
    Depth,
    Error::{IncompleteHistory, Pruned},
    Ownership, Position, Transfer,
};
use ddokit_did::{HistoryEntry, Metadata, Version};
use jiff::Timestamp;

use super::timeline;
use crate::Error;

/// A write, as far as its owner goes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Anchor {
    pub(super) position: Position,
    /// The owner at that moment, if its log says.
    pub(super) owner: Option<Address>,
}

/// The owner that `version` selects, given the write that it selects. It puts the transfers' times
/// into `metadata`.
pub(super) async fn owner_at(
    ownership: &Ownership,
    write: Anchor,
    version: &Version,
    metadata: &mut Metadata,
) -> Result<Address, Error> {
    let depth = timeline::depth(version);
    let transfers = ownership.transfers_after(write.position, write.owner, depth);
    let transfers = transfers.await?;
    let made = match version {
        Version::Latest => transfers.len(),
        Version::Id(_) => 0,
        Version::Time(time) => made_by(ownership, &transfers, *time).await?,
    };
    let (earlier, later) = transfers.split_at(made);
    if let Some(last) = earlier.last() {
        metadata.updated = metadata.updated.max(Some(ownership.time_of(last).await?));
    }
    if let Some(next) = later.first() {
        let time = ownership.time_of(next).await?;
        metadata.next_update = Some(metadata.next_update.map_or(time, |write| write.min(time)));
    }
    let owner = later.first().map(|next| next.from);
    Ok(owner
        .or(earlier.last().map(|last| last.to))
        .unwrap_or(ownership.owner))
}

/// How many of the transfers were made by that time. Each one's time costs a request.
async fn made_by(
    ownership: &Ownership,
    transfers: &[Transfer],
    time: Timestamp,
) -> Result<usize, Error> {
    let mut unknown = 0..transfers.len();
    while !unknown.is_empty() {
        let middle = unknown.start.midpoint(unknown.end);
        if ownership.time_of(&transfers[middle]).await? <= time {
            unknown.start = middle + 1;
        } else {
            unknown.end = middle;
        }
    }
    Ok(unknown.start)
}

/// A history with the transfers among its steps, and with the owner after each step. If the node
/// lacks their logs, it has neither.
pub(super) async fn with_transfers(
    ownership: &Ownership,
    steps: Vec<(Anchor, HistoryEntry)>,
) -> Result<Vec<HistoryEntry>, Error> {
    let Some((first, _)) = steps.first() else {
        return Ok(Vec::new());
    };
    let transfers = ownership.transfers_after(first.position, first.owner, Depth::All);
    let transfers = match transfers.await {
        Err(error @ (IncompleteHistory(_) | Pruned(_))) => {
            tracing::warn!("the history lacks its transfers and owners: {error}");
            return Ok(steps.into_iter().map(|(_, step)| step).collect());
        }
        transfers => transfers?,
    };
    let mut steps = Vec::from_iter(steps.into_iter().map(|(at, step)| (at.position, step)));
    for transfer in &transfers {
        let step = HistoryEntry {
            version_id: None,
            action: "transferred".to_owned(),
            time: ownership.time_of(transfer).await?,
            verdict: None,
            details: timeline::details(transfer.from, transfer.position.0, transfer.tx),
        };
        steps.push((transfer.position, step));
    }
    steps.sort_by_key(|(position, _)| *position);
    let with_owner = |(position, mut step): (Position, HistoryEntry)| {
        let next = transfers.get(transfers.partition_point(|it| it.position <= position));
        let last = transfers.last().map_or(ownership.owner, |last| last.to);
        let owner = next.map_or(last, |next| next.from);
        step.details
            .insert("owner".to_owned(), owner.to_string().into());
        step
    };
    Ok(steps.into_iter().map(with_owner).collect())
}
