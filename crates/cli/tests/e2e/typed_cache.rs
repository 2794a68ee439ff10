//! `Cache`'s typed answers, from a real server.

use axum::Router;
use ddokit_client::{
    AssetId, AssetState, Cache, Did, ErrorKind,
    cache::{HealthStatus, IndexVerdict, Lookup},
};
use ddokit_testkit::{CHAIN_ID, FileHost, Stub, did_of, get};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, content, offer, ours, write_plain};

#[tokio::test]
async fn the_typed_answers_say_what_the_chain_does() {
    let stack = ours().await;
    let host = FileHost::start(content()).await;
    let (did, token) = offer(&stack, &host, |_| ()).await;
    stack.cli.as_account(2).json(&format!("order {did}")).await;
    let nft = stack.resolve(&did).await["nftAddress"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    let rejected = write_plain(&stack, nft, b"{}").await["transactionHash"].take();
    let (empty, _) = stack.create_nft(STRANGER).await;
    stack.synced().await;
    let cache = Cache::new(&stack.server.url).unwrap();
    let did: Did = did.parse().unwrap();

    let asset = cache.asset(&did).await.unwrap();
    assert_eq!(asset.ddo.metadata().unwrap().name(), Some("Rain"));
    assert_eq!(asset.state, Some(AssetState::ACTIVE));
    assert_eq!(asset.nft.as_ref().unwrap().owner, PUBLISHER);
    assert_eq!(
        (asset.datatokens[0].token.address, asset.orders),
        (token, Some(1))
    );
    assert_eq!(
        asset.newer_version.as_ref().unwrap().status,
        IndexVerdict::Rejected
    );
    assert_eq!(json!(asset), stack.cached(did.as_str()).await);

    let sum = json!({"sum": {"field": "stats.orders"}});
    let results = cache
        .assets(&json!({"aggs": {"orders": sum}}))
        .await
        .unwrap();
    assert_eq!((results.total, results.assets), (1, vec![asset]));
    assert_eq!(results.aggregations["orders"]["value"], 1.0);

    let id = AssetId::try_from(&did).unwrap();
    let tx = serde_json::from_value(rejected).unwrap();
    for lookup in [Lookup::Did(id), Lookup::Contract(token), Lookup::Tx(tx)] {
        let status = cache.asset_status(lookup).await.unwrap();
        let verdicts: Vec<_> = status
            .versions
            .iter()
            .map(|version| version.status)
            .collect();
        assert_eq!(verdicts, [IndexVerdict::Indexed, IndexVerdict::Rejected]);
        assert_eq!(
            (status.served_version, status.document.tx_id),
            (Some(1), Some(tx))
        );
        assert_eq!(json!(status), stack.status(&format!("did={did}")).await);
    }
    let status = cache.asset_status(Lookup::Contract(empty)).await.unwrap();
    assert_eq!(status.document.status, IndexVerdict::Empty);
    let error = cache
        .asset(&did_of(empty).parse().unwrap())
        .await
        .unwrap_err();
    assert!(error.kind() == ErrorKind::NotFound && error.to_string().contains("no document yet"));

    let health = cache.chain_health().await.unwrap();
    let indexed = health.chains[&CHAIN_ID].progress.as_ref().unwrap().indexed;
    assert_eq!(
        (health.status, indexed),
        (HealthStatus::Ok, Some(stack.anvil.head().await))
    );
}

#[tokio::test]
async fn a_server_that_is_no_cache_is_an_error() {
    let other = Stub::start(Router::new().fallback(async || r#"{"hello": "world"}"#)).await;
    let cache = Cache::new(&other.url).unwrap();
    let errors = [
        cache
            .asset(&did_of(PUBLISHER).parse().unwrap())
            .await
            .unwrap_err(),
        cache.assets(&json!({})).await.unwrap_err(),
        cache
            .asset_status(Lookup::Contract(PUBLISHER))
            .await
            .unwrap_err(),
        cache.chain_health().await.unwrap_err(),
    ];
    for error in errors {
        assert!(
            error.to_string().contains("is not a metadata cache's"),
            "{error}"
        );
    }
}

/// Every `$ref` in a value.
fn references(value: &Value) -> Vec<&str> {
    match value {
        Value::Array(items) => items.iter().flat_map(references).collect(),
        Value::Object(members) => {
            let own = members.get("$ref").and_then(Value::as_str);
            members.values().flat_map(references).chain(own).collect()
        }
        _ => Vec::new(),
    }
}

#[tokio::test]
async fn openapi_defines_every_type_that_it_names() {
    let server = ddokit_testkit::Cli::new(crate::BINARY).serve("serve").await;
    let description = get(&format!("{}/openapi.json", server.url)).await.json();
    let references = references(&description);
    assert!(references.contains(&"#/components/schemas/CachedAsset"));
    // A key in JSON is text, even if it is a chain's id.
    assert!(
        !description
            .to_string()
            .contains(r#""propertyNames":{"type":"integer""#)
    );
    for reference in references {
        assert!(
            description.pointer(&reference[1..]).is_some(),
            "{reference}"
        );
    }
}

/// A cache whose root names this software, and whose one asset is `reply`.
async fn serving(software: &'static str, reply: Value) -> (Stub, Cache) {
    let hit = json!({"_id": did_of(PUBLISHER), "_source": reply});
    let hits = json!({"hits": {"total": {"value": 1}, "hits": [hit]}});
    let answer = async move |uri: axum::http::Uri| match uri.path() {
        "/" => json!({"software": software}).to_string(),
        "/api/aquarius/assets/query" => hits.to_string(),
        _ => reply.to_string(),
    };
    let stub = Stub::start(Router::new().fallback(answer)).await;
    let cache = Cache::new(&stub.url).unwrap();
    (stub, cache)
}

#[tokio::test]
async fn a_caches_own_fields_beat_those_that_a_publisher_wrote() {
    let did = did_of(PUBLISHER).parse().unwrap();
    let stats = json!({"datatokenAddress": STRANGER, "orders": 5});
    let reply = json!({
        "id": did,
        "nft": {"state": 1},
        "stats": {"orders": 1},
        "indexedMetadata": {"nft": {"state": 5}, "stats": [stats, stats]},
    });
    for (software, number) in [("Aquarius", 1), ("Ocean-Node", 5)] {
        let (_stub, cache) = serving(software, reply.clone()).await;
        let asset = cache.asset(&did).await.unwrap();
        assert_eq!(
            (asset.state, asset.orders),
            (Some(AssetState(number)), Some(number.into()))
        );
    }
}

#[tokio::test]
async fn aquariuss_stub_without_an_id_is_an_asset() {
    let (_stub, cache) = serving("Aquarius", json!({"nft": {"state": 3}})).await;
    let did = did_of(PUBLISHER);
    let asset = cache.asset(&did.parse().unwrap()).await.unwrap();
    assert_eq!(
        (asset.ddo.id(), asset.state),
        (Some(&*did), Some(AssetState::REVOKED))
    );
    assert_eq!(cache.assets(&json!({})).await.unwrap().assets, [asset]);
}
