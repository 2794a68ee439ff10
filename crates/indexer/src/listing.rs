//! An asset as it is served and searched.

use std::collections::HashMap;

use alloy_primitives::Address;
use ddokit_ddo::{Asset, Ddo, Event, cache::CachedAsset, earlier::Document};
use ddokit_query::{Field, Scalar};
use ddokit_store::cache::{Listing, Status};
use serde::Serialize;

use crate::{
    Purgatory,
    history::{History, NftHistory, Subject},
    judge::Served,
    search_fields,
};

/// What is served in place of a deprecated or revoked asset's document.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Stub {
    id: String,
    version: &'static str,
    chain_id: u64,
    nft_address: String,
}

/// `None` while there is no document to serve and no state that explains why.
pub(crate) fn listing(
    history: &History,
    served: Option<Served>,
    orders: &HashMap<Address, u64>,
    purgatory: &Purgatory,
) -> Option<Listing> {
    let Served { index, ddo, .. } = served.or_else(|| stub(history))?;
    let version = &history.versions[index];
    let event = |contract| Event {
        tx: version.tx,
        block: version.event.block,
        from: version.by,
        contract,
        datetime: version.time,
    };
    let purgatory_reason = purgatory.reason(
        &history.did().as_str().to_ascii_lowercase(),
        version.publisher,
    );
    let (mut cached, values, words) = match &history.subject {
        Subject::Nft(subject) => {
            let asset = Asset {
                ddo,
                nft: subject.nft.clone(),
                datatokens: subject.datatokens.clone(),
                event: event(subject.nft.address),
            };
            of_nft(asset, subject, orders, purgatory_reason)
        }
        Subject::Earlier(subject) => {
            let listed =
                Document::of_ddo(&ddo).listing(subject.id, history.chain_id, subject.owner);
            let event = event(subject.contract);
            let values =
                search_fields::earlier_values(&listed, subject, &event, purgatory_reason.is_some());
            let words = search_fields::earlier_words(&listed, subject.owner);
            (
                CachedAsset::earlier(listed, event, purgatory_reason),
                values,
                words,
            )
        }
    };
    let newest = history.versions.len() - 1;
    cached.newer_version = (index < newest).then(|| history.version_status(newest));
    Some(Listing {
        reply: serde_json::to_string(&cached).expect("an asset is JSON"),
        publisher: version.publisher,
        purgatory_reason: cached.purgatory.reason.unwrap_or_default(),
        values,
        words,
    })
}

/// The reply, its fields' values and its words.
fn of_nft(
    asset: Asset,
    subject: &NftHistory,
    orders: &HashMap<Address, u64>,
    purgatory_reason: Option<String>,
) -> (CachedAsset, Vec<(Field, Scalar)>, String) {
    let mut values =
        search_fields::values(&asset, orders.values().sum(), purgatory_reason.is_some());
    let words = search_fields::words(&asset);
    let mut cached = CachedAsset::new(asset, orders, purgatory_reason);
    for entry in &mut cached.datatokens {
        entry.offers = subject.offers.of(entry.token.address);
    }
    values.extend(search_fields::prices(&cached));
    (cached, values, words)
}

/// A stub for the newest version, if the state hides a document that this cache would admit.
fn stub(history: &History) -> Option<Served> {
    let is_admitted = history
        .versions
        .iter()
        .any(|version| version.verdict.status != Status::Excluded);
    if history.state().shows_document() || !is_admitted {
        return None;
    }
    let stub = Stub {
        id: history.did().to_string(),
        // ddo-js recognises a stub by this version.
        version: "deprecated",
        chain_id: history.chain_id,
        nft_address: history.nft()?.nft.address.to_string(),
    };
    let ddo = Ddo::parse(&serde_json::to_vec(&stub).ok()?).ok()?;
    Some(Served {
        index: history.versions.len() - 1,
        ddo,
        is_newly_decrypted: false,
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::{
        Rules,
        fixtures::{Logs, Memory, NFT, OWNER, STRANGER, TOKEN, document, rules},
    };

    fn listed(rules: &Rules, logs: &Logs) -> Option<Listing> {
        Memory::default().fold(rules, logs).assets.remove(0).listing
    }

    fn reply(logs: &Logs) -> Value {
        listed(&rules(), logs).unwrap().reply.parse().unwrap()
    }

    #[test]
    fn the_reply_has_aquariuss_fields_and_ocean_nodes() {
        let reply = reply(
            &Logs::new()
                .plain(&document("Rain"))
                .order(TOKEN)
                .order(TOKEN),
        );
        let tx = format!("0x{:064x}", 2);
        let event = json!({
            "tx": tx, "block": 2, "from": OWNER.to_string(), "contract": NFT.to_string(),
            "datetime": "2023-11-14T22:13:22Z",
        });
        assert_eq!(reply["event"], event);
        assert_eq!(
            reply["stats"],
            json!({"orders": 2, "allocated": 0, "price": {}})
        );
        assert_eq!(reply["purgatory"], json!({"state": false}));
        assert_eq!(reply["datatokens"][0]["serviceId"], "0");

        let indexed = &reply["indexedMetadata"];
        assert_eq!(indexed["nft"], reply["nft"]);
        assert_eq!(indexed["event"]["txid"], tx);
        assert_eq!(indexed["event"]["datetime"], "2023-11-14T22:13:22.000Z");
        let stats = json!([{
            "datatokenAddress": TOKEN.to_string(), "name": "Datatoken", "symbol": "DT",
            "serviceId": "0", "orders": 2, "prices": [],
        }]);
        assert_eq!(indexed["stats"], stats);
    }

    #[test]
    fn a_publisher_cannot_forge_the_added_fields_or_claim_a_foreign_token() {
        let mut forged = ddokit_testkit::document(NFT, STRANGER, "Rain");
        forged["stats"] = json!({"orders": 1000});
        let text = listed(&rules(), &Logs::new().plain(&forged)).unwrap().reply;
        assert!(!text.contains("1000"), "{text}");
        assert_eq!(text.parse::<Value>().unwrap()["datatokens"], json!([]));
    }

    #[test]
    fn a_newer_version_that_is_not_served_is_pointed_out() {
        let reply = reply(&Logs::new().plain(&document("Rain")).plain(&json!({})));
        let newer = &reply["indexedMetadata"]["newerVersion"];
        assert_eq!(
            (&newer["version"], &newer["status"]),
            (&json!(2), &json!("rejected"))
        );
    }

    #[test]
    fn a_revoked_asset_is_a_stub_unless_it_had_no_document_that_is_allowed() {
        let revoked = Logs::new().plain(&document("Rain")).state(3);
        let listing = listed(&rules(), &revoked).unwrap();
        assert!(!listing.reply.contains("Rain") && !listing.words.contains("rain"));
        assert!(listing.values.contains(&(Field::State, Scalar::Number(3))));
        assert_eq!(reply(&revoked)["version"], "deprecated");

        assert!(listed(&rules(), &Logs::new().state(3)).is_none());
        assert!(
            listed(
                &Rules {
                    publishers: vec![STRANGER],
                    ..rules()
                },
                &revoked
            )
            .is_none()
        );
    }
}
