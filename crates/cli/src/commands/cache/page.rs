//! One page of a search's hits, and how it is printed.

use ddokit_client::cache::CachedAsset;
use ddokit_ddo::{cache::SearchReply, model::Metadata};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::output::titled_table;

/// What `--json` prints. Each asset is the cache's own JSON, with any fields that ddokit lacks.
#[derive(Serialize)]
pub(super) struct Page {
    pub(super) total: u64,
    pub(super) assets: Vec<Value>,
}

impl Page {
    pub(super) fn of_reply(reply: Value) -> eyre::Result<Self> {
        let reply = SearchReply::<Value>::deserialize(reply)
            .map_err(|_| eyre::eyre!("the cache's answer is not a search result"))?;
        let assets = reply.hits.hits.into_iter().map(|hit| hit.source).collect();
        Ok(Self {
            total: reply.hits.total.value,
            assets,
        })
    }

    /// `from` is the number of hits on earlier pages.
    pub(super) fn text(&self, from: u64) -> String {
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
        match asset.generation() {
            Some(generation) => format!("- ({generation})"),
            None => asset.orders.unwrap_or(0).to_string(),
        },
    ]
}
