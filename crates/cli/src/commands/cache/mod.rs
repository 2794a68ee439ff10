//! `search` and `status`: questions to the cache at `--provider`, or else to the local database.

mod ocean_node;

use clap::Args;
use ddokit_client::{AssetState, Cache, ErrorKind};
use ddokit_ddo::{InvalidAddress, parse_address};
use ddokit_did::{core::entries, json::text};
use ddokit_indexer::report::{self, Subject};
use ddokit_query::Search as Request;
use ddokit_store::Store;
use serde_json::{Value, json};

use crate::{
    context::Context,
    failure::bad_input,
    output::{table, titled_table},
};

/// As ocean-node has it. Our own server takes either name, and Aquarius only the short one.
const STATE_FIELD: &str = "indexedMetadata.nft.state";

#[derive(Args)]
pub(crate) struct Search {
    /// Words, all of which must occur; also "phrases", rain*, OR, field:value and, in a quoted query, -word [default: everything]
    text: Vec<String>,
    /// Only assets of this type, such as dataset
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// Only assets with this tag
    #[arg(long)]
    tag: Option<String>,
    /// Only assets in this state [default: all but deprecated, revoked and unlisted]
    #[arg(long)]
    state: Option<AssetState>,
    /// Hits a page
    #[arg(long, default_value_t = 20)]
    limit: u16,
    /// Which page
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    page: u16,
}

#[derive(Args)]
pub(crate) struct Status {
    /// A DID, an NFT's address or a transaction hash [default: how far each chain is indexed]
    #[arg(value_parser = subject)]
    subject: Option<Subject>,
}

fn subject(text: &str) -> Result<Subject, String> {
    Subject::parse(text).ok_or_else(|| match parse_address(text) {
        Err(error @ InvalidAddress::Checksum) => error.to_string(),
        _ => "expected a 64-digit did:op, an address or a transaction hash".to_owned(),
    })
}

enum Source {
    Remote(Cache),
    Local(Store),
}

impl Source {
    async fn of(context: &Context) -> eyre::Result<Self> {
        let database = context.database();
        match context.provider() {
            Some(url) => Ok(Self::Remote(Cache::new(url)?)),
            None if crate::local::exists(database) => Ok(Self::Local(Store::open(database).await?)),
            None => Err(bad_input(
                "there is no cache to ask; give a server's URL with --provider, or its database with --database",
            )),
        }
    }
}

impl Search {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let from = u64::from(self.page - 1) * u64::from(self.limit);
        let request = |state_field| {
            let filters = [
                ("metadata.type", json!(self.kind)),
                ("metadata.tags.keyword", json!(self.tag)),
                (state_field, json!(self.state)),
            ];
            Request::request(&self.text.join(" "), filters, from, self.limit.into())
        };
        let search = Request::parse(&request("nft.state")).map_err(bad_input)?;
        let (total, assets) = match Source::of(context).await? {
            Source::Remote(cache) => match cache.ocean_node().await {
                Some(node) => ocean_node::search(node, &request(STATE_FIELD), &search).await?,
                None => hits(&cache.search(&request("nft.state")).await?),
            },
            Source::Local(store) => {
                hits(&serde_json::from_str(&report::elasticsearch_reply(&search, &store.search(&search).await?))?)
            }
        };
        let row = |asset: &Value| {
            let about = |key: &str| format!("{:.40}", text(&asset["metadata"][key]));
            vec![text(&asset["id"]), about("type"), about("name"), about("author"), orders(asset).to_string()]
        };
        let rows = titled_table(["DID", "TYPE", "NAME", "AUTHOR", "ORDERS"], assets.iter().map(row));
        let text = if assets.is_empty() {
            if total == 0 { "no hits".to_owned() } else { format!("no hits on this page, of {total}") }
        } else {
            format!("{rows}\n{} to {} of {total}", from + 1, from + assets.len() as u64)
        };
        context.output.result(&json!({"total": total, "assets": assets}), text)
    }
}

/// The total and the assets of Elasticsearch's reply.
fn hits(reply: &Value) -> (u64, Vec<Value>) {
    let assets = entries(&reply["hits"]["hits"]).iter().map(|hit| hit["_source"].clone()).collect();
    (reply["hits"]["total"]["value"].as_u64().unwrap_or(0), assets)
}

/// ocean-node counts them for each datatoken.
fn orders(asset: &Value) -> u64 {
    let each = entries(&asset["indexedMetadata"]["stats"]).iter().filter_map(|stats| stats["orders"].as_u64());
    asset["stats"]["orders"].as_u64().unwrap_or_else(|| each.fold(0, u64::saturating_add))
}

impl Status {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let status = match (Source::of(context).await?, self.subject) {
            (Source::Remote(cache), None) => match cache.ocean_node().await {
                Some(node) => node.health().await?,
                None => cache.health().await?,
            },
            (Source::Local(store), None) => report::health(&store, None).await?,
            (Source::Remote(cache), Some(subject)) => {
                let (name, value) = subject.parameter();
                let node = cache.ocean_node().await;
                let ask = async || match node {
                    Some(node) => node.status(name, &value).await,
                    None => cache.status(name, &value).await,
                };
                let mut status = ask().await;
                // What was published a moment ago shows at the server's next look at the chain.
                for pause in [250, 500, 1500] {
                    if status.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
                        tokio::time::sleep(std::time::Duration::from_millis(pause)).await;
                        status = ask().await;
                    }
                }
                status?
            }
            (Source::Local(store), Some(subject)) => report::status(&store, subject)
                .await?
                .map_err(|reason| ddokit_client::Failure::new(ErrorKind::NotFound, reason))?,
        };
        let text = match self.subject {
            None => chains(&status),
            Some(_) => std::iter::once(&status)
                .chain(entries(&status["others"]))
                .map(verdicts)
                .collect::<Vec<_>>()
                .join("\n\n"),
        };
        context.output.result(&status, text)
    }
}

fn chains(health: &Value) -> String {
    let row = |(id, chain): (&String, &Value)| {
        std::iter::once(id.clone()).chain(["head", "indexed", "lag", "error"].map(|key| text(&chain[key]))).collect()
    };
    titled_table(
        ["CHAIN", "HEAD", "INDEXED", "LAG", "TROUBLE"],
        health["chains"].as_object().into_iter().flatten().map(row),
    )
}

fn verdicts(status: &Value) -> String {
    let state = status["state"].as_u64().map(|state| format!("{}; ", AssetState(state as u8))).unwrap_or_default();
    let served = match (status["servedVersion"].as_u64(), status["servedTxId"].as_str()) {
        (Some(number), _) => format!("version {number} is served"),
        (None, Some(tx)) => format!("the version of {tx} is served"),
        (None, None) => "no version is served".to_owned(),
    };
    let summary = table([
        vec![text(&status["did"]), format!("{state}{served}")],
        vec![text(&status["status"]), text(&status["error"])],
    ]);
    // ocean-node lists none.
    if status.get("versions").is_none() {
        return summary;
    }
    let rows = entries(&status["versions"])
        .iter()
        .map(|version| ["version", "block", "txId", "status", "error"].map(|key| text(&version[key])).to_vec());
    format!("{summary}\n{}", titled_table(["VERSION", "BLOCK", "TRANSACTION", "VERDICT", "REASON"], rows))
}
