//! ocean-node as a cache. It has few of Aquarius's routes, and its answers depend on its database.

use alloy_primitives::{Address, B256};
use ddokit_ddo::{AssetId, AssetState, cache::Layout};
use ddokit_did::{Did, ErrorKind, core::entries, json::text};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    AssetStatus, Cache, CachedAsset, ChainHealth, Health, IndexProgress, IndexVerdict, Lookup,
    VersionStatus,
};
use crate::Error;

const QUERY_PATH: &str = "/api/aquarius/assets/metadata/query";

/// A cache that says that it is an ocean-node.
#[derive(Clone, Copy, Debug)]
pub struct OceanNode<'a>(pub(crate) &'a Cache);

/// What a node on Typesense gives in place of a search.
#[derive(Debug)]
pub struct Listing {
    /// Its newest assets: 250 of each version of the document.
    pub assets: Vec<Value>,
    /// How many it has.
    pub total: u64,
}

/// What the node's `/state/ddo` answers. It writes a space where it has no value.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct State {
    did: Option<String>,
    chain_id: Value,
    nft: Option<String>,
    tx_id: Option<String>,
    valid: Option<bool>,
    error: Option<String>,
}

/// An asset as the node serves it.
struct Stored {
    asset: CachedAsset,
    /// The transaction that wrote it.
    tx: Option<B256>,
}

impl Cache {
    /// The same cache, if it is an ocean-node.
    #[doc(hidden)]
    pub async fn ocean_node(&self) -> Option<OceanNode<'_>> {
        let root = self.ask(self.get("/")).await.ok()?;
        is_ocean_node(&root).then_some(OceanNode(self))
    }
}

/// Whether this is the reply of an ocean-node's root.
pub(crate) fn is_ocean_node(root: &Value) -> bool {
    root["software"] == "Ocean-Node"
}

impl OceanNode<'_> {
    /// `None` if its database is Elasticsearch, which can search.
    ///
    /// On Typesense the node runs a query in every collection, and one that lacks a field makes all
    /// of it fail. So only a query without fields has hits.
    pub async fn listing(self) -> Result<Option<Listing>, Error> {
        let reply = self
            .0
            .post(QUERY_PATH, &json!({"query": {"bool": {}}, "size": 1}))
            .await?;
        let collections = entries(&reply);
        if !collections.iter().any(Value::is_object) {
            return Ok(None);
        }
        let hits = collections
            .iter()
            .flat_map(|collection| entries(&collection["hits"]));
        Ok(Some(Listing {
            assets: hits.map(|hit| hit["document"].clone()).collect(),
            total: collections
                .iter()
                .filter_map(|collection| collection["found"].as_u64())
                .fold(0, u64::saturating_add),
        }))
    }

    /// The hits of a `bool` query on Elasticsearch, a page from each index. `from` is the page's
    /// number.
    pub async fn search(self, request: &Value) -> Result<Vec<Value>, Error> {
        Ok(entries(&self.0.post(QUERY_PATH, request).await?)
            .iter()
            .flat_map(entries)
            .cloned()
            .collect())
    }

    /// The last block that is indexed of each chain.
    pub async fn health(self) -> Result<Health, Error> {
        let status = self
            .0
            .post("/directCommand", &json!({"command": "status"}))
            .await?;
        let chain = |indexer: &Value| {
            let mut progress = IndexProgress::default();
            progress.indexed = text(&indexer["block"]).parse().ok();
            let mut health = ChainHealth::default();
            health.progress = Some(progress);
            Some((text(&indexer["chainId"]).parse().ok()?, health))
        };
        Ok(Health::new(
            entries(&status["indexer"])
                .iter()
                .filter_map(chain)
                .collect(),
        ))
    }

    /// The verdict on an asset's newest document. The node keeps none on earlier ones.
    pub async fn status(self, lookup: Lookup) -> Result<AssetStatus, Error> {
        let missing = |reason: &str| Error::NoDocument(reason.to_owned());
        let state = self.state(lookup).await?;
        let state = state.ok_or_else(|| missing("this ocean-node has seen no such asset"))?;
        let did = state.did.and_then(|did| did.parse::<Did>().ok());
        let did = did.ok_or_else(|| missing("this ocean-node's verdict names no DID"))?;

        let asset = match AssetId::try_from(&did) {
            Ok(id) => self.asset(id).await?,
            Err(_) => None,
        };
        let asset_state = asset.as_ref().and_then(|stored| stored.asset.state);
        let stored_tx = asset.and_then(|stored| stored.tx);
        let is_shown = asset_state.is_none_or(AssetState::shows_document);
        let error = state.error.unwrap_or_default().trim().to_owned();
        // It may call a document valid and give an error too, if it then failed to store it.
        let verdict = if state.valid == Some(false) || !error.is_empty() {
            IndexVerdict::Rejected
        } else if is_shown {
            IndexVerdict::Indexed
        } else {
            IndexVerdict::Withheld
        };

        let mut document = VersionStatus::new(verdict, error);
        document.tx_id = state
            .tx_id
            .and_then(|tx| tx.trim().parse().ok())
            .or(stored_tx);
        let nft = state.nft.and_then(|nft| nft.parse().ok());
        let mut status = AssetStatus::new(did, nft, text(&state.chain_id).parse().ok(), document);
        status.state = asset_state;
        status.served_tx_id = stored_tx.filter(|_| is_shown);
        Ok(status)
    }

    async fn state(self, lookup: Lookup) -> Result<Option<State>, Error> {
        let (by, value) = lookup.parameter();
        let reply = found(self.0.status(by, &value).await)?;
        // Its look-up forgives typing errors, and so may give another asset.
        match (
            reply.filter(|reply| text(&reply[by]).eq_ignore_ascii_case(&value)),
            lookup,
        ) {
            (Some(reply), _) => self.0.typed(reply).map(Some),
            // It notes the transaction only of a document that it refuses.
            (None, Lookup::Tx(tx)) => Ok(self.written_in(tx).await?.map(|asset| State {
                did: asset.ddo.id().map(str::to_owned),
                chain_id: asset.ddo.chain_id().into(),
                nft: asset.ddo.nft_address().map(|nft| nft.to_string()),
                ..State::default()
            })),
            (None, _) => Ok(None),
        }
    }

    async fn asset(self, id: AssetId) -> Result<Option<Stored>, Error> {
        let Some(reply) = found(self.0.asset_reply(id).await)? else {
            return Ok(None);
        };
        Ok(Some(Stored {
            tx: stored_tx(&reply),
            asset: self.0.read_asset(reply, Layout::IndexedMetadata, id)?,
        }))
    }

    /// The asset whose served version this transaction wrote.
    async fn written_in(self, tx: B256) -> Result<Option<CachedAsset>, Error> {
        let assets = self.having("txid", json!(tx), 1).await?;
        let asset = assets
            .into_iter()
            .find(|asset| stored_tx(asset) == Some(tx));
        Ok(asset.and_then(|asset| CachedAsset::deserialize(asset).ok()))
    }

    /// The assets whose served version this account wrote: those in the listing, or the first
    /// `limit` hits.
    pub(crate) async fn written_by(
        self,
        account: Address,
        limit: usize,
    ) -> Result<Vec<CachedAsset>, Error> {
        let assets = self
            .having("from", json!(account.to_string()), limit)
            .await?;
        let is_own = |asset: &&Value| {
            text(&asset["indexedMetadata"]["event"]["from"]).parse() == Ok(account)
        };
        let own = assets.iter().filter(is_own);
        Ok(own
            .filter_map(|asset| CachedAsset::deserialize(asset).ok())
            .collect())
    }

    /// The assets whose event may have this member. On Typesense, that is all that are listed.
    async fn having(self, member: &str, value: Value, limit: usize) -> Result<Vec<Value>, Error> {
        if let Some(listing) = self.listing().await? {
            return Ok(listing.assets);
        }
        // Not a term: Elasticsearch has the field as text, in lower case.
        let clause = json!({"match": {format!("indexedMetadata.event.{member}"): value}});
        self.search(&json!({"query": {"bool": {"filter": [clause]}}, "size": limit}))
            .await
    }

    /// The transaction of the version that it serves: `None` if it serves none, and zero if it does
    /// not say.
    pub(crate) async fn served_version(self, id: AssetId) -> Result<Option<B256>, Error> {
        let asset = self.asset(id).await?;
        Ok(asset.map(|stored| stored.tx.unwrap_or_default()))
    }
}

/// It is read by itself, because [`CachedAsset`] drops an event that lacks any other member.
fn stored_tx(reply: &Value) -> Option<B256> {
    reply["indexedMetadata"]["event"]["txid"]
        .as_str()?
        .parse()
        .ok()
}

fn found<T>(reply: Result<T, Error>) -> Result<Option<T>, Error> {
    match reply {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        reply => reply.map(Some),
    }
}
