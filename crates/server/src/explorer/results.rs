//! Search results, with filters and paging.

use axum::http::StatusCode;
use ddokit_did::core::entries;
use ddokit_query::Search;
use maud::{Markup, html};
use serde_json::{Value, json};

use super::{
    asset::badges,
    layout::{Page, explanation, href, text},
};
use crate::{App, refusal::Refusal, request::Fields};

const PAGE: u64 = 20;
const KEPT: [&str; 6] = ["q", "type", "tag", "chain", "state", "sort"];

pub(super) async fn page(app: &App, query: &Fields) -> Result<Page, Refusal> {
    let (words, number) =
        (query.get("q").unwrap_or_default(), query.optional::<u16>("page", "a number")?.unwrap_or(1).max(1));
    let state = query.optional::<ddokit_ddo::AssetState>("state", "a state's name or number")?;
    let filters = [
        ("metadata.type", json!(query.get("type"))),
        ("metadata.tags.keyword", json!(query.get("tag"))),
        ("chainId", json!(query.optional::<u64>("chain", "a chain id")?)),
        ("nft.state", json!(state)),
    ];
    let from = u64::from(number - 1) * PAGE;
    let mut request = Search::request(words, filters, from, PAGE);
    match query.get("sort") {
        Some("orders") => request["sort"] = json!({"stats.orders": "desc"}),
        sort if sort == Some("newest") || words.trim().is_empty() => {
            request["sort"] = json!({"event.datetime": "desc"})
        }
        _ => {}
    }
    let hits = app.search(&Search::parse(&request).map_err(Refusal::bad_request)?).await?;

    let to_page = |number: u16| {
        let kept = KEPT.into_iter().filter_map(|name| Some((name, query.get(name)?)));
        href(kept.chain([("page", &*number.to_string())]))
    };
    let is_narrowed = KEPT.iter().any(|name| query.get(name).is_some());
    let title = format!("{} {}", hits.total, if hits.total == 1 { "asset" } else { "assets" });
    let body = html! {
        h1 { (title) }
        (filter_form(app, query))
        @if hits.total == 0 && is_narrowed {
            (explanation(
                &["no served asset has all of those words and passes the filters; unlisted, deprecated and revoked ones are left out"],
                "Try fewer words, or enter the asset's DID, NFT address or transaction hash to learn what became of it.",
            ))
        } @else if hits.total == 0 {
            (explanation(&["this cache has no listed assets yet"], "Publish one with `ddokit publish`, or see the status page."))
        }
        @if hits.total > 0 && from >= hits.total {
            p { "There is no page " (number) ". " a href=(to_page(1)) { "Go to the first" } }
        }
        ol.cards { @for (_, _, reply) in &hits.page { (card(&serde_json::from_str(reply).unwrap_or_default())) } }
        @if hits.total > PAGE && from < hits.total {
            nav.pages aria-label="Pages" {
                @if number > 1 { a rel="prev" href=(to_page(number - 1)) { "Previous" } }
                span.muted { "Page " (number) " of " (hits.total.div_ceil(PAGE)) }
                @if from + PAGE < hits.total { a rel="next" href=(to_page(number + 1)) { "Next" } }
            }
        }
    };
    Ok(Page::new(if hits.total == 0 && is_narrowed { StatusCode::NOT_FOUND } else { StatusCode::OK }, &title, body))
}

fn filter_form(app: &App, query: &Fields) -> Markup {
    let select = |label: &str, name: &str, any: &str, values: Vec<String>| {
        html! {
            label {
                (label)
                select name=(name) {
                    option value="" { (any) }
                    @for value in values { option selected[query.get(name) == Some(&value)] { (value) } }
                }
            }
        }
    };
    html! {
        form.filters action="/explorer" aria-label="Filters" {
            input type="hidden" name="q" value=[query.get("q")];
            (select("Type", "type", "any", ["dataset", "algorithm"].map(String::from).into()))
            (select("Chain", "chain", "any", app.indexed_chains().iter().map(u64::to_string).collect()))
            (select("State", "state", "listed", (0..6).map(|state| ddokit_ddo::AssetState(state).to_string()).collect()))
            label { "Tag" input name="tag" size="10" value=[query.get("tag")]; }
            (select("Order", "sort", "best match", ["newest", "orders"].map(String::from).into()))
            button { "Apply" }
        }
    }
}

fn card(asset: &Value) -> Markup {
    let (about, did) = (&asset["metadata"], text(&asset["id"]));
    html! {
        li {
            h2 dir="auto" { a href=(href([("q", &*did)])) { (about["name"].as_str().unwrap_or(&did)) } }
            p.clamp dir="auto" { (format!("{:.400}", text(&about["description"]))) }
            p {
                (badges(asset))
                @for tag in entries(&about["tags"]).iter().take(8) { a.badge href=(href([("tag", &*text(tag))])) { (text(tag)) } }
            }
            p.muted { bdi { (text(&about["author"])) } " · " (format!("{:.10}", text(&asset["event"]["datetime"]))) " · orders: " (text(&asset["stats"]["orders"])) }
        }
    }
}
