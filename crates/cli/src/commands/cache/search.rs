//! `search`: a page of a cache's assets.

use clap::Args;
use ddokit_client::{AssetState, cache::CachedAsset};
use ddokit_ddo::{cache::SearchReply, model::Metadata};
use ddokit_query::Search as Request;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Source, ocean_node};
use crate::{context::Context, failure::bad_input, output::titled_table};

/// As ocean-node has it. Our own server takes either name, and Aquarius only the short one.
pub(super) const STATE_FIELD: &str = "indexedMetadata.nft.state";

#[derive(Args)]
pub(crate) struct Search {
    /// Words, all of which must occur; also "phrases", rain*, OR, field:value and, in a quoted
    /// query, -word [default: everything]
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

/// What `--json` prints. Each asset is the cache's own JSON, with any fields that ddokit lacks.
#[derive(Serialize)]
pub(super) struct Page {
    pub(super) total: u64,
    pub(super) assets: Vec<Value>,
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
        let page = match Source::of(context).await? {
            Source::Remote(cache) => match cache.ocean_node().await {
                Some(node) => ocean_node::search(node, &request(STATE_FIELD), &search).await?,
                None => Page::of_reply(cache.search(&request("nft.state")).await?)?,
            },
            Source::Local(store) => {
                let hits = store.search(&search).await?;
                let reply = ddokit_indexer::report::elasticsearch_reply(&search, &hits)?;
                Page::of_reply(serde_json::to_value(reply)?)?
            }
        };
        context.output.result(&json!(page), page.text(from))
    }
}

impl Page {
    fn of_reply(reply: Value) -> eyre::Result<Self> {
        let reply = SearchReply::<Value>::deserialize(reply)
            .map_err(|_| eyre::eyre!("the cache's answer is not a search result"))?;
        let assets = reply.hits.hits.into_iter().map(|hit| hit.source).collect();
        Ok(Self {
            total: reply.hits.total.value,
            assets,
        })
    }

    /// `from` is the number of hits on earlier pages.
    fn text(&self, from: u64) -> String {
        match (self.assets.len() as u64, self.total) {
            (0, 0) => "no hits".to_owned(),
            (0, total) => format!("no hits on this page, of {total}"),
            (count, total) => {
                let assets = self
                    .assets
                    .iter()
                    .filter_map(|json| CachedAsset::deserialize(json).ok());
                let rows =
                    titled_table(["DID", "TYPE", "NAME", "AUTHOR", "ORDERS"], assets.map(row));
                format!("{rows}\n{} to {} of {total}", from + 1, from + count)
            }
        }
    }
}

fn row(asset: CachedAsset) -> Vec<String> {
    let metadata = asset.ddo.metadata();
    let short = |text: Option<&str>| format!("{:.40}", text.unwrap_or_default());
    vec![
        asset.ddo.id().unwrap_or_default().to_owned(),
        short(metadata.and_then(Metadata::kind)),
        short(metadata.and_then(Metadata::name)),
        short(metadata.and_then(Metadata::author)),
        asset.orders.unwrap_or(0).to_string(),
    ]
}
