use alloy_primitives::{Address, B256};
use ddokit_query::{Field, Scalar, Search, TextField, index_words};
use ddokit_store::{
    Store,
    cache::{AggregationResult, AssetRow, Commit, Hits, Listing},
};
use ddokit_testkit::{Database, Engine, on_each_database};
use serde_json::{Value, json};

/// Each asset's letter, name, description, tags, state and orders. Later ones are newer.
const ASSETS: [(&str, &str, &str, &str, u8, u64); 7] = [
    (
        "a",
        "Rain",
        "Daily totals for São Paulo",
        "weather,Open Data",
        0,
        5,
    ),
    (
        "b",
        "Rainfall in Spain",
        "Mainly on the plain",
        "weather",
        0,
        1,
    ),
    (
        "c",
        "Wheat prices",
        "Driven by rain and by heavy winter snow",
        "farming,Open Data",
        4,
        9,
    ),
    ("d", "Train times", "東京の電車 it's 100% \0 late", "", 1, 0),
    ("e", "Unlisted rain", "Hidden", "weather", 5, 2),
    ("f", "Revoked rain", "Gone", "", 3, 0),
    ("g", "Snow", "Depth", "rain", 0, 0),
];

async fn filled(engine: Engine) -> (Store, Database) {
    let (store, database) = crate::open(engine).await;
    let mut cursor = store.reset_chain(1, "", 0).await.unwrap();
    let assets =
        (0u8..).zip(ASSETS).map(
            |(number, (letter, name, description, tags, state, orders))| {
                let tags: Vec<_> = tags.split(',').filter(|tag| !tag.is_empty()).collect();
                let [state, orders, time] = [state.into(), orders, u64::from(number) * 86_400_000]
                    .map(|number| number.to_string());
                let mut values = vec![
                    (Field::Did, letter),
                    (Field::Name, name),
                    (Field::State, &state),
                    (Field::Orders, &orders),
                    (Field::Time, &time),
                    (Field::Owner, "0xAB"),
                ];
                values.extend(tags.iter().map(|tag| (Field::Tag, *tag)).chain(
                    (number < 2).then_some((
                        Field::Created,
                        ["2020-01-01", "2019-01-01"][usize::from(number % 2)],
                    )),
                ));
                let words = index_words(
                    [
                        (TextField::Name, name),
                        (TextField::Description, description),
                    ]
                    .into_iter()
                    .chain(tags.iter().map(|tag| (TextField::Tags, *tag))),
                );
                let values = values
                    .into_iter()
                    .map(|(field, text)| (field, field.scalar(text).unwrap()))
                    .collect();
                let listing = Listing {
                    reply: "{}".to_owned(),
                    publisher: Address::ZERO,
                    purgatory_reason: String::new(),
                    values,
                    words,
                };
                AssetRow {
                    key: cursor.key(1, number.into()),
                    did: B256::with_last_byte(number),
                    is_new: true,
                    listing: Some(listing),
                }
            },
        );
    let commit = Commit {
        assets: assets.collect(),
        ..Commit::default()
    };
    store.commit(&mut cursor, commit).await.unwrap();
    (store, database)
}

async fn run(store: &Store, request: Value) -> Hits {
    store
        .search(&Search::parse(&request).unwrap())
        .await
        .unwrap_or_else(|error| panic!("{request}: {error}"))
}

fn letters(hits: &Hits) -> String {
    hits.page.iter().map(|hit| hit.did.as_str()).collect()
}

on_each_database! {
    async fn text_is_found_and_ranked_by_where_it_occurs(engine) {
        let (store, _database) = filled(engine).await;
        for (text, expected) in [
            ("rain", "agc"),
            ("RAIN*", "abgc"),
            ("*rain*", "adbgc"),
            ("r?in", "agc"),
            ("*fall", "b"),
            ("**", "gadcb"),
            ("", ""),
            ("sao", "a"),
            ("東京", "d"),
            ("京東", ""),
            ("*東京*", "d"),
            ("*\\(late\\)*", "d"),
            ("rain snow", "gac"),
            ("rain AND snow", "gc"),
            ("rain -snow", "a"),
            ("NOT rain", "db"),
            ("\"heavy winter\"", "c"),
            ("\"winter heavy\"", ""),
            ("\"weather open\"", ""),
            ("heavy-winter", "c"),
            ("+weather (spain OR wheat)", "ba"),
            ("metadata.name:rain", "a"),
            ("nft.state:5", "e"),
            ("it's", "d"),
            ("100%", "d"),
            ("' OR 1=1 --", ""),
        ] {
            let request = json!({"query": {"query_string": {"query": text}}});
            assert_eq!(letters(&run(&store, request).await), expected, "{text}");
        }
    }

    async fn a_pasted_title_is_found_whatever_its_punctuation(engine) {
        let (store, _database) = filled(engine).await;
        for (text, expected) in [
            ("Rainfall in Spain?", "b"),
            ("Rainfall: Spain (", "b"),
            ("\"Wheat [prices]", "c"),
            ("rain -snow", "a"),
            ("DID:OP:1 OR wheat", "c"),
        ] {
            assert_eq!(
                letters(&run(&store, Search::request(text, [], 0, 9)).await),
                expected,
                "{text}"
            );
        }
    }

    async fn each_clause_selects_what_elasticsearch_would(engine) {
        let (store, _database) = filled(engine).await;
        let tag = |tag: &str| json!({"term": {"metadata.tags.keyword": tag}});
        let text = |options: Value| json!({"query_string": options});
        for (query, expected) in [
            (json!({"match_all": {}}), "abcdg"),
            (tag("Open Data"), "ac"),
            (tag("open data"), ""),
            (tag("x' OR '1'='1"), ""),
            (json!({"term": {"metadata.tags": "open"}}), "ac"),
            (
                json!({"terms": {"indexedMetadata.nft.state": [3, "5"]}}),
                "ef",
            ),
            (json!({"terms": {"_id": ["E", "a"]}}), "ae"),
            (json!({"terms": {"chainId": []}}), ""),
            (json!({"term": {"nft.owner": {"value": "0xaB"}}}), "abcdg"),
            (
                json!({"bool": {"must_not": [{"term": {"nft.state": 4}}, false, null]}}),
                "abdg",
            ),
            (
                json!({
                    "bool": {
                        "should": [tag("weather"), tag("Open Data"), tag("farming")],
                        "minimum_should_match": 2,
                    },
                }),
                "ac",
            ),
            (
                json!({"bool": {"filter": tag("weather"), "should": tag("farming")}}),
                "ab",
            ),
            (
                json!({"match": {"metadata.description": "plain snow"}}),
                "bc",
            ),
            (
                json!({
                    "match": {"metadata.description": {"query": "rain snow", "operator": "and"}},
                }),
                "c",
            ),
            (
                json!({"match_phrase": {"metadata.description": "heavy snow"}}),
                "",
            ),
            (
                json!({
                    "match_phrase": {"metadata.description": {"query": "heavy snow", "slop": 1}},
                }),
                "c",
            ),
            (
                json!({"match_phrase": {"content": {"query": "rain", "boost": 10}}}),
                "",
            ),
            (json!({"term": {"_index": "aquarius"}}), "abcdg"),
            (json!({"exists": {"field": "metadata.created"}}), "ab"),
            (json!({"exists": {"field": "metadata.tags"}}), "abcg"),
            (
                json!({"bool": {"must_not": {"exists": {"field": "stats.prices.price"}}}}),
                "abcdg",
            ),
            (
                json!({"range": {"stats.orders": {"gt": 1, "lte": 9}}}),
                "ac",
            ),
            (
                json!({"range": {"metadata.created": {"lt": "2019-06-01T00:00:00Z"}}}),
                "b",
            ),
            (
                text(json!({"query": "rain heavy plain snow", "minimum_should_match": "2<75%"})),
                "c",
            ),
            (
                text(json!({
                    "query": "rain snow",
                    "fields": ["metadata.description^10"],
                    "default_operator": "AND",
                })),
                "c",
            ),
            (
                text(json!({"query": "\"rain snow\"", "phrase_slop": 4})),
                "c",
            ),
        ] {
            let hits = run(&store, json!({"query": query, "sort": [{"_id": "asc"}]})).await;
            assert_eq!(
                (letters(&hits).as_str(), hits.total),
                (expected, expected.len() as u64),
                "{query}"
            );
        }
    }

    async fn hits_are_sorted_paged_and_aggregated(engine) {
        let (store, _database) = filled(engine).await;
        let rain = json!({"query_string": {"query": "*rain*"}});
        for (request, expected) in [
            (json!({"sort": {"stats.orders": "desc"}}), "cabgd"),
            (json!({"sort": {"metadata.created": "asc"}}), "bagdc"),
            (json!({"sort": {"metadata.created": "desc"}}), "abgdc"),
            (
                json!({"sort": [{"stats.allocated": "desc"}, "metadata.name.keyword"]}),
                "abgdc",
            ),
            (json!({"from": 1, "size": 2}), "dc"),
            (json!({"from": 4, "size": 2}), "a"),
            (json!({"from": 9}), ""),
            (json!({"query": rain, "from": 1, "size": 2}), "db"),
        ] {
            let hits = run(&store, request.clone()).await;
            assert_eq!(
                (letters(&hits).as_str(), hits.total),
                (expected, 5),
                "{request}"
            );
        }

        let sum = json!({"sum": {"field": "stats.orders"}});
        let tags = json!({
            "terms": {"field": "metadata.tags.keyword", "size": 2, "order": {"orders": "desc"}},
            "aggs": {"orders": sum},
        });
        let hits = run(
            &store,
            json!({
                "size": 0,
                "aggs": {"all": sum, "tags": tags, "none": {"sum": {"field": "stats.allocated"}}},
            }),
        )
        .await;
        use AggregationResult::{Sum, Terms};
        let [Sum(15.0), Terms { buckets, others: 3 }, Sum(0.0)] = &hits.aggregations[..] else {
            panic!("{:?}", hits.aggregations)
        };
        let buckets: Vec<_> = buckets
            .iter()
            .map(|bucket| (bucket.key.clone(), bucket.count, bucket.sums[0]))
            .collect();
        assert_eq!(
            buckets,
            [
                (Scalar::Text("Open Data".into()), 2, 14.0),
                (Scalar::Text("farming".into()), 1, 9.0)
            ]
        );
    }
}
