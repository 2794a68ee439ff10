//! The page of a v4 asset that the cache has seen, whether it is served or not.

use alloy_primitives::B256;
use axum::http::StatusCode;
use ddokit_client::Timestamp;
use ddokit_ddo::{
    cache::{AssetStatus, CachedAsset, CachedOffer, IndexVerdict, ServiceToken, VersionStatus},
    model::{Metadata, Service},
};
use ddokit_indexer::report;
use maud::{Markup, html};

use super::layout::{
    Page, Tone, badge, changed, checks, explanation, external_link, facts, href, lookup, optional,
    source, tag_links,
};
use crate::{App, refusal::Refusal, request::asset_id};

/// One item of the timeline.
struct Step {
    block: Option<u64>,
    tx: Option<B256>,
    time: Option<Timestamp>,
    body: Markup,
}

pub(super) fn unknown(reasons: &[&str]) -> Page {
    let next = "Check it for a typing error, and that it is from a chain and factory that this \
                server follows. If a chain is not synced yet, the status page shows how far it \
                has got. An order's transaction does not lead to its asset.";
    Page::missing(StatusCode::NOT_FOUND, "Not found", reasons, next)
}

pub(super) async fn page(app: &App, status: &AssetStatus) -> Result<Page, Refusal> {
    let id = asset_id(status.did.as_str())?;
    let asset = app.cached_asset(id).await?;
    app.wait_to_compare(status.versions.len()).await;
    let changed_paths = report::changed_paths(&app.store, &app.opener, id).await?;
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
            p.prose dir="auto" { (optional(metadata.description())) }
        }
        .columns {
            div {
                section { h2 { "Details" } (details(asset, status)) }
                @if let Some(asset) = served { (services(asset)) }
            }
            div {
                @if served.is_some() { (checks(&verified(app, status))) }
                (timeline(status, &changed_paths))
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

pub(super) fn badges(asset: &CachedAsset) -> Markup {
    let state = asset.state.unwrap_or_default();
    html! {
        (badge(if state.is_orderable() { Tone::Good } else { Tone::Warn }, state))
        @if asset.purgatory.state { (badge(Tone::Bad, "in purgatory")) }
        @if let Some(kind) = asset.ddo.metadata().and_then(Metadata::kind) {
            (badge(Tone::Neutral, kind))
        }
        @if let Some(id) = asset.ddo.chain_id() { (badge(Tone::Neutral, format!("chain {id}"))) }
    }
}

fn why_not_served(status: &AssetStatus) -> Markup {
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

fn details(asset: Option<&CachedAsset>, status: &AssetStatus) -> Markup {
    let metadata = asset.and_then(|asset| asset.ddo.metadata());
    let links = metadata.and_then(Metadata::links).unwrap_or_default();
    let owner = asset
        .and_then(|asset| asset.nft.as_ref())
        .map(|nft| nft.owner);
    facts([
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
        ("Owner", owner.map(lookup).unwrap_or_default()),
        ("NFT", html! { code { (optional(status.nft)) } }),
        ("Chain", optional(status.chain_id)),
        ("Orders", optional(asset.and_then(|asset| asset.orders))),
    ])
}

fn services(asset: &CachedAsset) -> Markup {
    html! {
        section {
            h2 { "Services" }
            @for each in asset.ddo.services().unwrap_or_default() { (service(asset, each)) }
        }
    }
}

fn service(asset: &CachedAsset, service: Service<'_>) -> Markup {
    let is_its = |entry: &&ServiceToken| Some(entry.token.address) == service.datatoken_address();
    let offers = asset.datatokens.iter().find(is_its);
    let offers = offers.map_or(&[][..], |entry| &entry.offers);
    let numbered = format!("Service {}", service.id().unwrap_or_default());
    let kind = badge(Tone::Neutral, service.kind().unwrap_or_default());
    let duration = service.timeout().map(|seconds| match seconds {
        0 => "for ever".to_owned(),
        seconds => format!("{seconds} seconds"),
    });
    html! {
        h3 dir="auto" { (service.name().unwrap_or(&numbered)) " " (kind) }
        (facts([
            ("About", optional(service.description())),
            ("Provider", external_link(service.service_endpoint().unwrap_or_default())),
            ("Datatoken", html! { code { (optional(service.datatoken_address())) } }),
            ("Price", prices(offers)),
            ("An order lasts", optional(duration)),
        ]))
    }
}

/// Any token can claim any symbol, so its address is shown too.
fn prices(offers: &[CachedOffer]) -> Markup {
    html! {
        @if offers.is_empty() { "not on offer" }
        @for offer in offers {
            div {
                @if let Some(token) = offer.price.token() {
                    (offer.price.amount()) " " bdi { (optional(offer.symbol.as_ref())) } " "
                    code { (token) }
                } @else { "free" }
            }
        }
    }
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

fn timeline(status: &AssetStatus, changed_paths: &[Option<Vec<String>>]) -> Markup {
    let changes = status.changes.iter().map(|change| Step {
        block: Some(change.block),
        tx: Some(change.tx_id),
        time: None,
        body: html! { h3 { (change.what) } },
    });
    let versions = status
        .versions
        .iter()
        .enumerate()
        .map(|(index, version)| Step {
            block: version.block,
            tx: version.tx_id,
            time: version.datetime,
            body: html! {
                h3 { "Version " (optional(version.version)) " " (verdict_badge(version.status)) }
                @if !version.valid { p { (version.error) } }
                @if let Some(Some(paths)) = changed_paths.get(index) { (changed(paths)) }
            },
        });
    let mut steps: Vec<_> = changes.chain(versions).collect();
    steps.sort_by_key(|step| step.block);
    html! {
        section {
            h2 { "Timeline" }
            ol.timeline reversed {
                @for step in steps.into_iter().rev() {
                    li {
                        (step.body)
                        p.muted {
                            @if let Some(time) = step.time { (time) " · " }
                            "block " (optional(step.block)) " · "
                            @if let Some(tx) = step.tx {
                                a href=(href([("q", &*tx.to_string())])) { code { (short(tx)) } }
                            }
                        }
                    }
                }
            }
        }
    }
}

fn verdict_badge(verdict: IndexVerdict) -> Markup {
    match verdict {
        IndexVerdict::Indexed => badge(Tone::Good, "verified"),
        IndexVerdict::Rejected => badge(Tone::Bad, verdict),
        _ => badge(Tone::Warn, verdict),
    }
}

fn short(hash: B256) -> String {
    format!("{:.10}…", hash.to_string())
}
