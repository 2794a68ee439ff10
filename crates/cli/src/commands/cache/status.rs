//! `status`: how far each chain is indexed, or what became of an asset's documents.
//!
//! With `--json`, a server's answer is printed as it came, with any fields that ddokit lacks.

use std::time::Duration;

use clap::Args;
use ddokit_client::{
    Cache, ErrorKind, Failure,
    cache::{AssetStatus, ChainHealth, Health, Lookup, VersionStatus},
};
use ddokit_ddo::{InvalidAddress, parse_address};
use ddokit_indexer::report::{self, Found};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Source;
use crate::{
    context::Context,
    output::{table, titled_table},
};

/// What was published a moment ago shows only after the server's next look at the chain.
const RETRY_PAUSES_MS: [u64; 3] = [250, 500, 1500];

#[derive(Args)]
pub(crate) struct Status {
    /// A DID, an NFT's address or a transaction hash [default: how far each chain is indexed]
    #[arg(value_parser = subject)]
    subject: Option<Lookup>,
}

fn subject(text: &str) -> Result<Lookup, String> {
    Lookup::parse(text).ok_or_else(|| match parse_address(text) {
        Err(error @ InvalidAddress::Checksum) => error.to_string(),
        _ => "expected a did:op, an address or a transaction hash".to_owned(),
    })
}

impl Status {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let source = Source::of(context).await?;
        let unexpected = |_| eyre::eyre!("the cache's answer is not a status");
        let Some(lookup) = self.subject else {
            let json = health(source).await?;
            let health = Health::deserialize(&json).map_err(unexpected)?;
            return context.output.result(&json, chains(&health));
        };
        let json = match source {
            Source::Remote(cache) => remote_status(&cache, lookup).await?,
            Source::Local(store) => match report::status(&store, lookup).await? {
                Found::Asset(status) => json!(status),
                Found::Nothing { reason } => {
                    return Err(Failure::new(ErrorKind::NotFound, reason).into());
                }
            },
        };
        let status = AssetStatus::deserialize(&json)
            .map_err(unexpected)?
            .normalized();
        let assets: Vec<_> = [&status]
            .into_iter()
            .chain(&status.others)
            .map(verdicts)
            .collect();
        context.output.result(&json, assets.join("\n\n"))
    }
}

async fn health(source: Source) -> eyre::Result<Value> {
    Ok(match source {
        Source::Local(store) => json!(report::health(&store, None).await?),
        Source::Remote(cache) => match cache.ocean_node().await {
            Some(node) => json!(node.health().await?),
            None => cache.health().await?,
        },
    })
}

async fn remote_status(cache: &Cache, lookup: Lookup) -> Result<Value, ddokit_client::Error> {
    let (by, value) = lookup.parameter();
    let node = cache.ocean_node().await;
    let ask = async || match node {
        Some(node) => node.status(lookup).await.map(|status| json!(status)),
        None => cache.clone().all_generations().status(by, &value).await,
    };
    for pause in RETRY_PAUSES_MS {
        match ask().await {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                tokio::time::sleep(Duration::from_millis(pause)).await
            }
            answer => return answer,
        }
    }
    ask().await
}

fn chains(health: &Health) -> String {
    let row = |(id, chain): (&u64, &ChainHealth)| {
        let progress = chain.progress.clone().unwrap_or_default();
        vec![
            id.to_string(),
            cell(progress.head),
            cell(progress.indexed),
            cell(progress.lag),
            cell(chain.error.as_ref()),
        ]
    };
    titled_table(
        ["CHAIN", "HEAD", "INDEXED", "LAG", "TROUBLE"],
        health.chains.iter().map(row),
    )
}

fn verdicts(status: &AssetStatus) -> String {
    let generation = status
        .generation
        .map(|generation| format!("{generation}; "));
    let state = cell(
        status
            .state
            .map(|state| format!("{state}; "))
            .or(generation),
    );
    let served = match (status.served_version, status.served_tx_id) {
        (Some(number), _) => format!("version {number} is served"),
        (None, Some(tx)) => format!("the version of {tx} is served"),
        (None, None) => "no version is served".to_owned(),
    };
    let summary = table([
        vec![status.did.to_string(), format!("{state}{served}")],
        vec![
            status.document.status.to_string(),
            status.document.error.clone(),
        ],
    ]);
    if status.versions.is_empty() {
        return summary;
    }
    let row = |version: &VersionStatus| {
        vec![
            cell(version.version),
            cell(version.block),
            cell(version.tx_id),
            version.status.to_string(),
            version.error.clone(),
        ]
    };
    let titles = ["VERSION", "BLOCK", "TRANSACTION", "VERDICT", "REASON"];
    format!(
        "{summary}\n{}",
        titled_table(titles, status.versions.iter().map(row))
    )
}

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}
