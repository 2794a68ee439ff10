//! Searches: their hits beside the first release's, their ranking, and their share of the server.

use alloy_sol_types::SolCall;
use ddokit_ddo::envelope::{compress, hash};
use ddokit_testkit::{
    Anvil, Contracts, Engine, Stack, abi::*, did_of, document, draft, eventually, on_each_database,
    root,
};
use fastrand::Rng;
use futures_util::{StreamExt, stream::FuturesUnordered};
use serde_json::{Value, json};

use crate::{BINARY, PUBLISHER};

const ASSETS: usize = 60;
const QUERIES: usize = 600;
/// The first release's default. The NFT's words are searched too now.
const FIELDS: [&str; 9] = [
    "metadata.name",
    "metadata.tags",
    "metadata.author",
    "metadata.description",
    "id",
    "nft.owner",
    "datatokens.address",
    "datatokens.name",
    "datatokens.symbol",
];
const WORDS: [&str; 16] = [
    "rain",
    "rainfall",
    "train",
    "snow",
    "Snow-depth",
    "São",
    "Paulo",
    "東京",
    "tide",
    "tides",
    "2024",
    "a",
    "wheat",
    "O'Hare",
    "0",
    "open",
];

fn words(rng: &mut Rng, most: usize) -> String {
    let words: Vec<_> = (0..rng.usize(1..=most))
        .map(|_| WORDS[rng.usize(..WORDS.len())])
        .collect();
    words.join(" ")
}

/// Publishes assets in several blocks, and updates some, so that an index has many segments.
async fn fill(stack: &Stack, rng: &mut Rng) -> Vec<String> {
    let assets = stack.create_nfts(PUBLISHER, ASSETS).await;
    for group in assets.chunks(15).chain([&assets[5..20]]) {
        let mut calls = Vec::new();
        for &(nft, token) in group {
            let mut json = document(nft, token, &words(rng, 3));
            json["metadata"]["description"] = words(rng, 12).into();
            json["metadata"]["author"] = words(rng, 1).into();
            json["metadata"]["tags"] = (0..rng.usize(..4)).map(|_| words(rng, 2)).collect();
            json["metadata"]["created"] = format!("202{}-01-01T00:00:00Z", rng.u8(..5)).into();
            let text = json.to_string().into_bytes();
            calls.push((nft, set_metadata("", 0, &text, hash(&text))));
            if rng.u8(..4) == 0 {
                calls.push((
                    nft,
                    setMetaDataStateCall { state: rng.u8(..6) }.abi_encode(),
                ));
            }
        }
        stack.anvil.send_in_one_block(PUBLISHER, calls).await;
        stack.synced().await;
        stack.server.search(&json!({})).await;
    }
    assets.iter().map(|(nft, _)| did_of(*nft)).collect()
}

fn pattern(rng: &mut Rng, dids: &[String]) -> String {
    let word: Vec<char> = words(rng, 1).chars().collect();
    let (start, end) = word.split_at(rng.usize(..word.len()));
    let [start, end] = [start, end].map(String::from_iter);
    let did = &dids[rng.usize(..dids.len())];
    match rng.u8(..12) {
        0 => format!("{start}*"),
        1 => format!("*{end}"),
        2 => format!("*{end}*"),
        3 => format!("{start}?{}", String::from_iter(end.chars().skip(1))),
        4 => format!("\"{}\"", words(rng, 3)),
        5 => format!("*{}*", &did[20..22]),
        6 => format!("*{}*", did[..12].replace(':', "\\:")),
        7 => format!("{}\\-{start}*", words(rng, 1)),
        _ => words(rng, 1),
    }
}

fn clause(rng: &mut Rng, dids: &[String], depth: u8) -> Value {
    let text_field = [
        "metadata.name",
        "metadata.description",
        "metadata.tags",
        "metadata.author",
    ][rng.usize(..4)];
    let keyword = [
        "metadata.name.keyword",
        "metadata.tags.keyword",
        "metadata.author.keyword",
    ][rng.usize(..3)];
    let bound = ["gt", "gte", "lt", "lte"][rng.usize(..4)];
    match rng.u8(..if depth == 0 { 11 } else { 16 }) {
        0..3 => {
            let terms: Vec<_> = (0..rng.usize(1..4)).map(|_| pattern(rng, dids)).collect();
            let query = terms.join([" ", " AND ", " OR ", " -"][rng.usize(..4)]);
            let slop = rng.u8(..3);
            json!({"query_string": {"query": query, "phrase_slop": slop, "fields": FIELDS}})
        }
        3 => json!({"match": {text_field: words(rng, 3)}}),
        4 => json!({"match_phrase": {text_field: {"query": words(rng, 3), "slop": rng.u8(..17)}}}),
        5 => {
            json!({"terms": {keyword: Vec::from_iter((0..rng.usize(..9)).map(|_| words(rng, 1)))}})
        }
        6 => json!({"terms": {"nft.state": [rng.u8(..7), rng.u8(..7)]}}),
        7 => {
            json!({"terms": {"_id": Vec::from_iter((0..rng.usize(..7)).map(|_| &dids[rng.usize(..dids.len())]))}})
        }
        8 => json!({"range": {"metadata.created": {bound: format!("20{}-01-01", rng.u8(18..27))}}}),
        9 => json!({"range": {keyword: {bound: words(rng, 1)}}}),
        10 => json!({"exists": {"field": text_field}}),
        _ => {
            let mut query = json!({"minimum_should_match": rng.u8(..3)});
            for (key, most) in [("must", 2), ("filter", 2), ("must_not", 2), ("should", 4)] {
                query[key] = (0..rng.usize(..most))
                    .map(|_| clause(rng, dids, depth - 1))
                    .collect();
            }
            json!({"bool": query})
        }
    }
}

/// A line for each generated search: its status, its total, and a hash of its hits and buckets.
async fn answers(binary: &str, engine: Engine) -> Vec<(Value, String)> {
    let stack = Stack::on_chain(binary, Anvil::roomy().await, Contracts::Ocean, engine).await;
    let mut rng = Rng::with_seed(14);
    let dids = fill(&stack, &mut rng).await;
    let mut answers = Vec::new();
    for _ in 0..QUERIES {
        let field = ["metadata.name.keyword", "metadata.created", "nft.state"][rng.usize(..3)];
        let grouped = [
            "metadata.tags.keyword",
            "metadata.author.keyword",
            "nft.state",
        ][rng.usize(..3)];
        let order = ["asc", "desc"][rng.usize(..2)];
        let request = json!({
            "query": clause(&mut rng, &dids, 2),
            "sort": [{field: order}, {"_id": "desc"}],
            "size": if rng.bool() { ASSETS } else { 3 },
            "aggs": {"groups": {"terms": {"field": grouped, "size": rng.u8(1..6)}}},
        });
        let answer = stack.server.search(&request).await;
        let reply = answer.json();
        let hits = reply["hits"]["hits"].as_array().into_iter().flatten();
        let found = json!([
            Vec::from_iter(hits.map(|hit| &hit["_id"])),
            reply["aggregations"]
        ]);
        let digest = format!("{:x}", hash(found.to_string().as_bytes()));
        answers.push((
            request,
            format!(
                "{} {} {digest:.8}",
                answer.status(),
                reply["hits"]["total"]["value"]
            ),
        ));
    }
    answers
}

on_each_database! {
    async fn generated_searches_find_what_the_first_release_found(engine) {
        let path = root().join("tests/released/a2e6add/searches.txt");
        // With the path of that release's binary, the file is written anew.
        if let (Ok(released), Engine::Sqlite) = (std::env::var("DDOKIT_RELEASED"), engine) {
            let lines = answers(&released, engine).await.into_iter().map(|(_, line)| line + "\n");
            std::fs::write(&path, String::from_iter(lines)).unwrap();
        }
        let expected = std::fs::read_to_string(path).unwrap();
        assert_eq!(expected.lines().count(), QUERIES);
        for ((request, line), expected) in answers(BINARY, engine).await.iter().zip(expected.lines()) {
            assert_eq!(line, expected, "{request}");
        }
    }

    async fn a_rare_word_counts_for_more_and_a_second_server_ranks_alike(engine) {
        let stack = crate::stack(engine).await;
        let second = stack.cli.as_account(3).serve("serve --no-index").await;
        let query = json!({"query": {"query_string": {"query": "harbour weather"}}});
        let mut dids = Vec::new();
        for name in ["Harbour tides", "Weather north", "Weather south", "Harbour dues"] {
            dids.push(stack.publish(&draft(name), "").await.0);
            stack.server.search(&query).await;
        }
        stack.cli.json(&format!("state {} revoked", dids[3])).await;
        stack.synced().await;
        let found = stack.server.search(&query).await.json();
        assert_eq!(found["hits"]["total"]["value"], 3);
        assert_eq!(found["hits"]["hits"][0]["_id"], dids[0]);
        assert_eq!(second.search(&query).await.json(), found);
    }

    async fn a_search_for_64_words_is_answered_and_one_for_65_is_refused(engine) {
        let stack = crate::stack(engine).await;
        stack.publish(&draft("Word7"), "").await;
        stack.synced().await;
        for form in ["word#", "*word#*", "wo?d#"] {
            let search = |count: usize| {
                let words: Vec<_> = (0..count).map(|number| form.replace('#', &number.to_string())).collect();
                json!({"query": {"query_string": {"query": words.join(" ")}}})
            };
            assert_eq!(stack.server.search(&search(64)).await.json()["hits"]["total"]["value"], 1);
            stack.server.search(&search(65)).await.refused(400, "64");
        }
    }
}

#[tokio::test]
async fn slow_searches_hold_up_no_quick_one_no_write_and_no_revocation() {
    let stack = crate::roomy().await;
    let assets = stack.create_nfts(PUBLISHER, 30).await;
    let wordy = assets.iter().map(|&(nft, token)| {
        let mut json = document(nft, token, "Wordy");
        let words = (0..5000).map(|number| format!("a{number}"));
        json["metadata"]["description"] = Vec::from_iter(words).join(" ").into();
        let text = json.to_string().into_bytes();
        (nft, set_metadata("", 1, &compress(&text), hash(&text)))
    });
    stack
        .anvil
        .send_in_one_block(PUBLISHER, wordy.collect())
        .await;
    stack.synced().await;
    let quick = json!({"query": {"match": {"metadata.name": "wordy"}}});
    let total = async || stack.server.search(&quick).await.json()["hits"]["total"]["value"].take();
    assert_eq!(total().await, 30);

    // More of them than may run at once.
    let phrase = ["*?"; 64].join("\\-");
    let slow = json!({"query": {"query_string": {"query": phrase, "phrase_slop": 16}}});
    let mut running = FuturesUnordered::from_iter((0..5).map(|_| stack.server.search(&slow)));
    let others = async {
        stack
            .cli
            .json(&format!("state {} revoked", did_of(assets[0].0)))
            .await;
        stack
            .cli
            .json(&format!("ockam create --location {}", stack.server.url))
            .await;
        eventually("the revocation", async || {
            (total().await == 29).then_some(())
        })
        .await;
    };
    tokio::select! {
        Some(answer) = running.next() => panic!("a slow search ended first: {}", answer.status()),
        () = others => {}
    }
}
