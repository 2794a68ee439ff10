//! The page of a v4 asset that the cache has seen, whether it is served or not.

use axum::http::StatusCode;
use ddokit_ddo::{
    cache::{AssetStatus, CachedAsset, IndexVerdict, VersionStatus},
    model::Metadata,
};
use ddokit_indexer::report;
use maud::{Html, html};

use super::{
    chart, getting,
    layout::{
        Page, Tone, badge, checks, explanation, external_link, facts, href, lookup, optional,
        short, source, tag_links,
    },
    markdown,
    timeline::timeline,
};
use crate::{App, refusal::Refusal, request::asset_id};

pub(super) fn unknown(reasons: &[&str]) -> Page {
    let next = "Check it for a typing error, and that it is from a chain and factory that this \
                server follows. If a chain is not synced yet, the status page shows how far it \
                has got.";
    Page::missing(StatusCode::NOT_FOUND, "Not found", reasons, next)
}

pub(super) async fn page(app: &App, status: &AssetStatus) -> Result<Page, Refusal> {
    let id = asset_id(status.did.as_str())?;
    let asset = app.cached_asset(id).await?;
    app.wait_to_compare(status.versions.len()).await;
    let differences = report::version_differences(&app.store, &app.opener, id.0).await?;
    // A server that limits who may decrypt does not quote earlier versions.
    let shows_values = app.decrypters.is_empty() && app.publishers.is_empty();
    let mut orders = Vec::new();
    if let Some(key) = app.store.find_by_did(id.0).await?.pop() {
        orders = app.store.orders_by_day(key).await?;
    }
    let asset = asset.as_ref();
    let metadata = asset.and_then(|asset| asset.ddo.metadata());
    // A deprecated or revoked asset has a stub, which has no metadata.
    let served = asset.filter(|_| metadata.is_some());
    let title = metadata
        .and_then(Metadata::name)
        .unwrap_or("This asset is not served");
    let body = html! {
        h1 dir="auto" { (title) }
        p { code { (id) } }
        @if let Some(asset) = asset {
            p { (badges(asset)) }
            @if let Some(reason) = &asset.purgatory.reason {
                section.notice { p { strong { "In purgatory: " } (reason) } }
            }
        }
        @if served.is_none() || !status.document.valid { (why_not_served(status)) }
        @if let Some(metadata) = metadata {
            .prose dir="auto" { (markdown::render(metadata.description().unwrap_or_default())) }
        }
        .columns {
            div {
                @if let Some(asset) = served { (getting::section(asset)) }
                section { h2 { "Details" } (details(asset, status)) }
            }
            div {
                @if served.is_some() { (checks(&verified(app, status))) (chart::orders(&orders)) }
                (timeline(status, &differences, shows_values))
            }
        }
        @if !status.others.is_empty() {
            section {
                h2 { "Also matches" }
                ul { @for other in &status.others { li { (lookup(&other.did)) } } }
            }
        }
        @if let Some(asset) = served { (source("The document as JSON", asset)) }
    };
    Ok(Page::new(
        if served.is_some() {
            StatusCode::OK
        } else {
            StatusCode::NOT_FOUND
        },
        title,
        body,
    ))
}

pub(super) fn badges(asset: &CachedAsset) -> Html {
    let state = asset.state.unwrap_or_default();
    html! {
        @if let Some(generation) = asset.generation() { (badge(Tone::Warn, generation)) }
        @else { (badge(if state.is_orderable() { Tone::Good } else { Tone::Warn }, state)) }
        @if asset.purgatory.state { (badge(Tone::Bad, "in purgatory")) }
        @if let Some(kind) = asset.ddo.metadata().and_then(Metadata::kind) {
            (badge(Tone::Neutral, kind))
        }
        @if let Some(id) = asset.ddo.chain_id() { (badge(Tone::Neutral, format!("chain {id}"))) }
    }
}

pub(super) fn why_not_served(status: &AssetStatus) -> Html {
    let state = status.state.unwrap_or_default();
    if !state.shows_document() {
        let reason = format!("its publisher has marked it {state}");
        let next = format!(
            "Its publisher can bring it back with `ddokit state {} active`.",
            status.did
        );
        return explanation(&[&reason], &next);
    }
    let VersionStatus {
        version,
        status: verdict,
        error,
        ..
    } = &status.document;
    let next = match verdict {
        IndexVerdict::Awaiting if error.contains(&ddokit_fetch::Error::PrivateHost.to_string()) => {
            "Its publisher can update it with a public provider, or this server can run with \
             `--allow-private-hosts`."
        }
        IndexVerdict::Awaiting => {
            "The server keeps asking the provider; the status page shows when. Check that it is up."
        }
        _ if status.generation.is_some() => "Its owner can replace the document with an update.",
        IndexVerdict::Empty => "Its publisher can finish it by running `ddokit publish` again.",
        _ => {
            "Its publisher can check the document with `ddokit validate` and replace it with \
             `ddokit update`."
        }
    };
    let reason = match (version, status.served_version) {
        (None, _) => error.clone(),
        (Some(version), None) => format!("version {version} is {verdict}: {error}"),
        (Some(version), Some(served)) => {
            format!("version {served} is shown, as version {version} is {verdict}: {error}")
        }
    };
    explanation(&[&reason], next)
}

fn details(asset: Option<&CachedAsset>, status: &AssetStatus) -> Html {
    let metadata = asset.and_then(|asset| asset.ddo.metadata());
    let owner = asset.and_then(|asset| Some(asset.nft.as_ref()?.owner.to_string()));
    facts(described(metadata, owner.as_deref()).into_iter().chain([
        ("NFT", html! { code { (optional(status.nft)) } }),
        ("Chain", optional(status.chain_id)),
        ("Orders", optional(asset.and_then(|asset| asset.orders))),
    ]))
}

/// The details that every generation has.
pub(super) fn described(
    metadata: Option<Metadata<'_>>,
    owner: Option<&str>,
) -> [(&'static str, Html); 7] {
    let links = metadata.and_then(Metadata::links).unwrap_or_default();
    let publisher = |owner: &str| html! { a href=(href([("owner", owner)])) { code { (owner) } } };
    [
        ("Author", optional(metadata.and_then(Metadata::author))),
        (
            "Licence",
            external_link(metadata.and_then(Metadata::license).unwrap_or_default()),
        ),
        ("Created", optional(metadata.and_then(Metadata::created))),
        ("Updated", optional(metadata.and_then(Metadata::updated))),
        (
            "Tags",
            tag_links(metadata.and_then(Metadata::tags).unwrap_or_default()),
        ),
        (
            "Links",
            html! { @for link in links { div { (external_link(link)) } } },
        ),
        ("Owner", owner.map(publisher).unwrap_or_default()),
    ]
}

/// What the indexer required of the served document.
fn verified(app: &App, status: &AssetStatus) -> Vec<String> {
    let number = status.served_version.unwrap_or_default();
    let served = status
        .versions
        .iter()
        .find(|version| version.version == Some(number));
    let hash = served
        .and_then(|version| version.hash)
        .map(short)
        .unwrap_or_default();

    let mut checks = vec![
        "The NFT was made by a factory that this server follows.".to_owned(),
        format!("The NFT itself logged this document, as version {number}."),
    ];
    if served.is_some_and(|version| version.encrypted == Some(true)) {
        checks.push("It was encrypted; the checks below are of what it decrypts to.".to_owned());
    }
    checks.push(format!(
        "Its bytes have the hash that is on chain ({hash})."
    ));
    checks.push("Its DID is the hash of this NFT's address and chain.".to_owned());
    checks.push("It is valid by the DDO specification.".to_owned());
    if !app.publishers.is_empty() {
        checks.push("Its publisher is one that this server allows.".to_owned());
    }
    if !app.validators.is_empty() {
        checks.push("It has the proof of a validator that this server requires.".to_owned());
    }
    checks
}
