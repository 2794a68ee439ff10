//! What the cache knows, as the JSON that the server sends and the command line shows.

use alloy_primitives::{Address, B256};
use ddokit_ddo::{AssetId, Ddo, json as documents};
use ddokit_store::{
    Error, Store,
    cache::{Cursor, Status},
};
use jiff::Timestamp;
use serde_json::{Value, json};

pub use crate::{elasticsearch::elasticsearch_reply, pulse::trouble};
use crate::{
    history::{self, History},
    judge,
    pulse::NOT_BEGUN,
};

const MAX_LISTED: usize = 200;

/// What an asset can be looked up by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// Its DID.
    Did(AssetId),
    /// Its NFT, or one of its datatokens.
    Contract(Address),
    /// A transaction that touched it.
    Tx(B256),
}

impl Subject {
    /// Tells the three apart by their form.
    pub fn parse(text: &str) -> Option<Self> {
        let did = text.parse().ok().and_then(|did| AssetId::try_from(&did).ok()).map(Self::Did);
        did.or(ddokit_ddo::parse_address(text).ok().map(Self::Contract)).or(text.trim().parse().ok().map(Self::Tx))
    }

    /// Its name and value in the query of `/state/ddo`.
    pub fn parameter(self) -> (&'static str, String) {
        match self {
            Self::Did(id) => ("did", id.to_string()),
            Self::Contract(address) => ("nft", address.to_string()),
            Self::Tx(tx) => ("txId", tx.to_string()),
        }
    }
}

/// The verdict on an asset's newest document, or on the one in that transaction, with all its versions. If several
/// assets fit, the others are under `others`. The inner error says why there is none.
pub async fn status(store: &Store, subject: Subject) -> Result<Result<Value, String>, Error> {
    let (keys, tx) = match subject {
        Subject::Did(id) => (store.find_by_did(id.0).await?, None),
        Subject::Contract(address) => (store.find_by_contract(address).await?, None),
        Subject::Tx(tx) => (store.find_by_tx(tx).await?, Some(tx)),
    };
    let events = store.events(&keys).await?;
    let mut found =
        events.chunk_by(|a, b| a.asset == b.asset).filter_map(History::fold).map(|history| asset_status(&history, tx));
    let Some(mut first) = found.next() else { return Ok(Err(unknown(&store.cursors().await?))) };
    if keys.len() > 1 {
        first["others"] = found.collect();
    }
    Ok(Ok(first))
}

/// What changed in each of an asset's versions since the last one that could be read, by JSON path.
pub async fn changed_paths(store: &Store, id: AssetId) -> Result<Vec<Option<Vec<String>>>, Error> {
    let Some(history) = History::fold(&store.events(&store.find_by_did(id.0).await?).await?) else {
        return Ok(Vec::new());
    };
    let mut before: Option<Ddo> = None;
    let listed = &history.versions[history.versions.len().saturating_sub(MAX_LISTED)..];
    Ok(listed
        .iter()
        .map(|version| {
            let document = judge::document(&history, version)?;
            let paths = before.as_ref().map(|before| documents::differences(before.exact(), document.exact()));
            before = Some(document);
            paths
        })
        .collect())
}

fn unknown(cursors: &[Cursor]) -> String {
    let state = |cursor: &Cursor| match (cursor.lag(), trouble(cursor)) {
        (0, None) => format!(
            "chain {} is indexed from block {} to its head, {}",
            cursor.chain_id, cursor.start_block, cursor.head
        ),
        (lag, None) => format!("chain {} is not synced yet, with {lag} blocks to go", cursor.chain_id),
        (_, Some(trouble)) => format!("chain {} is not synced, because {trouble}", cursor.chain_id),
    };
    let states: Vec<_> = cursors.iter().map(state).collect();
    let states = if states.is_empty() { "no chain is indexed yet".to_owned() } else { states.join("; ") };
    format!("this cache has seen no such asset from its factories: {states}")
}

fn asset_status(history: &History, tx: Option<B256>) -> Value {
    let (versions, nft) = (&history.versions, &history.nft);
    let newest = versions.len().checked_sub(1);
    let mut status = match versions.iter().rposition(|version| Some(version.tx) == tx).or(newest) {
        Some(index) => version_json(history, index),
        None => {
            json!({"txId": tx, "status": "empty", "valid": false, "error": "the NFT has no document yet; its publisher can publish again, or update it"})
        }
    };
    // Each generation of clients has its own spelling.
    (status["did"], status["nft"]) = (history.id().to_string().into(), nft.address.to_string().into());
    (status["chainId"], status["chain_id"], status["tx_id"]) =
        (history.chain_id.into(), history.chain_id.into(), status["txId"].clone());
    status["state"] = json!(nft.state);
    let served = versions
        .iter()
        .rposition(|version| version.verdict.status == Status::Indexed)
        .filter(|_| nft.state.shows_document());
    status["servedVersion"] = json!(served.map(|index| index + 1));
    status["versions"] =
        (versions.len().saturating_sub(MAX_LISTED)..versions.len()).map(|index| version_json(history, index)).collect();
    let changes = &history.changes[history.changes.len().saturating_sub(MAX_LISTED)..];
    status["changes"] =
        changes.iter().map(|(block, tx, what)| json!({"block": block, "txId": tx, "what": what})).collect();
    status
}

pub(crate) fn version_json(history: &History, index: usize) -> Value {
    let version = &history.versions[index];
    let status = public_name(version.verdict.status);
    json!({
        "version": index + 1, "txId": version.tx, "block": version.block, "datetime": version.write.time, "from": version.publisher.to_string(),
        "encrypted": version.write.flags.encrypted, "hash": version.write.hash,
        "status": status, "valid": status == "indexed", "error": version.verdict.reason,
    })
}

fn public_name(status: Status) -> &'static str {
    if status == Status::Excluded { Status::Rejected } else { status }.name()
}

/// How far each of these chains is indexed. With no chains given, each that the store knows.
pub async fn health(store: &Store, chain_ids: Option<&[u64]>) -> Result<Value, Error> {
    let cursors = store.cursors().await?;
    let all: Vec<_> = cursors.iter().map(|cursor| cursor.chain_id).collect();
    let chain = |id: &u64| {
        let Some(cursor) = cursors.iter().find(|cursor| cursor.chain_id == *id && cursor.checked_at > 0) else {
            return (id.to_string(), json!({"error": NOT_BEGUN}));
        };
        let (indexed, checked) = (cursor.next_block.checked_sub(1), Timestamp::from_second(cursor.checked_at).ok());
        (
            id.to_string(),
            json!({"head": cursor.head, "indexed": indexed, "lag": cursor.lag(), "startBlock": cursor.start_block, "checkedAt": checked, "error": trouble(cursor)}),
        )
    };
    let chains: serde_json::Map<_, _> = chain_ids.unwrap_or(&all).iter().map(chain).collect();
    let well = chains.values().all(|chain| chain["error"].is_null());
    Ok(json!({"status": if well { "ok" } else { "degraded" }, "chains": chains}))
}

/// The first documents that await a provider, on every chain.
pub async fn retry_queue(store: &Store) -> Result<Value, Error> {
    let mut queue = Vec::new();
    for cursor in store.cursors().await? {
        for event in store.retry_queue(cursor.chain_id, MAX_LISTED as u64).await? {
            let (Some(log), Some(verdict)) = (history::decode(&event), event.verdict) else { continue };
            queue.push(json!({
                "did": AssetId::of(log.address, event.chain_id).to_string(), "chainId": event.chain_id, "nft": log.address.to_string(), "txId": event.tx,
                "provider": verdict.provider, "attempts": verdict.attempts, "error": verdict.reason,
                "nextRetry": Timestamp::from_second(verdict.retry_at / 1000).ok().max(Timestamp::from_second(Timestamp::now().as_second()).ok()),
            }));
        }
    }
    Ok(queue.into())
}
