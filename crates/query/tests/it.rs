//! What the parser refuses. What queries mean is tested against both databases, in the store.
#![allow(clippy::unwrap_used)]

use ddokit_query::{Clause, Search};
use serde_json::{Value, json};

fn refusal(request: Value) -> String {
    Search::parse(&request).unwrap_err().to_string()
}

#[test]
fn what_is_outside_the_subset_is_named() {
    for (request, expected) in [
        (
            json!({"query": {"bool": {"must": [{"match_all": {}}, {"script": {}}]}}}),
            "query.bool.must[1].script: this clause is not supported",
        ),
        (
            json!({"query": {"match": {"metadata.name": {"query": "a", "fuzziness": 1}}}}),
            "query.match.metadata.name.fuzziness: this option is not supported",
        ),
        (
            json!({"query": {"term": {"secret": 1}}}),
            "query.term.secret: the field secret cannot be used here",
        ),
        (
            json!({"query": {"term": {"chainId": "one"}}}),
            "query.term.chainId: is not a value that this field can have",
        ),
        (
            json!({"query": {"range": {"event.datetime": {"gt": "now-1d"}}}}),
            "query.range.event.datetime.gt: is not a value that this field can have",
        ),
        (
            json!({"query": {"query_string": {"query": "rain~2"}}}),
            "query.query_string.query: ~ is not supported; escape it with a backslash",
        ),
        (
            json!({"query": {"query_string": {"query": "(rain"}}}),
            "query.query_string.query: has a ( that is not closed",
        ),
        (
            json!({"suggest": {}}),
            "suggest: this option is not supported",
        ),
        (
            json!({"aggs": {"a": {"avg": {}}}}),
            "aggs.a.avg: this option is not supported",
        ),
        (
            json!({"sort": {"metadata.tags": "asc"}}),
            "sort.metadata.tags: a list cannot be sorted by",
        ),
        (
            json!({"index": "order"}),
            "index: only the op_ddo_ indexes exist here, as one",
        ),
    ] {
        assert_eq!(refusal(request), expected);
    }
}

#[test]
fn each_limit_is_named() {
    let text = |text: String| json!({"query": {"query_string": {"query": text}}});
    let nested = (0..16).fold(
        json!({"match_all": {}}),
        |inner, _| json!({"bool": {"must": inner}}),
    );
    for (request, words) in [
        (json!({"query": nested}), "16 deep"),
        (text("(".repeat(4000)), "16 deep"),
        (text("a ".repeat(65)), "64 words"),
        (text("a".repeat(4097)), "4096 bytes"),
        (
            json!({"query": {"bool": {"must": vec![json!({"match_all": {}}); 256]}}}),
            "256 clauses",
        ),
        (
            json!({"query": {"terms": {"chainId": vec![1; 4097]}}}),
            "4096 values",
        ),
        (json!({"from": 9995, "size": 6}), "past hit 10000"),
    ] {
        assert!(refusal(request).contains(words), "{words}");
    }
}

#[test]
fn minimum_should_match_is_counted_as_elasticsearch_documents_it() {
    for (rule, clauses, expected) in [
        ("3", 5, 3),
        ("-2", 5, 3),
        ("75%", 5, 3),
        ("-25%", 5, 4),
        ("3<90%", 3, 3),
        ("3<90%", 10, 9),
        ("2<-25% 9<-3", 12, 9),
        ("9", 2, 2),
    ] {
        let request = json!({
            "query": {
                "bool": {
                    "should": vec![json!({"match_all": {}}); clauses],
                    "minimum_should_match": rule,
                },
            },
        });
        assert!(
            matches!(Search::parse(&request).unwrap().query, Clause::Bool { minimum, .. } if minimum == expected),
            "{rule}"
        );
    }
}

#[test]
fn ocean_node_counts_pages_from_one() {
    let window = |request: Value| {
        Search::parse_paged(&request)
            .map(|search| (search.from, search.size))
            .unwrap()
    };
    assert_eq!(
        [
            window(json!({})),
            window(json!({"from": 1})),
            window(json!({"from": 3, "size": 20}))
        ],
        [(0, 100), (0, 100), (40, 20)]
    );
}

#[test]
fn the_words_of_any_document_fit_in_the_mebibyte_that_postgres_holds() {
    // Each syllable decomposes into three letters of three bytes.
    let text = format!("{} ", "한".repeat(26)).repeat(10_000);
    assert!((1 << 18..1 << 20).contains(
        &ddokit_query::index_words([(ddokit_query::TextField::Description, &*text)]).len()
    ));
}
