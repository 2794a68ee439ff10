//! Reading the replies of each kind of cache.

use alloy_primitives::B256;
use ddokit_ddo::{
    AssetState,
    cache::{AssetStatus, CachedAsset, Health, HealthStatus, IndexVerdict},
};
use ddokit_testkit::vectors;
use serde_json::{Value, json};

use crate::{DID_ON_CHAIN_1, NFT, ddo, document, pointers};

const TX: B256 = B256::repeat_byte(7);

fn parse(reply: &Value) -> CachedAsset {
    CachedAsset::parse(reply.to_string().as_bytes()).unwrap()
}

fn nft() -> Value {
    json!({
        "address": NFT, "name": "N", "symbol": "S", "state": 4, "tokenURI": "", "owner": NFT,
        "created": "2024-01-01T00:00:00",
    })
}

fn from_aquarius() -> Value {
    let mut reply = document();
    reply["nft"] = nft();
    reply["datatokens"] = json!([{"address": NFT, "name": "T", "symbol": "DT", "serviceId": "0"}]);
    reply["event"] = json!({
        "tx": TX, "block": 9, "from": NFT, "contract": NFT, "datetime": "2024-01-02T03:04:05",
    });
    reply["stats"] = json!({"allocated": 0.25, "orders": 3, "price": {"value": 2.5}});
    reply["purgatory"] = json!({"state": true, "reason": "spam"});
    reply
}

fn from_ocean_node() -> Value {
    let mut reply = document();
    let price = json!({"type": "fixedrate", "price": "2.5"});
    reply["indexedMetadata"] = json!({
        "nft": nft(),
        "event": {
            "txid": TX, "block": 9, "from": NFT, "contract": NFT,
            "datetime": "2024-01-02T03:04:05.000Z",
        },
        "stats": [{
            "datatokenAddress": NFT, "name": "T", "symbol": "DT", "serviceId": "0", "orders": 3,
            "prices": [price],
        }],
        "purgatory": {"state": true},
    });
    reply
}

#[test]
fn aquarius_and_ocean_node_give_the_same_asset() {
    for reply in [from_aquarius(), from_ocean_node()] {
        let asset = parse(&reply);
        assert_eq!(asset.ddo, ddo(&document()));
        assert_eq!(asset.state, Some(AssetState::ORDERING_PAUSED));
        assert_eq!(asset.orders, Some(3));
        assert!(asset.purgatory.state);
        assert_eq!(asset.datatokens[0].token.symbol, "DT");
        assert_eq!(asset.datatokens[0].service_id.as_deref(), Some("0"));
        assert_eq!(
            asset.nft.unwrap().created.unwrap().as_second(),
            1_704_067_200
        );
        let event = asset.event.unwrap();
        assert_eq!((event.tx, event.datetime.as_second()), (TX, 1_704_164_645));
    }
}

#[test]
fn what_a_cache_does_not_know_is_none() {
    let mut reply = from_aquarius();
    reply["stats"]["orders"] = json!(-1);
    assert_eq!(parse(&reply).orders, None);

    let stub = parse(&json!({"id": DID_ON_CHAIN_1, "indexedMetadata": {"nft": {"state": 3}}}));
    assert_eq!(
        (stub.state, stub.nft, stub.event),
        (Some(AssetState::REVOKED), None, None)
    );
    for not_an_asset in ["[]", "null", r#"{"error": "no"}"#, r#"{"id": 7}"#, ""] {
        CachedAsset::parse(not_an_asset.as_bytes()).unwrap_err();
    }
}

#[test]
fn a_wrong_type_in_any_added_field_loses_only_that_field() {
    for reply in [from_aquarius(), from_ocean_node()] {
        let published = pointers(&document());
        for pointer in pointers(&reply)
            .into_iter()
            .filter(|pointer| !published.contains(pointer))
        {
            for wrong in [json!(null), json!(-1.5), json!("x"), json!([[]]), json!({})] {
                let mut reply = reply.clone();
                *reply.pointer_mut(&pointer).unwrap() = wrong;
                assert_eq!(parse(&reply).ddo, ddo(&document()), "{pointer}");
            }
        }
    }
}

#[test]
fn an_asset_keeps_every_digit_and_may_outgrow_a_document() {
    let long = "123456789012345678901234567890.5";
    let mut reply = from_ocean_node();
    reply["metadata"]["additionalInformation"] = json!({"size": "LONG"});
    reply["indexedMetadata"]["nft"]["tokenURI"] = "x".repeat(2 << 20).into();
    let text = reply.to_string().replace("\"LONG\"", long);

    let asset = CachedAsset::parse(text.as_bytes()).unwrap();
    let written = serde_json::to_string(&asset).unwrap();
    assert!(written.contains(&format!("\"size\":{long}")));
    assert_eq!(CachedAsset::parse(written.as_bytes()).unwrap(), asset);
}

#[test]
fn aquariuss_verdict_is_read_in_its_own_spelling() {
    let reply = json!({
        "did": DID_ON_CHAIN_1, "nft": NFT, "chain_id": 1, "tx_id": TX, "valid": false,
        "error": "no name",
    });
    let status = serde_json::from_value::<AssetStatus>(reply)
        .unwrap()
        .normalized();
    assert_eq!(
        (status.chain_id, status.document.tx_id),
        (Some(1), Some(TX))
    );
    assert_eq!(
        (status.document.status, &*status.document.error),
        (IndexVerdict::Rejected, "no name")
    );
}

#[test]
fn a_later_servers_words_do_not_break_this_client() {
    let reply = json!({"did": DID_ON_CHAIN_1, "chainId": 1, "status": "appealed", "score": 0.5});
    let status = serde_json::from_value::<AssetStatus>(reply)
        .unwrap()
        .normalized();
    assert_eq!(status.document.status, IndexVerdict::Unknown);

    let reply = json!({"status": "asleep", "chains": {"1": {"error": "not begun", "load": 0.5}}});
    let health: Health = serde_json::from_value(reply).unwrap();
    assert_eq!(
        (health.status, &health.chains[&1].progress),
        (HealthStatus::Degraded, &None)
    );
}

#[test]
#[ignore = "needs DDOKIT_VECTORS"]
fn real_caches_replies_are_read_whole() {
    let mut with_an_nft = 0;
    for (name, bytes) in vectors("ddo", "v4") {
        let reply: Value = serde_json::from_slice(&bytes).unwrap();
        let added = reply.get("indexedMetadata").unwrap_or(&reply);
        let asset = CachedAsset::parse(&bytes).unwrap();
        assert_eq!(json!(asset.state), added["nft"]["state"], "{name}");
        if name.contains("node-indexed") || name.contains("market-dataset") {
            assert_eq!(
                asset.nft.unwrap().owner.to_string(),
                added["nft"]["owner"],
                "{name}"
            );
            assert_eq!(
                asset.event.unwrap().block,
                added["event"]["block"],
                "{name}"
            );
            with_an_nft += 1;
        }
    }
    assert_eq!(with_an_nft, 2);
}
