//! ocean-node as a cache. It has few of Aquarius's routes, and its answers depend on its database.

use alloy_primitives::B256;
use ddokit_ddo::AssetState;
use ddokit_did::{ErrorKind, core::entries};
use ddokit_fetch::Request;
use serde_json::{Map, Value, json};

use super::Cache;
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

impl Cache {
    /// The same cache, if it is an ocean-node.
    #[doc(hidden)]
    pub async fn ocean_node(&self) -> Option<OceanNode<'_>> {
        let root = self.ask(Request::get(&format!("{}/", self.base))).await.ok()?;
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
    /// On Typesense the node runs a query in every collection, and one that lacks a field makes all of it fail. So
    /// only a query without fields has hits.
    pub async fn listing(self) -> Result<Option<Listing>, Error> {
        let reply = self.0.post(QUERY_PATH, &json!({"query": {"bool": {}}, "size": 1})).await?;
        let collections = entries(&reply);
        if !collections.iter().any(Value::is_object) {
            return Ok(None);
        }
        let hits = collections.iter().flat_map(|collection| entries(&collection["hits"]));
        Ok(Some(Listing {
            assets: hits.map(|hit| hit["document"].clone()).collect(),
            total: collections
                .iter()
                .filter_map(|collection| collection["found"].as_u64())
                .fold(0, u64::saturating_add),
        }))
    }

    /// The hits of a `bool` query on Elasticsearch, a page from each index. `from` is the page's number.
    pub async fn search(self, request: &Value) -> Result<Vec<Value>, Error> {
        Ok(entries(&self.0.post(QUERY_PATH, request).await?).iter().flat_map(entries).cloned().collect())
    }

    /// The last block that is indexed of each chain, as in [`Cache::health`].
    pub async fn health(self) -> Result<Value, Error> {
        let status = self.0.post("/directCommand", &json!({"command": "status"})).await?;
        let chain = |indexer: &Value| {
            let indexed = ddokit_did::json::text(&indexer["block"]).parse::<u64>().ok();
            (ddokit_did::json::text(&indexer["chainId"]), json!({"indexed": indexed}))
        };
        Ok(json!({"status": "ok", "chains": entries(&status["indexer"]).iter().map(chain).collect::<Map<_, _>>()}))
    }

    /// The verdict on an asset's newest document, as in [`Cache::status`]. The node keeps none on earlier ones.
    pub async fn status(self, by: &str, value: &str) -> Result<Value, Error> {
        let is_value = |found: &Value| found.as_str().is_some_and(|found| found.eq_ignore_ascii_case(value));
        // Its look-up forgives typing errors, and so may give another asset.
        let mut verdict = found(self.0.status(by, value).await)?.filter(|verdict| is_value(&verdict[by]));
        // It notes the transaction only of a document that it refuses.
        if verdict.is_none() && by == "txId" {
            let assets = match self.listing().await? {
                Some(listing) => listing.assets,
                None => {
                    let term = json!({"term": {"indexedMetadata.event.txid": value}});
                    self.search(&json!({"query": {"bool": {"filter": [term]}}})).await?
                }
            };
            let asset = assets.iter().find(|asset| is_value(&asset["indexedMetadata"]["event"]["txid"]));
            verdict =
                asset.map(|asset| json!({"did": asset["id"], "chainId": asset["chainId"], "nft": asset["nftAddress"]}));
        }
        let verdict = verdict.ok_or_else(|| Error::NoDocument("this ocean-node has seen no such asset".to_owned()))?;

        let did = verdict["did"].as_str().and_then(|did| did.parse::<ddokit_did::Did>().ok());
        let did = did.ok_or_else(|| Error::NoDocument("this ocean-node's verdict names no DID".to_owned()))?;
        let asset = self.asset(&did.to_string()).await?.unwrap_or_default();
        let served = &asset["indexedMetadata"];
        let text = |key: &str| verdict[key].as_str().map(str::trim).filter(|text| !text.is_empty());
        let state = served["nft"]["state"].as_u64().and_then(|state| state.try_into().ok()).map(AssetState);
        let is_shown = state.is_none_or(AssetState::shows_document);
        // It calls a document valid that it then failed to store.
        let status = match text("error") {
            None if verdict["valid"] != false && !is_shown => "withheld",
            None if verdict["valid"] != false => "indexed",
            _ => "rejected",
        };
        Ok(json!({
            "did": did, "chainId": verdict["chainId"], "nft": verdict["nft"], "state": state,
            "txId": text("txId").or(served["event"]["txid"].as_str()), "servedTxId": served["event"]["txid"].as_str().filter(|_| is_shown),
            "status": status, "valid": status == "indexed", "error": text("error").unwrap_or_default(),
        }))
    }

    /// The transaction of the version that it serves: `None` if it serves none, and zero if it does not say.
    pub(crate) async fn served_version(self, did: &str) -> Result<Option<B256>, Error> {
        let tx = |asset: Value| asset["indexedMetadata"]["event"]["txid"].as_str()?.parse().ok();
        Ok(self.asset(did).await?.map(|asset| tx(asset).unwrap_or_default()))
    }

    async fn asset(self, did: &str) -> Result<Option<Value>, Error> {
        found(self.0.ask(Request::get(&format!("{}/api/aquarius/assets/ddo/{did}", self.0.base))).await)
    }
}

fn found(reply: Result<Value, Error>) -> Result<Option<Value>, Error> {
    match reply {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        reply => reply.map(Some),
    }
}
