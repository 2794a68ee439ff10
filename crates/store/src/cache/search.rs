//! Answering a search: a page of hits, their number, and aggregations.

use std::{collections::HashMap, time::Instant};

use ddokit_query::{Aggregation, BucketOrder, Field, Scalar, Search, SortKey};

use super::{
    AssetKey,
    assets::{Storage, no_value, storage},
    translate::Translation,
};
use crate::{
    Error, Store,
    db::{SEARCH_TIMEOUT, Sql},
};

const MAX_PAGE_BYTES: usize = 32 << 20;
// Few enough that a page which is too large is noticed before it is in memory.
const REPLIES_AT_ONCE: usize = 32;

/// A search's result.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hits {
    /// How many assets match.
    pub total: u64,
    /// Those on the page that was asked for.
    pub page: Vec<Hit>,
    /// One for each of the search's aggregations.
    pub aggregations: Vec<AggregationResult>,
}

/// An asset that matches.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// Its DID.
    pub did: String,
    /// How well it matches.
    pub score: f64,
    /// Its JSON.
    pub reply: String,
}

/// A hit whose reply is not read yet.
struct Match {
    key: AssetKey,
    did: String,
    score: f64,
    /// How many assets match in all, if the query is scored.
    total: u64,
}

/// An aggregation's result.
#[derive(Clone, Debug, PartialEq)]
pub enum AggregationResult {
    /// A sum.
    Sum(f64),
    /// The hits, grouped by a field's value.
    Terms {
        /// The groups that were asked for.
        buckets: Vec<Bucket>,
        /// How many hits are in the groups that were left out.
        others: u64,
    },
}

/// The hits that share a value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bucket {
    /// The value.
    pub key: Scalar,
    /// How many they are.
    pub count: u64,
    /// The nested sums.
    pub sums: Vec<f64>,
}

#[doc(hidden)]
impl Store {
    /// Runs a search. Equal hits come newest first; among equal scores, shorter names come before
    /// that.
    pub async fn search(&self, search: &Search) -> Result<Hits, Error> {
        let query = Translation::new(self.db.dialect(), &search.query);
        let deadline = Instant::now() + SEARCH_TIMEOUT;
        let matches = self.matches(query.clone(), search, deadline).await?;

        let found = matches.len() as u64;
        let is_last_page = found < search.size && (found > 0 || search.from == 0);
        let total = match matches.first() {
            _ if is_last_page => search.from + found,
            Some(first) if query.score.is_some() => first.total,
            _ => self.count(query.clone(), deadline).await?,
        };
        let page = self.with_replies(&matches).await?;

        let mut aggregations = Vec::new();
        for (_, aggregation) in &search.aggregations {
            aggregations.push(self.aggregate(query.clone(), aggregation, deadline).await?);
        }
        Ok(Hits {
            total,
            page,
            aggregations,
        })
    }

    async fn matches(
        &self,
        query: Translation,
        search: &Search,
        deadline: Instant,
    ) -> Result<Vec<Match>, Error> {
        if search.size == 0 {
            return Ok(Vec::new());
        }
        self.db
            .search("assets", page(query, search), deadline)
            .await?
            .map(|row| {
                Ok(Match {
                    key: row.get("id")?,
                    did: row.get("did")?,
                    score: row.get("score")?,
                    total: row.get("total")?,
                })
            })
    }

    async fn count(&self, query: Translation, deadline: Instant) -> Result<u64, Error> {
        let select = format!(
            "SELECT COUNT(*) AS total FROM assets a WHERE {}",
            query.condition
        );
        self.db
            .search("assets", query.finish(&select), deadline)
            .await?
            .single("total")
    }

    async fn with_replies(&self, matches: &[Match]) -> Result<Vec<Hit>, Error> {
        let mut hits = Vec::new();
        let mut bytes = 0;
        for matches in matches.chunks(REPLIES_AT_ONCE) {
            let keys: Vec<_> = matches.iter().map(|found| found.key).collect();
            let selects =
                Sql::in_lists("SELECT id, reply FROM replies WHERE id IN ({})", &[], &keys);
            let rows = self.db.query_all("replies", selects).await?;
            let replies = rows.map(|row| Ok((row.get("id")?, row.get("reply")?)))?;
            let mut replies: HashMap<AssetKey, String> = replies.into_iter().collect();
            bytes += replies.values().map(String::len).sum::<usize>();
            if bytes > MAX_PAGE_BYTES {
                return Err(Error::Limit(
                    "the page would be larger than 32 MiB; ask for fewer hits",
                ));
            }
            for found in matches {
                // An asset that a reorg has just removed has no reply any more.
                if let Some(reply) = replies.remove(&found.key).filter(|reply| !reply.is_empty()) {
                    hits.push(Hit {
                        did: found.did.clone(),
                        score: found.score,
                        reply,
                    });
                }
            }
        }
        Ok(hits)
    }

    async fn aggregate(
        &self,
        mut query: Translation,
        aggregation: &Aggregation,
        deadline: Instant,
    ) -> Result<AggregationResult, Error> {
        let condition = query.condition.clone();
        let (field, size, order, descending, sums) = match aggregation {
            Aggregation::Terms {
                field,
                size,
                order,
                descending,
                sums,
            } => (*field, size, order, descending, sums),
            Aggregation::Sum(field) => {
                let select = format!(
                    "SELECT {} AS total FROM assets a WHERE {condition}",
                    sum(*field)
                );
                let rows = self
                    .db
                    .search("assets", query.finish(&select), deadline)
                    .await?;
                return Ok(AggregationResult::Sum(rows.single("total")?));
            }
        };
        let (key, join) = match storage(field) {
            Storage::Column(name) => (format!("a.{name}"), String::new()),
            Storage::Terms(name) => (
                "t.value".to_owned(),
                format!("JOIN asset_terms t ON t.id = a.id AND t.field = '{name}'"),
            ),
            Storage::Nowhere => {
                return Ok(AggregationResult::Terms {
                    buckets: Vec::new(),
                    others: 0,
                });
            }
        };
        let sum_name = |index: usize| format!("sum{index}");
        let sort_column = match order {
            BucketOrder::Key => "bucket".to_owned(),
            BucketOrder::Count => "hits".to_owned(),
            BucketOrder::Sum(index) => sum_name(*index),
        };
        let absent = query.bind(no_value(field));
        let sum_columns: String = (sums.iter().enumerate())
            .map(|(index, (_, field))| format!(", {} AS {}", sum(*field), sum_name(index)))
            .collect();
        let select = format!(
            "SELECT {key} AS bucket, COUNT(*) AS hits,
                 CAST(SUM(COUNT(*)) OVER () AS BIGINT) AS total{sum_columns}
             FROM assets a {join} WHERE {condition} AND {key} <> {absent}
             GROUP BY 1 ORDER BY {sort_column} {}, bucket LIMIT {size}",
            direction(*descending),
        );

        let mut total: u64 = 0;
        let rows = self
            .db
            .search("assets", query.finish(&select), deadline)
            .await?;
        let buckets = rows.map(|row| {
            total = row.get("total")?;
            let key = if field.is_number() || field.is_time() {
                Scalar::Number(row.get("bucket")?)
            } else {
                Scalar::Text(row.get("bucket")?)
            };
            let count = row.get("hits")?;
            let sums = (0..sums.len()).map(|index| row.get(&sum_name(index)));
            Ok(Bucket {
                key,
                count,
                sums: sums.collect::<Result<_, _>>()?,
            })
        })?;
        let others = total - buckets.iter().map(|bucket| bucket.count).sum::<u64>();
        Ok(AggregationResult::Terms { buckets, others })
    }
}

fn page(mut query: Translation, search: &Search) -> Sql {
    let scored = query.score.is_some();
    let mut keys = Vec::new();
    for (key, descending) in &search.sort {
        match key {
            SortKey::Score if scored => {
                keys.push(format!("score {}, length(a.name)", direction(*descending)))
            }
            SortKey::Score => {}
            SortKey::Field(field) => {
                if let Storage::Column(name) = storage(*field) {
                    // Assets without a value come last either way.
                    keys.push(format!(
                        "NULLIF(a.{name}, {}) {} NULLS LAST",
                        query.bind(no_value(*field)),
                        direction(*descending)
                    ));
                }
            }
        }
    }
    keys.push("a.time DESC, a.did".to_owned());
    // Counting here saves a text search its second run; a plain count is faster without it.
    let (score, total) = query
        .score
        .as_deref()
        .map_or(("1.0", "0"), |score| (score, "COUNT(*) OVER ()"));
    let select = format!(
        "SELECT a.id, a.did, CAST({score} AS DOUBLE PRECISION) AS score, {total} AS total
         FROM assets a WHERE {} ORDER BY {} LIMIT {} OFFSET {}",
        query.condition,
        keys.join(", "),
        search.size,
        search.from,
    );
    query.finish(&select)
}

fn sum(field: Field) -> String {
    let column = if let Storage::Column(name) = storage(field) {
        format!("a.{name}")
    } else {
        "0".to_owned()
    };
    format!("COALESCE(SUM(CAST({column} AS DOUBLE PRECISION)), 0.0)")
}

fn direction(descending: bool) -> &'static str {
    if descending { "DESC" } else { "ASC" }
}
