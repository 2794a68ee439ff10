//! A search's result as Aquarius gives it.

use ddokit_query::{Aggregation, Field, Scalar, Search};
use ddokit_store::cache::{Figure, Hits};
use serde_json::{Value, json};

/// Hits in the form of Elasticsearch's reply. It is text, so that the stored replies need no parsing.
pub fn elasticsearch_reply(search: &Search, hits: &Hits) -> String {
    let hit = |(did, score, reply): &(String, f64, String)| {
        format!(r#"{{"_index":"op_ddo","_id":{},"_score":{},"_source":{reply}}}"#, json!(did), json!(score))
    };
    let list = hits.page.iter().map(hit).collect::<Vec<_>>().join(",");
    let best = json!(hits.page.iter().map(|(_, score, _)| *score).reduce(f64::max));
    let figures: Value = search
        .aggregations
        .iter()
        .zip(&hits.figures)
        .map(|((name, asked), figure)| (name, figure_json(asked, figure)))
        .collect();
    let figures = if hits.figures.is_empty() { String::new() } else { format!(r#","aggregations":{figures}"#) };
    format!(
        r#"{{"timed_out":false,"hits":{{"total":{{"value":{},"relation":"eq"}},"max_score":{best},"hits":[{list}]}}{figures}}}"#,
        hits.total
    )
}

fn figure_json(asked: &Aggregation, figure: &Figure) -> Value {
    let (Aggregation::Terms { field, sums: names, .. }, Figure::Buckets(buckets, others)) = (asked, figure) else {
        return json!({"value": if let Figure::Sum(sum) = figure { *sum } else { 0.0 }});
    };
    let buckets = buckets.iter().map(|bucket| {
        let key = match &bucket.key {
            Scalar::Text(text) => json!(text),
            Scalar::Number(number) => json!(if Field::is_time(*field) { number * 1000 } else { *number }),
        };
        let sums = names.iter().zip(&bucket.sums).map(|((name, _), sum)| (name.as_str(), json!({"value": sum})));
        sums.chain([("key", key), ("doc_count", bucket.count.into())]).collect::<Value>()
    });
    json!({"doc_count_error_upper_bound": 0, "sum_other_doc_count": others, "buckets": buckets.collect::<Value>()})
}
