//! Search results, and a publisher's page, which is a search among its assets.

use alloy_primitives::Address;
use axum::http::StatusCode;
use ddokit_ddo::{cache::CachedAsset, model::Metadata};
use ddokit_did::json::parsed_size;
use ddokit_indexer::report;
use ddokit_query::{MAX_WINDOW, Search};
use ddokit_store::cache::AggregationResult;
use maud::{Html, html};
use serde_json::json;

use super::{
    asset::badges,
    facets,
    getting::price_badge,
    layout::{Page, explanation, href, optional, tag_links},
    markdown,
};
use crate::{App, refusal::Refusal, request::Fields};

const PAGE_SIZE: u64 = 20;
const MAX_PAGES: u16 = (MAX_WINDOW / PAGE_SIZE) as u16;

pub(super) async fn page(app: &App, query: &Fields) -> Result<Page, Refusal> {
    let number = query
        .optional::<u16>("page", "a number")?
        .unwrap_or(1)
        .max(1);
    let owner = query
        .get("owner")
        .map(|_| query.address("owner"))
        .transpose()?;
    if number > MAX_PAGES {
        let reason = format!("only the first {MAX_PAGES} pages are shown; narrow the search");
        return Err(Refusal::bad_request(reason));
    }
    let from = u64::from(number - 1) * PAGE_SIZE;
    let (hits, _permit) = app.search(&search(query, owner, from)?).await?;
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

    let to_page = |number: u16| facets::link(query, "page", Some(&number.to_string()));
    let has_no_match = hits.total == 0 && facets::is_narrowed(query);
    let noun = if hits.total == 1 { "asset" } else { "assets" };
    let count = format!("{} {noun}", hits.total);
    let body = html! {
        @if let Some(owner) = owner {
            h1 { "Publisher" }
            p { code { (owner) } }
            p {
                (count)
                @if let Some(AggregationResult::Sum(orders)) = hits.aggregations.last() {
                    " · orders: " (orders)
                }
            }
        } @else { h1 { (count) } }
        .results {
            (facets::links(query, &hits.aggregations))
            div {
                (facets::form(query))
                @if hits.total == 0 { (why_empty(has_no_match)) }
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
            }
        }
    };
    let status = if has_no_match {
        StatusCode::NOT_FOUND
    } else {
        StatusCode::OK
    };
    let title = owner.map_or(count, |owner| format!("Publisher {owner}"));
    Ok(Page::new(status, &title, body))
}

fn search(query: &Fields, owner: Option<Address>, from: u64) -> Result<Search, Refusal> {
    let mut filters = facets::filters(query)?;
    filters.push(("nft.owner", json!(owner)));
    let words = query.get("q").unwrap_or_default();
    let mut request = Search::request(words, filters, from, PAGE_SIZE);
    if let Some(sort) = facets::sort(query) {
        request["sort"] = sort;
    }
    request["aggs"] = facets::aggregations();
    if owner.is_some() {
        request["aggs"]["orders"] = json!({"sum": {"field": "stats.orders"}});
    }
    let mut search = Search::parse(&request).map_err(Refusal::bad_request)?;
    search.includes_earlier = true;
    Ok(search)
}

fn why_empty(is_narrowed: bool) -> Html {
    if !is_narrowed {
        return explanation(
            &["this cache has no listed assets yet"],
            "Publish one with `ddokit publish`, or see the status page.",
        );
    }
    explanation(
        &[
            "no served asset has all of those words and passes the filters; unlisted, deprecated and \
           revoked ones are left out",
        ],
        "Try fewer words, or enter the asset's DID, NFT address or transaction hash to learn what \
         became of it.",
    )
}

fn card(asset: &CachedAsset) -> Html {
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
            p.clamp dir="auto" { (markdown::summary(description)) }
            p { (price_badge(asset)) (badges(asset)) (tag_links(tags.into_iter().take(8))) }
            p.muted {
                bdi { (optional(metadata.and_then(Metadata::author))) }
                " · " (optional(day)) @if let Some(orders) = asset.orders { " · orders: " (orders) }
            }
        }
    }
}
