//! `search` and `status`: questions to the cache at `--provider`, or else to the local database.

mod ocean_node;
mod page;
mod search;
mod status;

use ddokit_client::Cache;
use ddokit_store::Store;

pub(crate) use self::{search::Search, status::Status};
use crate::{context::Context, failure::bad_input};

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
                "there is no cache to ask; give a server's URL with --provider, or its database \
                 with --database",
            )),
        }
    }
}
