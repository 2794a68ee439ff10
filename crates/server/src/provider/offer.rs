//! A service as it stands on chain now: what every route between a DID and the data starts from.

use alloy_primitives::{Address, Bytes};
use ddokit_chain::{Chain, Flavor, Purchase, bound_chain};
use ddokit_ddo::{
    Asset, AssetId, BadFiles, ServedFile,
    cache::CachedAsset,
    consumer_parameters, default_parameters,
    earlier::v3_datatoken,
    model::{ConsumerParameter, Service},
};
use ddokit_did::json;
use serde_json::{Map, Value};

use super::{probe::Probe, source::Unfetched};
use crate::{Shared, refusal::Refusal, request::asset_id, uploads};

const MAX_USERDATA_BYTES: usize = 16 << 10;
// If the cache is further behind than this, checking the blocks since then saves nothing.
const MAX_CACHE_LAG: u64 = 1000;

pub(super) struct Offer {
    asset: Asset,
    /// The service's position among the document's.
    position: usize,
    pub(super) datatoken: Address,
    pub(super) chain: Chain,
}

impl Offer {
    /// The service with that id, or with no id, the first.
    pub(super) async fn find(
        app: &Shared,
        did: &str,
        service_id: Option<&str>,
    ) -> Result<Self, Refusal> {
        let id = orderable_id(did)?;
        let asset = app
            .large_assets
            .read(|| current(app, id), |asset| asset.ddo.parsed_size())
            .await?;
        app.check_publisher(asset.event.from)?;
        let first = || asset.ddo.services()?.first()?.id();
        let service = asset.ddo.service(service_id.or_else(first), "");
        let (position, service) =
            service.ok_or_else(|| Refusal::bad_request("the asset has no service with that id"))?;
        let datatoken = asset
            .datatoken_of(service)
            .map_err(Refusal::forbidden)?
            .address;
        let chain = app.factories_on(asset.ddo.chain_id().unwrap_or(0))?[0]
            .chain()
            .clone();
        Ok(Self {
            asset,
            position,
            datatoken,
            chain,
        })
    }

    /// What an order must be for, if the service can be downloaded and admits this consumer.
    pub(super) async fn purchase(&self, consumer: Address) -> Result<Purchase, Refusal> {
        let service = self.service();
        if service.is_compute() {
            return Err(Refusal::bad_request(
                "a compute service cannot be downloaded, and this provider runs no jobs",
            ));
        }
        let terms = Purchase::of(&self.chain, &self.asset, (self.position, service), consumer);
        terms.await?.map_err(Refusal::forbidden)
    }

    /// The consumer's `userdata`, checked, with the defaults.
    pub(super) fn parameters(&self, userdata: Option<&str>) -> Result<Map<String, Value>, Refusal> {
        let parse = |text: &str| match json::parse_verbatim(text.as_bytes()) {
            Ok(Value::Object(members)) if text.len() <= MAX_USERDATA_BYTES => Some(members),
            // JavaScript's way to give none.
            Ok(Value::Null) => Some(Map::new()),
            _ => None,
        };
        let given = userdata.map_or(Some(Map::new()), parse);
        let given = given.ok_or_else(|| {
            Refusal::bad_request("userdata must be a JSON object of at most 16 KiB")
        })?;
        consumer_parameters(&self.declared(), &given).map_err(Refusal::bad_request)
    }

    /// A try of one of the service's files. Only the publisher's own defaults go to the host, and
    /// only an algorithm gets a checksum: from that of a short answer, the answer can be guessed.
    pub(super) fn probe(&self, file: ServedFile, wants_checksum: bool) -> Probe {
        let kind = self
            .asset
            .ddo
            .metadata()
            .and_then(|metadata| metadata.kind());
        let wants_checksum = wants_checksum && kind == Some("algorithm");
        let parameters = if wants_checksum {
            Map::new()
        } else {
            default_parameters(&self.declared())
        };
        Probe {
            file,
            parameters,
            wants_checksum,
            is_published: true,
        }
    }

    /// Whether a host may have refused a try only because it had the defaults, and not the
    /// consumer's values. `chosen` has those, if the consumer has given them yet.
    pub(super) fn may_want_parameters(
        &self,
        failure: &Unfetched,
        chosen: Option<&Map<String, Value>>,
    ) -> bool {
        let declared = self.declared();
        let is_required = |parameter: &ConsumerParameter<'_>| parameter.required() == Some(true);
        let may_differ = chosen.map_or(declared.iter().any(is_required), |chosen| {
            *chosen != default_parameters(&declared)
        });
        may_differ && matches!(failure.status, Some(400 | 404 | 422 | 500))
    }

    fn declared(&self) -> Vec<ConsumerParameter<'_>> {
        self.service().consumer_parameters().unwrap_or_default()
    }

    pub(super) fn files(&self, app: &Shared) -> Result<Vec<Result<ServedFile, BadFiles>>, Refusal> {
        let ciphertext = self
            .service()
            .files()
            .and_then(|hex| hex.parse::<Bytes>().ok())
            .unwrap_or_default();
        let plaintext = app.decrypt(&ciphertext).ok_or_else(|| {
            Refusal::forbidden("the service's files were not encrypted by this provider")
        })?;
        // Another chain may have an NFT and a datatoken at the same addresses.
        if let Some(bound) = bound_chain(&ciphertext).filter(|bound| *bound != self.chain.id()) {
            return Err(Refusal::forbidden(format!(
                "the service's files were encrypted for chain {bound}"
            )));
        }
        ServedFile::list(&plaintext, self.asset.nft.address, self.datatoken)
            .map_err(Refusal::forbidden)
    }

    pub(super) async fn file(&self, app: &Shared, index: usize) -> Result<ServedFile, Refusal> {
        let files = self.files(app)?;
        let count = files.len();
        let served = files
            .into_iter()
            .nth(index)
            .ok_or_else(|| {
                Refusal::bad_request(format!("the service has {count} files, counted from 0"))
            })?
            .map_err(Refusal::bad_request)?;
        uploads::note_sale(app, &served.file).await?;
        Ok(served)
    }

    fn service(&self) -> Service<'_> {
        self.asset.ddo.services().unwrap_or_default()[self.position]
    }
}

/// A v3 DID shows by its length, and an OEP-7 one only once it is looked up.
pub(super) fn orderable_id(did: &str) -> Result<AssetId, Refusal> {
    match did.parse().ok().filter(|did| v3_datatoken(did).is_some()) {
        Some(did) => Err(ddokit_client::Error::earlier_generation(&did).into()),
        None => asset_id(did),
    }
}

async fn current(app: &Shared, id: AssetId) -> Result<Asset, Refusal> {
    if let Some(asset) = cached(app, id).await? {
        return Ok(asset);
    }
    let resolved = app.resolver.asset(&id.did()).await;
    resolved.map_err(|error| app.unless_nodes_are_missing(error.into()))
}

/// The cache's copy of an asset, if the chain has nothing newer. On Ocean's contracts that saves
/// the scan that resolving would take.
async fn cached(app: &Shared, id: AssetId) -> Result<Option<Asset>, Refusal> {
    // The cursors are read first, so that the asset is at least as new as they are.
    let cursors = app.store.cursors().await?;
    let is_newest =
        |cached: &CachedAsset| cached.ddo.services().is_some() && cached.newer_version.is_none();
    let Some(asset) = app
        .cached_asset(id)
        .await?
        .filter(is_newest)
        .and_then(CachedAsset::into_asset)
    else {
        return Ok(None);
    };
    let chain_id = asset.ddo.chain_id();
    let cursor = cursors
        .iter()
        .find(|cursor| Some(cursor.chain_id) == chain_id);
    let cursor = cursor.filter(|cursor| cursor.trouble.is_empty() && cursor.lag() <= MAX_CACHE_LAG);
    let factory = app
        .factories
        .iter()
        .find(|factory| Some(factory.chain().id()) == chain_id);
    let (Some(cursor), Some(factory)) = (cursor, factory) else {
        return Ok(None);
    };
    let is_current = factory.flavor().await? == Flavor::Ocean
        && factory
            .unchanged_since(asset.nft.address, cursor.next_block)
            .await?;
    Ok(is_current.then_some(asset))
}
