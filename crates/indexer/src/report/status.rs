//! What became of each of an asset's documents.

use std::ops::Range;

use alloy_primitives::B256;
use ddokit_client::Opener;
use ddokit_ddo::{
    AssetId, Ddo,
    cache::{AssetStatus, IndexVerdict, Lookup, VersionStatus},
    earlier::EarlierId,
    json::differing_values,
};
use ddokit_store::{
    Error, Store,
    cache::{Cursor, Status},
};
use serde_json::Value;

use crate::{
    documents::{Documents, Kept, Opened},
    heartbeat::trouble,
    history::{self, History, MAX_LISTED, Subject},
    stored::{Stored, read_history},
};

const MAX_COMPARED_BYTES: usize = 4 << 20;
const MAX_QUOTED_CHARS: usize = 160;
const NO_DOCUMENT: &str =
    "the NFT has no document yet; its publisher can publish again, or update it";

/// A place at which two versions differ.
#[derive(Clone, Debug)]
pub struct Difference {
    /// Its JSON path.
    pub path: String,
    /// What the older one has there, shortened.
    pub before: Option<String>,
    /// The same for the newer one.
    pub after: Option<String>,
}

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
    // An NFT comes first, since anyone can register its DID.
    let (mut keys, earlier) = match lookup {
        Lookup::Did(id) => (store.find_by_did(id.0).await?, Some(EarlierId::Oep7(id))),
        Lookup::Contract(address) => (
            store.find_by_contract(address).await?,
            Some(EarlierId::V3(address)),
        ),
        Lookup::Tx(tx) => (store.find_by_tx(tx).await?, None),
    };
    if let Some(id) = earlier {
        keys.extend(store.find_earlier(id).await?);
    }
    let tx = if let Lookup::Tx(tx) = lookup {
        Some(tx)
    } else {
        None
    };
    let mut statuses = Vec::new();
    for key in keys {
        statuses.extend(
            read_history(store, key)
                .await?
                .map(|history| asset_status(&history, tx)),
        );
    }
    if statuses.is_empty() {
        return Ok(Found::Nothing {
            reason: why_unknown(&store.cursors().await?),
        });
    }
    let mut first = statuses.remove(0);
    first.others = statuses;
    Ok(Found::Asset(Box::new(first)))
}

/// What the store keeps the reply of a status's asset under.
pub fn row_id(status: &AssetStatus) -> Option<B256> {
    match status.contract {
        Some(contract) => Some(history::row_id(
            status.chain_id?,
            contract,
            EarlierId::of(&status.did)?,
        )),
        None => AssetId::try_from(&status.did).ok().map(|id| id.0),
    }
}

/// For each version that [`status`] lists, the places at which it differs from the last indexed
/// one before it. `None` if either of the two is not shown, or newer ones were too large to get
/// that far.
pub async fn version_differences(
    store: &Store,
    opener: &Opener,
    row_id: B256,
) -> Result<Vec<Option<Vec<Difference>>>, Error> {
    let history = match store.find_by_did(row_id).await?.pop() {
        Some(key) => read_history(store, key).await?,
        None => None,
    };
    let Some(history) = history else {
        return Ok(Vec::new());
    };
    if history.versions.len() == 1 {
        return Ok(vec![None]);
    }
    let stored = Stored::new(store);
    let opener = opener.clone();
    let comparing =
        tokio::task::spawn_blocking(move || compare_versions(&history, &opener, &stored));
    comparing
        .await
        .map_err(|error| Error::Database(error.to_string()))?
}

fn compare_versions(
    history: &History,
    opener: &Opener,
    kept: &dyn Kept,
) -> Result<Vec<Option<Vec<Difference>>>, Error> {
    let documents = Documents::of(history, opener, kept);
    let versions = &history.versions[listed(history.versions.len())];
    let mut paths = vec![None; versions.len()];
    let mut newer: Option<(usize, Ddo)> = None;
    let mut bytes = 0;
    for (index, version) in versions.iter().enumerate().rev() {
        if version.verdict.status != Status::Indexed || !history.state().shows_document() {
            continue;
        }
        let Some(Opened {
            document: Ok(document),
            ..
        }) = documents.open(version)?
        else {
            break;
        };
        if let Some((index, newer)) = newer {
            paths[index] = Some(differences(&document, &newer));
        }
        bytes += document.parsed_size();
        if bytes > MAX_COMPARED_BYTES {
            break;
        }
        newer = Some((index, document));
    }
    Ok(paths)
}

fn differences(older: &Ddo, newer: &Ddo) -> Vec<Difference> {
    let found = differing_values(older.exact(), newer.exact()).into_iter();
    let quoted = |(path, pair): (String, [Option<&Value>; 2])| {
        let texts = pair.map(|value| value.map(ddokit_did::json::text));
        // Of a long text, the part around the first change.
        let [a, b] = texts
            .each_ref()
            .map(|it| it.as_deref().unwrap_or_default().chars());
        let shared = a.zip(b).take_while(|(a, b)| a == b).count();
        let start = if shared < MAX_QUOTED_CHARS / 2 {
            0
        } else {
            shared - MAX_QUOTED_CHARS / 8
        };
        let [before, after] = texts.map(|text| Some(excerpt(&text?, start)));
        Difference {
            path,
            before,
            after,
        }
    };
    found.map(quoted).collect()
}

fn excerpt(text: &str, start: usize) -> String {
    let mut chars = text.chars().skip(start);
    let part: String = chars.by_ref().take(MAX_QUOTED_CHARS).collect();
    let [before, after] =
        [start > 0, chars.next().is_some()].map(|is_cut| if is_cut { "…" } else { "" });
    format!("{before}{part}{after}")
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
    let nft = history.nft().map(|it| &it.nft);
    let mut status = AssetStatus::new(
        history.did(),
        nft.map(|nft| nft.address),
        Some(history.chain_id),
        document,
    );
    status.state = nft.map(|nft| nft.state);
    if let Subject::Earlier(earlier) = &history.subject {
        status.generation = Some(earlier.id.generation());
        status.contract = Some(earlier.contract);
    }
    status.served_version = history.served().map(|index| index + 1);
    status.versions = listed(versions.len())
        .map(|index| history.version_status(index))
        .collect();
    status.changes = history.changes.iter().cloned().collect();
    status
}

/// The indexes of the newest items of a list of this length.
fn listed(length: usize) -> Range<usize> {
    length.saturating_sub(MAX_LISTED)..length
}
