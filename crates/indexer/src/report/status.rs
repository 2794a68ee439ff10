//! What became of each of an asset's documents.

use std::ops::Range;

use alloy_primitives::B256;
use ddokit_ddo::{
    AssetId, Ddo,
    cache::{AssetStatus, IndexVerdict, Lookup, VersionStatus},
    json::differences,
};
use ddokit_store::{
    Error, Store,
    cache::{Cursor, Status},
};

use super::MAX_LISTED;
use crate::{heartbeat::trouble, history::History, judge};

const NO_DOCUMENT: &str =
    "the NFT has no document yet; its publisher can publish again, or update it";

/// The outcome of a look-up.
#[derive(Debug)]
pub enum Found {
    /// The first asset that fits. Any further ones are in its `others`.
    Asset(Box<AssetStatus>),
    /// No asset fits.
    Nothing {
        /// Says how far each chain is indexed, since the asset may be yet to come.
        reason: String,
    },
}

/// The verdict on an asset's newest document, or on the one in that transaction, with all its
/// versions.
pub async fn status(store: &Store, lookup: Lookup) -> Result<Found, Error> {
    let keys = match lookup {
        Lookup::Did(id) => store.find_by_did(id.0).await?,
        Lookup::Contract(address) => store.find_by_contract(address).await?,
        Lookup::Tx(tx) => store.find_by_tx(tx).await?,
    };
    let tx = if let Lookup::Tx(tx) = lookup {
        Some(tx)
    } else {
        None
    };
    let events = store.events(&keys).await?;
    let histories = events
        .chunk_by(|a, b| a.asset == b.asset)
        .map(History::fold);
    let mut statuses = histories.map(|history| Ok(asset_status(&history?, tx)));
    let Some(mut first) = statuses.next().transpose()? else {
        return Ok(Found::Nothing {
            reason: why_unknown(&store.cursors().await?),
        });
    };
    first.others = statuses.collect::<Result<_, Error>>()?;
    Ok(Found::Asset(Box::new(first)))
}

/// For each version that [`status`] lists, the JSON paths at which it differs from the last indexed
/// one before it. `None` if either of the two is not shown.
pub async fn changed_paths(store: &Store, id: AssetId) -> Result<Vec<Option<Vec<String>>>, Error> {
    let events = store.events(&store.find_by_did(id.0).await?).await?;
    if events.is_empty() {
        return Ok(Vec::new());
    }
    let history = History::fold(&events)?;
    let mut previous: Option<Ddo> = None;
    let mut paths = Vec::new();
    for version in &history.versions[listed(history.versions.len())] {
        if version.verdict.status != Status::Indexed || !history.nft.state.shows_document() {
            paths.push(None);
            continue;
        }
        let document = judge::document(version, id)?;
        paths.push(previous.map(|previous| differences(previous.exact(), document.exact())));
        previous = Some(document);
    }
    Ok(paths)
}

fn why_unknown(cursors: &[Cursor]) -> String {
    let state = |cursor: &Cursor| match (cursor.lag(), trouble(cursor)) {
        (0, None) => format!(
            "chain {} is indexed from block {} to its head, {}",
            cursor.chain_id, cursor.start_block, cursor.head
        ),
        (lag, None) => format!(
            "chain {} is not synced yet, with {lag} blocks to go",
            cursor.chain_id
        ),
        (_, Some(trouble)) => format!("chain {} is not synced, because {trouble}", cursor.chain_id),
    };
    let states: Vec<_> = cursors.iter().map(state).collect();
    let states = if states.is_empty() {
        "no chain is indexed yet".to_owned()
    } else {
        states.join("; ")
    };
    format!("this cache has seen no such asset from its factories: {states}")
}

fn asset_status(history: &History, tx: Option<B256>) -> AssetStatus {
    let versions = &history.versions;
    let written_in_tx = versions.iter().rposition(|version| Some(version.tx) == tx);
    let document = match written_in_tx.or(versions.len().checked_sub(1)) {
        Some(index) => history.version_status(index),
        None => {
            let mut empty = VersionStatus::new(IndexVerdict::Empty, NO_DOCUMENT.to_owned());
            empty.tx_id = tx;
            empty
        }
    };
    let mut status = AssetStatus::new(
        history.id().did(),
        Some(history.nft.address),
        Some(history.chain_id),
        document,
    );
    status.state = Some(history.nft.state);
    status.served_version = history.served().map(|index| index + 1);
    status.versions = listed(versions.len())
        .map(|index| history.version_status(index))
        .collect();
    status.changes = history.changes[listed(history.changes.len())].to_vec();
    status
}

/// The indexes of the newest items of a list of this length.
fn listed(length: usize) -> Range<usize> {
    length.saturating_sub(MAX_LISTED)..length
}
