//! Publishes weather stations with an alloy signer, follows them through a reorg, and reads one
//! back into a struct of its own.
//!
//! Start `anvil`, then `cargo run`. `ETH_RPC_URL` names an anvil that is not on port 8545.

mod anvil;

use std::{env, time::Duration};

use alloy_signer_local::PrivateKeySigner;
use ddokit_client::{
    Chain, Draft, Encoding, Factory, Fees, Publisher, Resolver, Sender, StreamExt,
    events::{Event, EventKind, EventStream, Events, Notification},
    serde_json::{self, json},
};
use eyre::{OptionExt, Result, WrapErr, bail};
use serde::Deserialize;

use crate::anvil::Anvil;

#[derive(Debug, Deserialize)]
struct Station {
    // This would fail to parse if a dependency turned on serde_json's `arbitrary_precision`.
    #[serde(flatten)]
    position: Position,
}

#[derive(Debug, Deserialize)]
struct Position {
    lat: f64,
}

#[tokio::main]
async fn main() -> Result<()> {
    let rpc_url = env::var("ETH_RPC_URL").unwrap_or("http://127.0.0.1:8545".into());
    let anvil = Anvil::new(&rpc_url);
    let chain = Chain::connect(&rpc_url).await?;

    // Any alloy signer will do, such as a Ledger's or a KMS's.
    let signer = PrivateKeySigner::random();
    let account = signer.address();
    anvil.fund(account).await?;
    let sender = Sender::with_signer(&chain, signer, Fees::default());
    let factory = Factory::deploy(&sender).await?;
    let publisher = Publisher::new(factory.clone(), sender).encoding(Encoding::PLAIN);
    let resolver = Resolver::new().factory(factory.clone());

    // Publish, and resolve what was published.
    let berlin = publisher.publish(&draft("Berlin", 52.5)?).await?;
    let asset = resolver.asset(&berlin.did).await?;
    assert_eq!(asset.nft.owner, account);
    println!("{account} published {}", berlin.did);

    // The stream begins with the past, and then follows new blocks.
    let query = Events::new().factory(factory).owner(account).follow();
    let mut stream = query.stream().await?;
    let first = next_event(&mut stream).await?;
    assert_eq!(first.kind, EventKind::MetadataCreated);
    assert_eq!(first.did, berlin.did);

    let snapshot = anvil.snapshot().await?;
    let oslo = publisher.publish(&draft("Oslo", 59.9)?).await?;
    let undone = next_event(&mut stream).await?;
    assert_eq!(undone.did, oslo.did);

    // A reorg: the chain drops Oslo's block, and has Lisbon in its place.
    anvil.revert(snapshot).await?;
    let lisbon = publisher.publish(&draft("Lisbon", 38.7)?).await?;
    let from_block = undone.block;
    assert_eq!(next(&mut stream).await?, Notification::Reorg { from_block });
    assert_eq!(next_event(&mut stream).await?.did, lisbon.did);
    println!("From block {from_block} on, Lisbon replaced Oslo");

    // The program's own part of the document is `{"lat": 52.5}`.
    let own_part = &asset.ddo.as_json()["metadata"]["additionalInformation"];
    let station: Station = serde_json::from_str(&own_part.to_string())?;
    assert_eq!(station.position.lat, 52.5);
    println!("Berlin is {station:?}");
    Ok(())
}

fn draft(city: &str, lat: f64) -> Result<Draft> {
    let document = json!({
        "version": "4.5.0",
        "metadata": {
            "type": "dataset",
            "name": format!("Rainfall in {city}"),
            "description": "One row for each day.",
            "author": "Example publisher",
            "license": "CC0-1.0",
            "additionalInformation": { "lat": lat }
        }
    });
    Ok(Draft::parse(&serde_json::to_vec(&document)?)?)
}

async fn next(stream: &mut EventStream) -> Result<Notification> {
    let item = tokio::time::timeout(Duration::from_secs(30), stream.next())
        .await
        .wrap_err("no notification came")?;
    Ok(item.ok_or_eyre("the stream ended")??)
}

async fn next_event(stream: &mut EventStream) -> Result<Event> {
    match next(stream).await? {
        Notification::Event(event) => Ok(*event),
        other => bail!("expected an event, not {other:?}"),
    }
}
