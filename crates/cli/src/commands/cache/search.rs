//! `search`: a page of a cache's assets.

use clap::Args;
use ddokit_client::AssetState;
use ddokit_query::{Search as Request, V4};
use serde_json::json;

use super::Source;
use crate::{context::Context, failure::bad_input};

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
    /// Only assets of this generation of did:op [default: all]
    #[arg(long, value_parser = ["v4", "v3", "oep7"])]
    generation: Option<String>,
    /// Hits a page
    #[arg(long, default_value_t = 20)]
    limit: u16,
    /// Which page
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    page: u16,
}

impl Search {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let from = u64::from(self.page - 1) * u64::from(self.limit);
        // Other caches have only v4, and no such field.
        let includes_earlier = self.generation.as_deref() != Some(V4);
        let generation = self.generation.as_ref().filter(|_| includes_earlier);
        let request = |prefix: &str| {
            let state_field = format!("{prefix}nft.state");
            let filters = [
                ("metadata.type", json!(self.kind)),
                ("metadata.tags.keyword", json!(self.tag)),
                ("generation", json!(generation)),
                (&*state_field, json!(self.state)),
            ];
            Request::request(&self.text.join(" "), filters, from, self.limit.into())
        };
        let mut search = Request::parse(&request("")).map_err(bad_input)?;
        search.includes_earlier |= includes_earlier;
        let page = Source::of(context).await?.search(&search, request).await?;
        context.output.result(&json!(page), page.text(from))
    }
}
