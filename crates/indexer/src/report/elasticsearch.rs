//! A search's result as Aquarius gives it.

use ddokit_ddo::cache::{Hit, HitList, SearchReply, Total};
use ddokit_query::{Aggregation, Field, Scalar, Search};
use ddokit_store::{
    Error,
    cache::{self, AggregationResult, Hits, Match},
};
use serde::Serialize;
use serde_json::{Map, Value, json};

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

/// One hit in the form of Elasticsearch's reply.
pub fn elasticsearch_hit(hit: &cache::Hit) -> Result<String, Error> {
    let hit = Hit {
        index: INDEX.to_owned(),
        id: hit.did.clone(),
        score: hit.score,
        source: raw_reply(&hit.reply)?,
    };
    Ok(serde_json::to_string(&hit).expect("a hit is JSON"))
}

/// The text of that reply before its hits, and after them.
pub fn elasticsearch_frame(search: &Search, hits: &Hits<Match>) -> [String; 2] {
    let list = HitList::<()> {
        total: Total {
            value: hits.total,
            relation: "eq".to_owned(),
        },
        max_score: hits.page.iter().map(|hit| hit.score).reduce(f64::max),
        hits: Vec::new(),
    };
    let results = search.aggregations.iter().zip(&hits.aggregations);
    let aggregations =
        results.map(|((name, asked), result)| (name.clone(), aggregation(asked, result)));
    let reply = SearchReply {
        timed_out: false,
        hits: list,
        aggregations: aggregations.collect(),
    };
    let mut start = serde_json::to_string(&reply).expect("a reply is JSON");
    // The aggregations, whose names are the client's, come after the hits.
    let hits_at = start.find("[]").expect("the reply has no hits yet") + 1;
    let end = start.split_off(hits_at);
    [start, end]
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
        (Aggregation::Sum(field), AggregationResult::Sum(value)) => sum(*field, *value),
        _ => json!(Sum { value: 0.0 }),
    }
}

fn sum(field: Field, stored: f64) -> Value {
    json!(Sum {
        value: stored / field.scale()
    })
}

fn bucket(field: Field, asked_sums: &[(String, Field)], found: &cache::Bucket) -> Bucket {
    let key = match &found.key {
        Scalar::Text(text) => json!(text),
        Scalar::Number(seconds) if field.is_time() => json!(seconds * 1000),
        Scalar::Number(number) if field == Field::Price => json!(*number as f64 / field.scale()),
        Scalar::Number(number) => json!(number),
    };
    let sums = asked_sums.iter().zip(&found.sums);
    let sums = sums.map(|((name, field), value)| (name.clone(), sum(*field, *value)));
    Bucket {
        sums: sums.collect(),
        key,
        doc_count: found.count,
    }
}
