//! The page of an OEP-7 or v3 asset that the cache has seen, whether it is served or not.

use axum::http::StatusCode;
use ddokit_ddo::{cache::AssetStatus, earlier::Generation, model::Metadata};
use ddokit_did::json::Verbatim;
use ddokit_indexer::report;
use maud::{Html, html};

use super::{
    asset::{badges, described, why_not_served},
    layout::{Page, checks, facts, href, optional, source},
    markdown,
    timeline::timeline,
};
use crate::{App, refusal::Refusal};

pub(super) async fn page(app: &App, status: &AssetStatus) -> Result<Page, Refusal> {
    let row_id = report::row_id(status).unwrap_or_default();
    let asset = app.cached_row(row_id).await?;
    app.wait_to_compare(status.versions.len()).await;
    let differences = report::version_differences(&app.store, &app.opener, row_id).await?;
    let asset = asset.as_ref();
    let metadata = asset.and_then(|asset| asset.ddo.metadata());
    let owner = asset.and_then(|asset| asset.ddo.as_json()["owner"].as_str());
    let unnamed = asset.map_or("This asset is not served", |_| "An asset without a name");
    let title = metadata.and_then(Metadata::name).unwrap_or(unnamed);
    let details = described(metadata, owner).into_iter().chain([
        ("Contract", html! { code { (optional(status.contract)) } }),
        ("Chain", optional(status.chain_id)),
    ]);
    let body = html! {
        h1 dir="auto" { (title) }
        p { code { (status.did) } }
        @if let Some(asset) = asset {
            p { (badges(asset)) }
            @if let Some(reason) = &asset.purgatory.reason {
                section.notice { p { strong { "In purgatory: " } (reason) } }
            }
        }
        @if !status.document.valid { (why_not_served(status)) }
        @if let Some(description) = metadata.and_then(Metadata::description) {
            .prose dir="auto" { (markdown::render(description)) }
        }
        .columns {
            div {
                (generation(status))
                section { h2 { "Details" } (facts(details)) }
            }
            div {
                @if asset.is_some() { (checks(&verified(status))) }
                (timeline(status, &differences, true))
            }
        }
        @if let Some(asset) = asset {
            (source("The document as JSON", &Verbatim(&asset.ddo.exact()["document"])))
        }
    };
    let code = asset.map_or(StatusCode::NOT_FOUND, |_| StatusCode::OK);
    Ok(Page::new(code, title, body))
}

fn generation(status: &AssetStatus) -> Html {
    let served = status
        .versions
        .iter()
        .find(|it| it.version == status.served_version);
    let tx = served
        .and_then(|version| version.tx_id)
        .map(|tx| tx.to_string());
    html! {
        section {
            h2 { "An earlier generation" }
            p {
                "This asset is of the generation " (optional(status.generation)) ", which cannot be ordered. "
                "Its publisher can make a v4 draft of it:"
            }
            pre { code { "ddokit convert " (status.did) } }
            @if let Some(tx) = tx {
                @let link = href([("q", status.did.as_str()), ("version", &tx)]);
                p { a href=(link) { "This version's key, services and W3C document" } }
            }
        }
    }
}

fn verified(status: &AssetStatus) -> Vec<String> {
    let checks: &[&str] = match status.generation {
        Some(Generation::Oep7) => &[
            "The document has the checksum that the registry logged, and its id is this DID.",
            "Its proof is signed by an owner or delegate of the DID.",
            "The checksum covers only a part of it. The rest, such as the description, is its \
             host's word.",
        ],
        _ => &[
            "The Metadata contract logged this document, from the datatoken's minter.",
            "Its id and dataToken are this datatoken's.",
            "It is valid as a v3 document.",
        ],
    };
    checks.iter().map(|check| (*check).to_owned()).collect()
}
