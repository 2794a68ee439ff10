//! `list`: an account's assets, as a cache has them.

use alloy_primitives::Address;
use clap::Args;
use ddokit_client::cache::CachedAsset;
use ddokit_ddo::{model::Metadata, parse_address};
use ddokit_query::{MAX_WINDOW, Search};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Source;
use crate::{
    context::Context,
    description::price_in_a_draft,
    failure::bad_input,
    output::{csv, text_cell, titled_table},
};

const PAGE_SIZE: u64 = 250;
const COLUMNS: [&str; 8] = [
    "did", "name", "state", "price", "symbol", "token", "orders", "updated",
];

#[derive(Args)]
pub(crate) struct List {
    /// Whose assets [default: the key's account]
    #[arg(value_name = "ADDRESS", value_parser = parse_address)]
    owner: Option<Address>,
    /// Print CSV, for a spreadsheet
    #[arg(long)]
    csv: bool,
}

impl List {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        if self.csv && context.output.json {
            return Err(bad_input("give --csv or --json, and not both"));
        }
        let owner = match self.owner {
            Some(owner) => owner,
            None => context.wallet().await?.address(),
        };
        let source = Source::of(context).await?;
        context.await_cache().await;
        let assets = assets_of(&source, owner).await?;
        let text = if self.csv {
            csv(&COLUMNS, assets.iter().map(record))?
        } else if assets.is_empty() {
            format!("the cache has no v4 asset of {owner}")
        } else {
            titled_table(
                ["DID", "NAME", "STATE", "PRICE", "ORDERS"],
                assets.iter().map(row),
            )
        };
        context
            .output
            .result(&assets.iter().map(to_json).collect(), text)
    }
}

/// Oldest first, whatever their state.
async fn assets_of(source: &Source, owner: Address) -> eyre::Result<Vec<CachedAsset>> {
    let mut assets = Vec::new();
    for from in (0..MAX_WINDOW).step_by(PAGE_SIZE as usize) {
        let request = |prefix: &str| {
            let states: Vec<u8> = (0..=u8::MAX).collect();
            let filter = json!([
                {"term": {format!("{prefix}nft.owner"): owner.to_string()}},
                {"terms": {format!("{prefix}nft.state"): states}},
            ]);
            let sort = json!([{"nft.created": "asc"}, {"id": "asc"}]);
            json!({"query": {"bool": {"filter": filter}}, "sort": sort, "from": from, "size": PAGE_SIZE})
        };
        let page = source
            .search(&Search::parse(&request(""))?, request)
            .await?;
        let is_last = (page.assets.len() as u64) < PAGE_SIZE;
        assets.extend(
            page.assets
                .iter()
                .filter_map(|it| CachedAsset::deserialize(it).ok()),
        );
        if is_last {
            return Ok(assets);
        }
    }
    tracing::warn!("only the first {MAX_WINDOW} assets are listed");
    Ok(assets)
}

fn name(asset: &CachedAsset) -> Option<&str> {
    asset.ddo.metadata().and_then(Metadata::name)
}

/// The amount, the symbol and the token.
fn price(asset: &CachedAsset) -> [String; 3] {
    let Some(offer) = asset.main_offer() else {
        return Default::default();
    };
    match offer.price.token() {
        Some(token) => [
            offer.price.amount(),
            offer.symbol.clone().unwrap_or_default(),
            token.to_string(),
        ],
        None => ["free", "", ""].map(str::to_owned),
    }
}

fn record(asset: &CachedAsset) -> Vec<String> {
    let [amount, symbol, token] = price(asset);
    vec![
        asset.ddo.id().unwrap_or_default().to_owned(),
        text_cell(name(asset).unwrap_or_default()),
        asset.state.unwrap_or_default().to_string(),
        amount,
        text_cell(&symbol),
        token,
        asset.orders.unwrap_or(0).to_string(),
        asset
            .event
            .as_ref()
            .map(|it| it.datetime.to_string())
            .unwrap_or_default(),
    ]
}

fn row(asset: &CachedAsset) -> Vec<String> {
    let price = match price(asset) {
        [amount, ..] if amount.is_empty() => "not on offer".to_owned(),
        [amount, symbol, token] if symbol.is_empty() => format!("{amount} {token}"),
        [amount, symbol, _] => format!("{amount} {symbol}"),
    };
    vec![
        asset.ddo.id().unwrap_or_default().to_owned(),
        format!("{:.40}", name(asset).unwrap_or_default()),
        asset.state.unwrap_or_default().to_string(),
        price,
        asset.orders.unwrap_or(0).to_string(),
    ]
}

fn to_json(asset: &CachedAsset) -> Value {
    let offer = asset.main_offer();
    json!({
        "did": asset.ddo.id(),
        "name": name(asset),
        "state": asset.state,
        "price": offer.map(|offer| price_in_a_draft(offer.price)),
        "symbol": offer.and_then(|offer| offer.symbol.as_ref()),
        "orders": asset.orders,
        "updated": asset.event.as_ref().map(|event| event.datetime),
    })
}
