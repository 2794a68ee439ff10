//! `search`, `list` and `status`: questions to the cache at `--provider`, or else to the local
//! database.

mod list;
mod ocean_node;
mod page;
mod search;
mod status;

use ddokit_client::Cache;
use ddokit_indexer::report;
use ddokit_store::{Store, cache::Hit};
use serde_json::Value;

use self::page::Page;
pub(crate) use self::{list::List, search::Search, status::Status};
use crate::{context::Context, failure::bad_input};

enum Source {
    Remote(Cache),
    Local(Store),
}

impl Source {
    /// `request` gives the search as JSON, with this prefix before the fields that a cache adds.
    async fn search(
        &self,
        search: &ddokit_query::Search,
        request: impl Fn(&str) -> Value,
    ) -> eyre::Result<Page> {
        match self {
            Self::Remote(cache) => match cache.ocean_node().await {
                Some(node) => ocean_node::search(node, &request(ocean_node::PREFIX), search).await,
                None if search.includes_earlier => {
                    Page::of_reply(cache.clone().all_generations().search(&request("")).await?)
                }
                None => Page::of_reply(cache.search(&request("")).await?),
            },
            Self::Local(store) => {
                let hits = store.search(search).await?;
                let asset = |hit: &Hit| Ok(report::raw_reply(&hit.reply)?.get().parse()?);
                Ok(Page {
                    total: hits.total,
                    assets: hits.page.iter().map(asset).collect::<eyre::Result<_>>()?,
                })
            }
        }
    }

    async fn of(context: &Context) -> eyre::Result<Self> {
        let database = context.database();
        match context.provider() {
            Some(url) => Ok(Self::Remote(Cache::new(url)?)),
            None if crate::local::exists(database) => Ok(Self::Local(Store::open(database).await?)),
            None => Err(bad_input(
                "there is no cache to ask; give a server's URL with --provider, or its database \
                 with --database",
            )),
        }
    }
}
