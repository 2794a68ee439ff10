//! Narrowing a search: links that count the hits of each type, price, tag, chain and generation, and
//! a form for the rest.

use ddokit_ddo::AssetState;
use ddokit_query::{Scalar, V4};
use ddokit_store::cache::AggregationResult;
use maud::{Html, html};
use serde_json::{Value, json};

use super::layout::href;
use crate::{refusal::Refusal, request::Fields};

/// The parameters that a link keeps.
const KEPT: [&str; 9] = [
    "q",
    "owner",
    "type",
    "price",
    "tag",
    "chain",
    "generation",
    "state",
    "sort",
];
const VALUES_OF_A_FACET: u64 = 10;
/// Each facet's parameter, heading and field.
const FACETS: [(&str, &str, &str); 5] = [
    ("type", "Type", "metadata.type"),
    ("price", "Price", "stats.prices.type"),
    ("tag", "Tag", "metadata.tags.keyword"),
    ("chain", "Chain", "chainId"),
    ("generation", "Generation", "generation"),
];
/// What a person calls each kind of offer.
const PRICES: [(&str, &str); 2] = [("free", "dispenser"), ("paid", "fixedrate")];
/// Each order's name, field and direction.
const ORDERS: [(&str, &str, &str); 5] = [
    ("newest", "event.datetime", "desc"),
    ("oldest", "event.datetime", "asc"),
    ("orders", "stats.orders", "desc"),
    ("name", "metadata.name.keyword", "asc"),
    ("price", "stats.price.value", "asc"),
];

/// Each field, with the value that the query demands of it or null.
pub(super) fn filters(query: &Fields) -> Result<Vec<(&'static str, Value)>, Refusal> {
    let kind_of = |word| {
        let found = PRICES.iter().find(|(known, _)| *known == word);
        let found = found.ok_or_else(|| Refusal::bad_request("price must be free or paid"));
        found.map(|(_, kind)| *kind)
    };
    let values = [
        json!(query.get("type")),
        json!(query.get("price").map(kind_of).transpose()?),
        json!(query.get("tag")),
        json!(query.optional::<u64>("chain", "a chain id")?),
        json!(query.get("generation")),
    ];
    let mut filters: Vec<_> = FACETS
        .iter()
        .map(|(.., field)| *field)
        .zip(values)
        .collect();
    let state = query.optional::<AssetState>("state", "a state's name or number")?;
    filters.push(("nft.state", json!(state)));
    Ok(filters)
}

pub(super) fn aggregations() -> Value {
    let terms = |field| json!({"terms": {"field": field, "size": VALUES_OF_A_FACET}});
    FACETS
        .iter()
        .map(|(name, _, field)| (*name, terms(field)))
        .collect()
}

/// `None` stands for the best match first.
pub(super) fn sort(query: &Fields) -> Option<Value> {
    let named = ORDERS
        .iter()
        .find(|(name, ..)| query.get("sort") == Some(name));
    let (_, field, direction) = named.or(ORDERS.first().filter(|_| !has_words(query)))?;
    Some(json!({*field: direction}))
}

fn has_words(query: &Fields) -> bool {
    !query.get("q").unwrap_or_default().trim().is_empty()
}

pub(super) fn is_narrowed(query: &Fields) -> bool {
    KEPT.iter()
        .any(|name| *name != "sort" && query.get(name).is_some())
}

/// The same search with one parameter changed, or with `None` removed.
pub(super) fn link(query: &Fields, name: &str, value: Option<&str>) -> String {
    let others = KEPT.into_iter().filter(|other| *other != name);
    let others = others.filter_map(|other| Some((other, query.get(other)?)));
    href(others.chain(value.map(|value| (name, value))))
}

/// `results` are those of [`aggregations`].
pub(super) fn links(query: &Fields, results: &[AggregationResult]) -> Html {
    html! {
        nav.facets aria-label="Facets" {
            @for ((name, heading, _), result) in FACETS.iter().zip(results) {
                @let chosen = query.get(name);
                @let counts = counts(name, result);
                @if chosen.is_some() || !counts.is_empty() {
                    div {
                        h2 { (heading) }
                        @if let Some(value) = chosen {
                            a.chosen href=(link(query, name, None)) aria-label={ "Remove " (value) } {
                                bdi { (value) } span { "×" }
                            }
                        }
                        @for (value, count) in counts.iter().filter(|(it, _)| Some(&**it) != chosen) {
                            a href=(link(query, name, Some(value))) { bdi { (value) } " " span.muted { (count) } }
                        }
                    }
                }
            }
        }
    }
}

fn counts(name: &str, result: &AggregationResult) -> Vec<(String, u64)> {
    let AggregationResult::Terms { buckets, .. } = result else {
        return Vec::new();
    };
    let value = |key: &Scalar| match key {
        Scalar::Number(number) => number.to_string(),
        Scalar::Text(text) => {
            let price = PRICES
                .iter()
                .find(|(_, kind)| name == "price" && kind == text);
            price.map_or(text.clone(), |(word, _)| (*word).to_owned())
        }
    };
    let counts = buckets
        .iter()
        .map(|bucket| (value(&bucket.key), bucket.count));
    let counts: Vec<_> = counts.filter(|(value, _)| !value.is_empty()).collect();
    // Most caches have no other generation, and their visitors need not know the word.
    let is_all_v4 = name == "generation" && counts.iter().all(|(value, _)| value == V4);
    if is_all_v4 { Vec::new() } else { counts }
}

pub(super) fn form(query: &Fields) -> Html {
    let select = |label: &str, name: &str, usual: &str, values: Vec<String>| {
        html! {
            label {
                (label)
                select name=(name) {
                    option value="" { (usual) }
                    @for value in values {
                        option selected[query.get(name) == Some(&value)] { (value) }
                    }
                }
            }
        }
    };
    let states = (0..6).map(|state| AssetState(state).to_string()).collect();
    let usual = if has_words(query) {
        "best match"
    } else {
        ORDERS[0].0
    };
    let orders = ORDERS
        .iter()
        .map(|(name, ..)| *name)
        .filter(|name| *name != usual);
    let orders = orders.map(str::to_owned).collect();
    html! {
        form.filters action="/explorer" aria-label="Filters" {
            @for name in ["q", "owner", "type", "price", "chain", "generation"] {
                @if let Some(value) = query.get(name) { input type="hidden" name=(name) value=(value); }
            }
            (select("Sort by", "sort", usual, orders))
            (select("State", "state", "listed", states))
            label { "Tag" input name="tag" size="10" value=[query.get("tag")]; }
            button { "Apply" }
        }
    }
}
