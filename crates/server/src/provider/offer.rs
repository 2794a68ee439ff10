//! A service as it stands on chain now: what every route between a DID and the data starts from.

use alloy_primitives::{Address, Bytes};
use ddokit_chain::{Chain, Flavor, Purchase};
use ddokit_ddo::{AssetId, AssetState, BadFiles, Ddo, File, consumer_parameters, model::Service};
use serde_json::{Map, Value};

use crate::{Shared, refusal::Refusal, request::asset_id};

const MAX_USERDATA_BYTES: usize = 16 << 10;
// Further behind than this, scanning the rest is no shortcut.
const MAX_CACHE_LAG: u64 = 1000;

pub(super) struct Offer {
    ddo: Ddo,
    state: AssetState,
    position: usize,
    nft: Address,
    pub(super) datatoken: Address,
    pub(super) chain: Chain,
}

impl Offer {
    pub(super) async fn find(app: &Shared, did: &str, service_id: &str) -> Result<Self, Refusal> {
        let id = asset_id(did)?;
        let reply = match cached(app, id).await? {
            Some(reply) => reply,
            None => app.resolver.asset(&id.did()).await?.to_json(),
        };
        let ddo = Ddo::parse(reply.to_string().as_bytes()).map_err(Refusal::bad_request)?.without_added_fields();
        let (position, service) = ddo
            .service(Some(service_id), "")
            .ok_or_else(|| Refusal::bad_request("the asset has no service with that id"))?;
        // The reply lists only those tokens that the NFT itself created.
        let is_own = |token: &Address| {
            reply["datatokens"].as_array().is_some_and(|own| own.iter().any(|own| own["address"] == token.to_string()))
        };
        let datatoken = service
            .datatoken_address()
            .filter(is_own)
            .ok_or_else(|| Refusal::forbidden("the service's datatoken is not one of its NFT's"))?;

        let state = serde_json::from_value(reply["nft"]["state"].clone()).unwrap_or(AssetState::REVOKED);
        let chain = app.factories_on(ddo.chain_id().unwrap_or(0))?[0].chain().clone();
        Ok(Self { state, position, nft: ddo.nft_address().unwrap_or_default(), datatoken, chain, ddo })
    }

    /// What an order must be for, if the service can be downloaded and admits this consumer.
    pub(super) fn purchase(&self, consumer: Address) -> Result<Purchase, Refusal> {
        let service = self.service();
        if service.kind() == Some("compute") {
            return Err(Refusal::bad_request("a compute service cannot be downloaded, and this provider runs no jobs"));
        }
        self.ddo.admits(self.state, service, consumer).map_err(Refusal::forbidden)?;
        Ok(Purchase {
            datatoken: self.datatoken,
            service_index: self.position,
            timeout: service.timeout().unwrap_or(0),
            consumer,
        })
    }

    /// The consumer's `userdata`, checked, with the defaults.
    pub(super) fn parameters(&self, userdata: Option<&str>) -> Result<Map<String, Value>, Refusal> {
        let given = userdata.map_or(Some(Map::new()), |text| {
            serde_json::from_str(text).ok().filter(|_| text.len() <= MAX_USERDATA_BYTES)
        });
        let given = given.ok_or_else(|| Refusal::bad_request("userdata must be a JSON object of at most 16 KiB"))?;
        consumer_parameters(&self.service().consumer_parameters().unwrap_or_default(), &given)
            .map_err(Refusal::bad_request)
    }

    pub(super) fn files(&self, app: &Shared) -> Result<Vec<Result<File, BadFiles>>, Refusal> {
        let ciphertext = self.service().files().and_then(|hex| hex.parse::<Bytes>().ok()).unwrap_or_default();
        let plaintext = app
            .wallet
            .decrypt(&ciphertext)
            .ok_or_else(|| Refusal::forbidden("the service's files were not encrypted by this provider"))?;
        File::list(&plaintext, self.nft, self.datatoken).map_err(Refusal::forbidden)
    }

    pub(super) fn file(&self, app: &Shared, index: usize) -> Result<File, Refusal> {
        let files = self.files(app)?;
        let count = files.len();
        files
            .into_iter()
            .nth(index)
            .ok_or_else(|| Refusal::bad_request(format!("the service has {count} files, counted from 0")))?
            .map_err(Refusal::bad_request)
    }

    fn service(&self) -> Service<'_> {
        self.ddo.services().unwrap_or_default()[self.position]
    }
}

/// On Ocean's contracts, resolving takes a scan. The cache's answer will do if the chain has nothing newer.
async fn cached(app: &Shared, id: AssetId) -> Result<Option<Value>, Refusal> {
    // The cursors first, so that the reply is at least as new as they are.
    let cursors = app.store.cursors().await?;
    let reply: Value = app.store.reply(id.0).await?.and_then(|reply| reply.parse().ok()).unwrap_or_default();
    let is_current = reply.get("services").is_some() && reply["indexedMetadata"].get("newerVersion").is_none();
    let cursor = cursors.iter().find(|cursor| {
        reply["chainId"] == cursor.chain_id && cursor.trouble.is_empty() && cursor.lag() <= MAX_CACHE_LAG
    });
    let (true, Some(cursor), Ok(nft)) = (is_current, cursor, serde_json::from_value(reply["nft"]["address"].clone()))
    else {
        return Ok(None);
    };
    let Some(factory) = app.factories.iter().find(|factory| factory.chain().id() == cursor.chain_id) else {
        return Ok(None);
    };
    Ok((factory.flavor().await? == Flavor::Ocean && factory.unchanged_since(nft, cursor.next_block).await?)
        .then_some(reply))
}
