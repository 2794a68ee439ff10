//! A search's result as Aquarius gives it.

use ddokit_ddo::cache::{Hit, HitList, SearchReply, Total};
use ddokit_query::{Aggregation, Field, Scalar, Search};
use ddokit_store::{
    Error,
    cache::{self, AggregationResult, Hits},
};
use serde::Serialize;
use serde_json::{Map, Value, json, value::RawValue};

use super::raw_reply;

/// The name of Aquarius's index.
const INDEX: &str = "op_ddo";

#[derive(Serialize)]
struct Sum {
    value: f64,
}

#[derive(Serialize)]
struct Terms {
    doc_count_error_upper_bound: u64,
    sum_other_doc_count: u64,
    buckets: Vec<Bucket>,
}

#[derive(Serialize)]
struct Bucket {
    /// Each nested sum, under the name that the request gave it.
    #[serde(flatten)]
    sums: Map<String, Value>,
    key: Value,
    doc_count: u64,
}

/// Hits in the form of Elasticsearch's reply.
pub fn elasticsearch_reply<'a>(
    search: &Search,
    hits: &'a Hits,
) -> Result<SearchReply<&'a RawValue>, Error> {
    let hit = |hit: &'a cache::Hit| {
        let source = raw_reply(&hit.reply)?;
        Ok(Hit {
            index: INDEX.to_owned(),
            id: hit.did.clone(),
            score: hit.score,
            source,
        })
    };
    let list = HitList {
        total: Total {
            value: hits.total,
            relation: "eq".to_owned(),
        },
        max_score: hits.page.iter().map(|hit| hit.score).reduce(f64::max),
        hits: hits.page.iter().map(hit).collect::<Result<_, Error>>()?,
    };
    let results = search.aggregations.iter().zip(&hits.aggregations);
    let aggregations =
        results.map(|((name, asked), result)| (name.clone(), aggregation(asked, result)));
    Ok(SearchReply {
        timed_out: false,
        hits: list,
        aggregations: aggregations.collect(),
    })
}

fn aggregation(asked: &Aggregation, result: &AggregationResult) -> Value {
    match (asked, result) {
        (Aggregation::Terms { field, sums, .. }, AggregationResult::Terms { buckets, others }) => {
            json!(Terms {
                doc_count_error_upper_bound: 0,
                sum_other_doc_count: *others,
                buckets: buckets
                    .iter()
                    .map(|found| bucket(*field, sums, found))
                    .collect(),
            })
        }
        (_, AggregationResult::Sum(value)) => json!(Sum { value: *value }),
        (Aggregation::Sum(_), AggregationResult::Terms { .. }) => json!(Sum { value: 0.0 }),
    }
}

fn bucket(field: Field, asked_sums: &[(String, Field)], found: &cache::Bucket) -> Bucket {
    let key = match &found.key {
        Scalar::Text(text) => json!(text),
        Scalar::Number(seconds) if field.is_time() => json!(seconds * 1000),
        Scalar::Number(number) => json!(number),
    };
    let sums = asked_sums.iter().zip(&found.sums);
    let sums = sums.map(|((name, _), value)| (name.clone(), json!(Sum { value: *value })));
    Bucket {
        sums: sums.collect(),
        key,
        doc_count: found.count,
    }
}
