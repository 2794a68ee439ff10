//! Search results, with filters and paging.

use axum::http::StatusCode;
use ddokit_ddo::{cache::CachedAsset, model::Metadata};
use ddokit_did::json::parsed_size;
use ddokit_indexer::report;
use ddokit_query::Search;
use maud::{Markup, html};
use serde_json::json;

use super::{
    asset::badges,
    layout::{Page, explanation, href, optional, tag_links},
};
use crate::{App, refusal::Refusal, request::Fields};

const PAGE_SIZE: u64 = 20;
/// The parameters that a link to another page keeps.
const KEPT: [&str; 6] = ["q", "type", "tag", "chain", "state", "sort"];

pub(super) async fn page(app: &App, query: &Fields) -> Result<Page, Refusal> {
    let words = query.get("q").unwrap_or_default();
    let number = query
        .optional::<u16>("page", "a number")?
        .unwrap_or(1)
        .max(1);
    let state = query.optional::<ddokit_ddo::AssetState>("state", "a state's name or number")?;
    let filters = [
        ("metadata.type", json!(query.get("type"))),
        ("metadata.tags.keyword", json!(query.get("tag"))),
        (
            "chainId",
            json!(query.optional::<u64>("chain", "a chain id")?),
        ),
        ("nft.state", json!(state)),
    ];
    let from = u64::from(number - 1) * PAGE_SIZE;
    let mut request = Search::request(words, filters, from, PAGE_SIZE);
    match query.get("sort") {
        Some("orders") => request["sort"] = json!({"stats.orders": "desc"}),
        sort if sort == Some("newest") || words.trim().is_empty() => {
            request["sort"] = json!({"event.datetime": "desc"})
        }
        _ => {}
    }
    let (hits, _permit) = app
        .search(&Search::parse(&request).map_err(Refusal::bad_request)?)
        .await?;
    let sizes = hits
        .page
        .iter()
        .map(|hit| parsed_size(hit.reply.as_bytes()));
    app.large_assets.wait(sizes.max().unwrap_or(0) as u64).await;
    // One damaged asset must not hide the others.
    let cards = hits
        .page
        .iter()
        .map(|hit| match report::parse_reply(&hit.reply) {
            Ok(asset) => card(&asset),
            Err(error) => html! { li { p { code { (hit.did) } } p { (error) } } },
        });

    let to_page = |number: u16| {
        let kept = KEPT
            .into_iter()
            .filter_map(|name| Some((name, query.get(name)?)));
        href(kept.chain([("page", &*number.to_string())]))
    };
    let is_narrowed = KEPT.iter().any(|name| query.get(name).is_some());
    let title = format!(
        "{} {}",
        hits.total,
        if hits.total == 1 { "asset" } else { "assets" }
    );
    let body = html! {
        h1 { (title) }
        (filter_form(app, query))
        @if hits.total == 0 && is_narrowed {
            (explanation(
                &["no served asset has all of those words and passes the filters; unlisted, \
                   deprecated and revoked ones are left out"],
                "Try fewer words, or enter the asset's DID, NFT address or transaction hash to \
                 learn what became of it.",
            ))
        } @else if hits.total == 0 {
            (explanation(
                &["this cache has no listed assets yet"],
                "Publish one with `ddokit publish`, or see the status page.",
            ))
        }
        @if hits.total > 0 && from >= hits.total {
            p { "There is no page " (number) ". " a href=(to_page(1)) { "Go to the first" } }
        }
        ol.cards { @for card in cards { (card) } }
        @if hits.total > PAGE_SIZE && from < hits.total {
            nav.pages aria-label="Pages" {
                @if number > 1 { a rel="prev" href=(to_page(number - 1)) { "Previous" } }
                span.muted { "Page " (number) " of " (hits.total.div_ceil(PAGE_SIZE)) }
                @if from + PAGE_SIZE < hits.total {
                    a rel="next" href=(to_page(number + 1)) { "Next" }
                }
            }
        }
    };
    Ok(Page::new(
        if hits.total == 0 && is_narrowed {
            StatusCode::NOT_FOUND
        } else {
            StatusCode::OK
        },
        &title,
        body,
    ))
}

fn filter_form(app: &App, query: &Fields) -> Markup {
    let select = |label: &str, name: &str, any: &str, values: Vec<String>| {
        html! {
            label {
                (label)
                select name=(name) {
                    option value="" { (any) }
                    @for value in values {
                        option selected[query.get(name) == Some(&value)] { (value) }
                    }
                }
            }
        }
    };
    let chains = app.indexed_chains().iter().map(u64::to_string).collect();
    let states = (0..6)
        .map(|state| ddokit_ddo::AssetState(state).to_string())
        .collect();
    html! {
        form.filters action="/explorer" aria-label="Filters" {
            input type="hidden" name="q" value=[query.get("q")];
            (select("Type", "type", "any", ["dataset", "algorithm"].map(String::from).into()))
            (select("Chain", "chain", "any", chains))
            (select("State", "state", "listed", states))
            label { "Tag" input name="tag" size="10" value=[query.get("tag")]; }
            (select("Order", "sort", "best match", ["newest", "orders"].map(String::from).into()))
            button { "Apply" }
        }
    }
}

fn card(asset: &CachedAsset) -> Markup {
    let did = asset.ddo.id().unwrap_or_default();
    let metadata = asset.ddo.metadata();
    let name = metadata.and_then(Metadata::name).unwrap_or(did);
    let description = metadata.and_then(Metadata::description).unwrap_or_default();
    let tags = metadata.and_then(Metadata::tags).unwrap_or_default();
    let day = asset
        .event
        .as_ref()
        .map(|event| event.datetime.strftime("%F"));
    html! {
        li {
            h2 dir="auto" { a href=(href([("q", did)])) { (name) } }
            p.clamp dir="auto" { (format!("{description:.400}")) }
            p { (badges(asset)) (tag_links(tags.into_iter().take(8))) }
            p.muted {
                bdi { (optional(metadata.and_then(Metadata::author))) }
                " · " (optional(day)) " · orders: " (optional(asset.orders))
            }
        }
    }
}
