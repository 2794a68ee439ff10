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
            "index: only the op_ddo_ indexes exist here, as one, and for ocean-node's route \"order\"",
        ),
    ] {
        assert_eq!(refusal(request), expected);
    }
}

#[test]
fn a_query_may_reach_each_limit_and_one_more_is_named() {
    fn text(text: String) -> Value {
        json!({"query": {"query_string": {"query": text}}})
    }
    fn nested(depth: usize) -> Value {
        let wrap = |inner, _| json!({"bool": {"must": inner}});
        json!({"query": (1..depth).fold(json!({"match_all": {}}), wrap)})
    }
    fn aggregations(count: usize) -> Value {
        let terms = |n: usize| (n.to_string(), json!({"terms": {"field": "nft.state"}}));
        json!({"aggs": Value::from_iter((0..count).map(terms))})
    }
    let check = |limit: usize, words: &str, request: fn(usize) -> Value| {
        Search::parse(&request(limit)).expect(words);
        assert!(refusal(request(limit + 1)).contains(words), "{words}");
    };
    check(16, "16 deep", nested);
    check(64, "64 words", |n| text("a ".repeat(n)));
    check(4096, "4096 bytes", |n| text("a".repeat(n)));
    check(
        256,
        "256 clauses",
        |n| json!({"query": {"bool": {"must": vec![json!({"match_all": {}}); n - 1]}}}),
    );
    check(
        4096,
        "4096 values",
        |n| json!({"query": {"terms": {"chainId": vec![1; n]}}}),
    );
    check(
        16,
        "16 entries",
        |n| json!({"query": {"query_string": {"query": "a", "fields": vec!["metadata.name"; n]}}}),
    );
    check(
        16,
        "16",
        |n| json!({"query": {"query_string": {"query": "a", "phrase_slop": n}}}),
    );
    check(
        10_000,
        "past hit 10000",
        |n| json!({"from": n - 5, "size": 5}),
    );
    check(
        8,
        "8 sort keys",
        |n| json!({"sort": vec![json!({"nft.state": "asc"}); n]}),
    );
    check(8, "8 entries", aggregations);
    assert!(refusal(text("(".repeat(4000))).contains("16 deep"));
}

#[test]
fn the_first_20_000_words_of_an_asset_are_indexed_up_to_512_kib() {
    let has_last = |word: &str, count: usize| {
        let text = format!("{word} ").repeat(count - 1) + &"z".repeat(word.len());
        ddokit_query::index_words([(ddokit_query::TextField::Description, &*text)]).contains('z')
    };
    assert!(has_last("a", 20_000) && !has_last("a", 20_001));
    // With its field's letter and a space, each takes 64 bytes.
    let long = "a".repeat(62);
    assert!(has_last(&long, 8192) && !has_last(&long, 8193));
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
        std::assert_matches!(Search::parse(&request).unwrap().query, Clause::Bool { minimum, .. } if minimum == expected,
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
fn the_words_of_any_document_fit_in_a_mebibyte() {
    // Each syllable decomposes into three letters of three bytes.
    let text = format!("{} ", "한".repeat(26)).repeat(10_000);
    assert!((1 << 18..1 << 20).contains(
        &ddokit_query::index_words([(ddokit_query::TextField::Description, &*text)]).len()
    ));
}
