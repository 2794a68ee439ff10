//! Searching the cached assets.
//!
//! Each process keeps an index of its own, which it derives from the store and brings up to date
//! before it answers. tantivy stores the index. The clauses are evaluated here, on its postings and
//! columns, because its own phrases and scores mean something else than those of the cache's API.

mod aggregate;
mod budget;
mod builder;
mod folder;
mod index;
mod matches;
mod order;
mod page;
mod phrase;
mod postings;
mod schema;
mod snapshot;
mod text;
mod vocabulary;

use std::sync::Arc;

use ddokit_query::Search;

pub(crate) use self::index::SearchIndex;
pub use self::{
    aggregate::{AggregationResult, Bucket},
    page::{Hit, Match},
};
use self::{budget::Budget, snapshot::Snapshot};
use crate::{Error, Store};

const MAX_PAGE_BYTES: u64 = 32 << 20;

/// A search's result, with a [`Hit`] or only a [`Match`] for each asset on the page.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hits<T = Hit> {
    /// How many assets match.
    pub total: u64,
    /// Those on the page that was asked for.
    pub page: Vec<T>,
    /// One for each of the search's aggregations.
    pub aggregations: Vec<AggregationResult>,
}

#[doc(hidden)]
impl Store {
    /// Runs a search, and reads the page's assets.
    pub async fn search(&self, search: &Search) -> Result<Hits, Error> {
        self.read_page(self.find(search).await?).await
    }

    /// Runs a search. Equal hits come newest first; among equal scores, shorter names come before
    /// that.
    ///
    /// A search first gets a small budget. Only if it needs more does it start again, in turn with
    /// the other slow ones. So slow searches keep no quick one waiting.
    pub async fn find(&self, search: &Search) -> Result<Hits<Match>, Error> {
        let snapshot = self.current_snapshot().await?;
        let search = Arc::new(search.clone());
        let job = |budget: fn() -> Budget| {
            let snapshot = snapshot.clone();
            let search = search.clone();
            move || snapshot.find(&search, &mut budget())
        };
        let found = match self.search.quick.run(job(Budget::quick)).await {
            Err(Error::Limit(_)) => self.search.slow.run(job(Budget::slow)).await?,
            outcome => outcome?,
        };
        if found.page_bytes() > MAX_PAGE_BYTES {
            return Err(Error::Limit(
                "the page would be larger than 32 MiB; ask for fewer hits",
            ));
        }
        Ok(found)
    }
}

impl Snapshot {
    fn find(&self, search: &Search, budget: &mut Budget) -> Result<Hits<Match>, Error> {
        let mut matches = self.matches(&search.query, budget)?;
        if search.query.includes_hidden_assets() {
            matches.assets.intersect_with(&self.live);
        } else {
            matches.assets.intersect_with(&self.searchable);
        }
        if !search.includes_earlier {
            matches.assets.difference_with(&self.earlier);
        }
        let mut aggregations = Vec::new();
        for (_, aggregation) in &search.aggregations {
            aggregations.push(self.aggregate(&matches.assets, aggregation, budget)?);
        }
        Ok(Hits {
            total: matches.assets.count_ones(..) as u64,
            page: self.page(&matches, search, budget)?,
            aggregations,
        })
    }
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::Database(format!("its search index cannot be used: {error}"))
}
