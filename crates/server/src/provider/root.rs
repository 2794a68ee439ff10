//! What the server says about itself.

use std::collections::{BTreeMap, BTreeSet};

use alloy_primitives::Address;
use axum::{body::Bytes, extract::State};
use ddokit_chain::Chain;
use serde::Serialize;
use utoipa::ToSchema;

use super::SERVICES_PATH;
use crate::{App, Config, reply::JsonText};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct About {
    software: &'static str,
    plugin: &'static str,
    version: &'static str,
    chain_ids: BTreeSet<u64>,
    /// Null on a server without a chain.
    provider_address: Option<String>,
    /// The same address for each chain. Some of Ocean's clients read this, and others the above.
    #[schema(value_type = BTreeMap<String, Option<String>>)]
    provider_addresses: BTreeMap<u64, Option<String>>,
    /// The registries on each chain whose OEP-7 documents it hosts.
    #[schema(value_type = BTreeMap<String, Vec<String>>)]
    registries: BTreeMap<u64, Vec<String>>,
    /// The factories on each chain whose assets it serves.
    #[schema(value_type = BTreeMap<String, Vec<ServedContract>>)]
    factories: BTreeMap<u64, Vec<ServedContract>>,
    /// The v3 Metadata contracts on each chain whose documents it indexes.
    #[schema(value_type = BTreeMap<String, Vec<ServedContract>>)]
    v3_metadata: BTreeMap<u64, Vec<ServedContract>>,
    /// Whether it keeps files that publishers upload.
    takes_uploads: bool,
    /// The only publishers that it serves. Absent if it serves all.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    allowed_publishers: Vec<String>,
    /// How many blocks an order needs before its files are served, its own included.
    order_confirmations: u64,
    service_endpoints: Endpoints,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ServedContract {
    address: String,
    /// Scans need go back no further.
    start_block: u64,
}

/// The method and the path of each.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Endpoints {
    nonce: [String; 2],
    encrypt: [String; 2],
    decrypt: [String; 2],
    fileinfo: [String; 2],
    initialize: [String; 2],
    download: [String; 2],
    generate_auth_token: [String; 2],
    invalidate_auth_token: [String; 2],
}

/// The software, its chains, the provider's address and its endpoints
#[utoipa::path(
    get,
    path = "/",
    responses((status = 200, description = "All of these", body = About)),
)]
pub(super) async fn root(State(app): State<App>) -> JsonText<Bytes> {
    JsonText(app.about.clone())
}

/// That route's reply. It never changes, and clients ask for it before most other requests.
pub(crate) fn about(app: &Config) -> Bytes {
    let address = app
        .lasting_wallet()
        .ok()
        .map(|wallet| wallet.address().to_string());
    let served = |address: Address, start_block| ServedContract {
        address: address.to_string(),
        start_block,
    };
    let registries = app.registries.iter();
    let registries = by_chain(registries.map(|it| (it.chain(), it.address().to_string())));
    let factories = app.factories.iter();
    let factories =
        by_chain(factories.map(|it| (it.chain(), served(it.address(), it.start_block()))));
    let v3 = app.v3.iter();
    let v3_metadata = by_chain(v3.map(|it| (it.chain(), served(it.address(), it.start_block()))));
    let endpoint =
        |method: &str, name: &str| [method.to_owned(), format!("{SERVICES_PATH}/{name}")];
    let about = About {
        software: "ddokit",
        plugin: "ddokit",
        version: env!("CARGO_PKG_VERSION"),
        chain_ids: app.chain_ids(),
        provider_addresses: app
            .chain_ids()
            .into_iter()
            .map(|id| (id, address.clone()))
            .collect(),
        provider_address: address,
        registries,
        factories,
        v3_metadata,
        takes_uploads: app.storage.is_some(),
        allowed_publishers: app.publishers.iter().map(ToString::to_string).collect(),
        order_confirmations: app.order_confirmations,
        service_endpoints: Endpoints {
            nonce: endpoint("GET", "nonce"),
            encrypt: endpoint("POST", "encrypt"),
            decrypt: endpoint("POST", "decrypt"),
            fileinfo: endpoint("POST", "fileinfo"),
            initialize: endpoint("GET", "initialize"),
            download: endpoint("GET", "download"),
            generate_auth_token: endpoint("POST", "auth/token"),
            invalidate_auth_token: endpoint("POST", "auth/token/invalidate"),
        },
    };
    serde_json::to_vec(&about)
        .expect("the reply is JSON")
        .into()
}

fn by_chain<'a, T>(contracts: impl Iterator<Item = (&'a Chain, T)>) -> BTreeMap<u64, Vec<T>> {
    let mut lists = BTreeMap::<_, Vec<_>>::new();
    for (chain, contract) in contracts {
        lists.entry(chain.id()).or_default().push(contract);
    }
    lists
}
