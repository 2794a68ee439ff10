//! An asset as it is served: one reply that Aquarius's clients and ocean-node's can both read.

use std::collections::HashMap;

use alloy_primitives::Address;
use ddokit_ddo::{Asset, Ddo, Event};
use ddokit_query::{Field, Scalar, TextField, index_words};
use ddokit_store::cache::{Listing, Status};
use serde_json::{Value, json};

use crate::{Purgatory, history::History, report::version_json};

/// `None` while there is no document to serve and no state that explains why.
pub(crate) fn listing(
    history: &History,
    served: Option<(usize, Ddo)>,
    orders: &HashMap<Address, u64>,
    purgatory: &Purgatory,
) -> Option<Listing> {
    let (did, newest) = (history.id().to_string(), history.versions.len().checked_sub(1)?);
    let (index, ddo) = match served {
        Some(served) => served,
        None if history.nft.state.shows_document() => return None,
        None if history.versions.iter().all(|version| version.verdict.status == Status::Excluded) => return None,
        // The version by which ddo-js knows a stub.
        None => {
            let stub = json!({"id": did, "version": "deprecated", "chainId": history.chain_id, "nftAddress": history.nft.address.to_string()});
            (newest, Ddo::parse(stub.to_string().as_bytes()).ok()?)
        }
    };
    let version = &history.versions[index];
    let event = Event {
        tx: version.tx,
        block: version.block,
        from: version.write.by,
        contract: history.nft.address,
        datetime: version.write.time,
    };
    let asset = Asset { ddo, nft: history.nft.clone(), datatokens: history.datatokens.clone(), event };
    let (total, purgatory_reason) = (orders.values().sum::<u64>(), purgatory.reason(&did, version.publisher));

    let mut reply = asset.to_json();
    reply["purgatory"] = if purgatory_reason.is_empty() {
        json!({"state": false})
    } else {
        json!({"state": true, "reason": purgatory_reason})
    };
    reply["stats"] = json!({"orders": total});
    reply["indexedMetadata"] = indexed_metadata(&asset, &reply, orders);
    if index < newest {
        reply["indexedMetadata"]["newerVersion"] = version_json(history, newest);
    }
    let values = values(&asset, total, !purgatory_reason.is_empty());
    Some(Listing {
        reply: reply.to_string(),
        publisher: version.publisher,
        purgatory_reason,
        values,
        words: words(&asset),
    })
}

fn indexed_metadata(asset: &Asset, reply: &Value, orders: &HashMap<Address, u64>) -> Value {
    let stats = reply["datatokens"].as_array().into_iter().flatten().map(|token| {
        let address = token["address"].as_str().and_then(|address| address.parse::<Address>().ok()).unwrap_or_default();
        let orders = orders.get(&address).copied().unwrap_or(0);
        json!({"datatokenAddress": token["address"], "name": token["name"], "symbol": token["symbol"], "serviceId": token["serviceId"], "orders": orders, "prices": []})
    });
    let event = &reply["event"];
    json!({
        "nft": reply["nft"],
        "event": {"txid": event["tx"], "block": event["block"], "from": event["from"], "contract": event["contract"], "datetime": format!("{:.3}", asset.event.datetime)},
        "stats": stats.collect::<Value>(),
        "purgatory": reply["purgatory"],
    })
}

fn values(asset: &Asset, orders: u64, in_purgatory: bool) -> Vec<(Field, Scalar)> {
    let Asset { ddo, nft, event, .. } = asset;
    let (metadata, services) = (ddo.metadata(), ddo.services().unwrap_or_default());
    let numbers = [
        (Field::ChainId, ddo.chain_id().unwrap_or(0) as i64),
        (Field::State, nft.state.0.into()),
        (Field::NftCreated, nft.created.unwrap_or_default().as_second()),
        (Field::Block, event.block as i64),
        (Field::Time, event.datetime.as_second()),
        (Field::Purgatory, in_purgatory.into()),
        (Field::Orders, orders as i64),
    ];
    let addresses = [(Field::Nft, nft.address), (Field::Owner, nft.owner), (Field::From, event.from)];
    let addresses = addresses
        .into_iter()
        .chain(services.iter().filter_map(|service| Some((Field::Datatoken, service.datatoken_address()?))));
    let hex =
        addresses.map(|(field, address)| (field, format!("{address:#x}"))).chain([(Field::Tx, event.tx.to_string())]);

    let mut texts = vec![(Field::Did, ddo.id()), (Field::Version, ddo.version())];
    texts.extend(services.iter().map(|service| (Field::ServiceKind, service.kind())));
    if let Some(about) = metadata {
        texts.extend([
            (Field::Kind, about.kind()),
            (Field::Name, about.name()),
            (Field::Author, about.author()),
            (Field::License, about.license()),
        ]);
        texts.extend([(Field::Created, about.created()), (Field::Updated, about.updated())]);
        for (field, list) in [(Field::Tag, about.tags()), (Field::Category, about.categories())] {
            texts.extend(list.into_iter().flatten().take(256).map(|value| (field, Some(value))));
        }
    }
    let texts = texts.into_iter().filter_map(|(field, text)| Some((field, field.scalar(text?)?)));
    numbers
        .into_iter()
        .map(|(field, number)| (field, Scalar::Number(number)))
        .chain(hex.map(|(field, text)| (field, Scalar::Text(text))))
        .chain(texts)
        .collect()
}

fn words(asset: &Asset) -> String {
    let (about, owner) = (asset.ddo.metadata(), format!("{:#x}", asset.nft.owner));
    let tokens: Vec<_> =
        asset.datatokens.iter().take(64).map(|token| (format!("{:#x}", token.address), token)).collect();
    let mut texts = vec![(TextField::Did, asset.ddo.id()), (TextField::Owner, Some(&*owner))];
    texts.extend(
        about.into_iter().flat_map(|about| [(TextField::Name, about.name()), (TextField::Author, about.author())]),
    );
    texts.extend(about.and_then(|about| about.tags()).into_iter().flatten().map(|tag| (TextField::Tags, Some(tag))));
    for (address, token) in &tokens {
        texts.extend(
            [
                (TextField::DatatokenAddress, address),
                (TextField::DatatokenName, &token.name),
                (TextField::DatatokenSymbol, &token.symbol),
            ]
            .map(|(field, text)| (field, Some(&**text))),
        );
    }
    // Last, because the index takes only so many words.
    texts.push((TextField::Description, about.and_then(|about| about.description())));
    index_words(texts.into_iter().filter_map(|(field, text)| Some((field, text?))))
}
