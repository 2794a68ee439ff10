//! Answering a search: a page of hits, their number, and aggregations.

use std::{collections::HashMap, time::Instant};

use ddokit_query::{Aggregation, BucketOrder, Field, Scalar, Search, SortKey};

use super::{
    AssetKey,
    assets::{Place, no_value, place},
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
    /// The page: each hit's DID, score and JSON.
    pub page: Vec<(String, f64, String)>,
    /// One for each of the search's aggregations.
    pub figures: Vec<Figure>,
}

/// An aggregation's result.
#[derive(Clone, Debug, PartialEq)]
pub enum Figure {
    /// A sum.
    Sum(f64),
    /// The buckets, and how many hits are in those that were left out.
    Buckets(Vec<Bucket>, u64),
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
    /// Runs a search. Equal hits come newest first; among equal scores, shorter names come before that.
    pub async fn search(&self, search: &Search) -> Result<Hits, Error> {
        let (query, deadline) = (Translation::new(self.db.dialect(), &search.query), Instant::now() + SEARCH_TIMEOUT);
        let mut rows =
            if search.size == 0 { Vec::new() } else { self.db.search(page(query.clone(), search), deadline).await? };
        // A page that is not full tells the total by itself.
        let total = match rows.len() as u64 {
            found if found < search.size && (found > 0 || search.from == 0) => search.from + found,
            _ if query.score.is_some() && !rows.is_empty() => rows[0].count(3),
            _ => self
                .db
                .search(
                    query.clone().finish(&format!("SELECT COUNT(*) FROM assets a WHERE {}", query.condition)),
                    deadline,
                )
                .await?[0]
                .count(0),
        };

        let (mut page, mut bytes) = (Vec::new(), 0);
        for rows in rows.chunks_mut(REPLIES_AT_ONCE) {
            let keys: Vec<_> = rows.iter().map(|row| AssetKey(row.int(0))).collect();
            let replies =
                self.db.query_all(Sql::in_lists("SELECT id, reply FROM replies WHERE id IN ({})", &[], &keys)).await?;
            let mut replies: HashMap<_, _> = replies.into_iter().map(|mut row| (row.int(0), row.text(1))).collect();
            bytes += replies.values().map(String::len).sum::<usize>();
            if bytes > MAX_PAGE_BYTES {
                return Err(Error::Limit("the page would be larger than 32 MiB; ask for fewer hits"));
            }
            // A hit that a reorg has just removed has no reply any more.
            page.extend(rows.iter_mut().filter_map(|row| {
                Some((row.text(1), row.real(2), replies.remove(&row.int(0)).filter(|reply| !reply.is_empty())?))
            }));
        }

        let mut figures = Vec::new();
        for (_, aggregation) in &search.aggregations {
            figures.push(self.aggregate(query.clone(), aggregation, deadline).await?);
        }
        Ok(Hits { total, page, figures })
    }

    async fn aggregate(
        &self,
        mut query: Translation,
        aggregation: &Aggregation,
        deadline: Instant,
    ) -> Result<Figure, Error> {
        let condition = query.condition.clone();
        let (field, size, order, descending, sums) = match aggregation {
            Aggregation::Terms { field, size, order, descending, sums } => (*field, size, order, descending, sums),
            Aggregation::Sum(field) => {
                let select = query.finish(&format!("SELECT {} FROM assets a WHERE {condition}", sum(*field)));
                return Ok(Figure::Sum(self.db.search(select, deadline).await?[0].real(0)));
            }
        };
        let (key, join) = match place(field) {
            Place::Column(name) => (format!("a.{name}"), String::new()),
            Place::Terms(name) => {
                ("t.value".to_owned(), format!("JOIN asset_terms t ON t.id = a.id AND t.field = '{name}'"))
            }
            Place::Nowhere => return Ok(Figure::Buckets(Vec::new(), 0)),
        };
        let position = match order {
            BucketOrder::Key => 1,
            BucketOrder::Count => 2,
            BucketOrder::Sum(index) => 4 + index,
        };
        let (absent, columns) = (
            query.bind(no_value(field)),
            sums.iter().map(|(_, field)| format!(", {}", sum(*field))).collect::<String>(),
        );
        let select = format!(
            "SELECT {key}, COUNT(*), CAST(SUM(COUNT(*)) OVER () AS BIGINT){columns} FROM assets a {join} WHERE {condition} AND {key} <> {absent}
             GROUP BY 1 ORDER BY {position} {}, 1 LIMIT {size}",
            direction(*descending),
        );
        let rows = self.db.search(query.finish(&select), deadline).await?;
        let others = rows.first().map_or(0, |row| row.count(2)) - rows.iter().map(|row| row.count(1)).sum::<u64>();
        let buckets = rows.into_iter().map(|mut row| Bucket {
            key: if field.is_number() || field.is_time() {
                Scalar::Number(row.int(0))
            } else {
                Scalar::Text(row.text(0))
            },
            count: row.count(1),
            sums: (3..3 + sums.len()).map(|column| row.real(column)).collect(),
        });
        Ok(Figure::Buckets(buckets.collect(), others))
    }
}

fn page(mut query: Translation, search: &Search) -> Sql {
    let scored = query.score.is_some();
    let mut keys = Vec::new();
    for (key, descending) in &search.sort {
        match key {
            SortKey::Score if scored => keys.push(format!("3 {}, length(a.name)", direction(*descending))),
            SortKey::Score => {}
            SortKey::Field(field) => {
                if let Place::Column(name) = place(*field) {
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
    let (score, total) = query.score.as_deref().map_or(("1.0", "0"), |score| (score, "COUNT(*) OVER ()"));
    let select = format!(
        "SELECT a.id, a.did, CAST({score} AS DOUBLE PRECISION), {total} FROM assets a WHERE {} ORDER BY {} LIMIT {} OFFSET {}",
        query.condition,
        keys.join(", "),
        search.size,
        search.from,
    );
    query.finish(&select)
}

fn sum(field: Field) -> String {
    let column = if let Place::Column(name) = place(field) { format!("a.{name}") } else { "0".to_owned() };
    format!("COALESCE(SUM(CAST({column} AS DOUBLE PRECISION)), 0.0)")
}

fn direction(descending: bool) -> &'static str {
    if descending { "DESC" } else { "ASC" }
}
