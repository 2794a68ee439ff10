//! The page of a DID that is resolved on request: `did:oyd`, `did:ockam`, and a `did:op` that the
//! cache does not have.

use std::collections::HashMap;

use axum::http::StatusCode;
use ddokit_client::{Did, ErrorKind, HistoryEntry, Resolution, Resolver, Verdict, Version};
use ddokit_did::{
    core::entries,
    json::{Verbatim, text},
};
use maud::{Html, html};
use serde_json::Value;

use super::{
    asset,
    layout::{Page, Tone, badge, changed, checks, explanation, external_link, facts, href, source},
};
use crate::App;

const MAX_STEPS: usize = 200;
// Each version that is compared has to be resolved.
const MAX_COMPARED: usize = 5;

pub(super) async fn page(
    app: &App,
    did: &Did,
    version: Option<&str>,
    unknown: Option<String>,
) -> Page {
    let version = version.map_or(Version::Latest, |id| Version::Id(id.to_owned()));
    let resolver = app.public_resolver(Some(did)).await;
    let resolve = || resolver.resolve(did, &version);
    let size = |found: &Resolution| ddokit_did::json::memory_size(&found.document);
    let error = match app.large_assets.read(resolve, size).await {
        Ok(resolution) => {
            return Page::new(
                StatusCode::OK,
                did.as_str(),
                resolved(did, &resolution, timeline(app, &resolver, did, false).await),
            );
        }
        Err(error) => error,
    };
    let (status, title, next) = match error.kind() {
        ErrorKind::NotFound if unknown.is_some() => {
            return asset::unknown(&[&unknown.unwrap_or_default(), &error.to_string()]);
        }
        ErrorKind::NotFound => (
            StatusCode::NOT_FOUND,
            "Not found",
            match did.method() {
                "oyd" => {
                    "Check the DID, or copy it here with `ddokit oyd mirror` or `ddokit import`."
                }
                _ => {
                    "Check the DID, or copy it here from its server with `ddokit export` and \
                     `ddokit import`."
                }
            },
        ),
        ErrorKind::BadInput => (
            StatusCode::BAD_REQUEST,
            "That DID cannot be resolved",
            "Correct it in the box above.",
        ),
        ErrorKind::Deactivated => (
            StatusCode::GONE,
            "This DID is revoked",
            "No key of it is valid, whatever the version. Its history is below.",
        ),
        ErrorKind::Unverified => (
            StatusCode::BAD_GATEWAY,
            "This DID fails verification",
            "Trust no copy of it, and tell its controller.",
        ),
        ErrorKind::Withheld => (
            StatusCode::FORBIDDEN,
            "This document is withheld",
            "Ask its publisher.",
        ),
        _ => (
            StatusCode::BAD_GATEWAY,
            "This DID cannot be read just now",
            "Try again in a moment.",
        ),
    };
    let history = if status == StatusCode::GONE {
        timeline(app, &resolver, did, true).await
    } else {
        html! {}
    };
    Page::new(
        status,
        title,
        html! {
            h1 { (title) }
            p { code { (did) } }
            (explanation(&[&error.to_string()], next))
            (history)
        },
    )
}

fn resolved(did: &Did, resolution: &Resolution, timeline: Html) -> Html {
    let Resolution {
        did_document: document,
        metadata,
        ..
    } = resolution;
    let name = |id: &serde_json::Value| text(id).replace(did.as_str(), "");
    html! {
        h1 { "did:" (did.method()) }
        p { code { (did) } }
        p {
            (badge(Tone::Good, "verified"))
            @if metadata.next_version_id.is_some() { (badge(Tone::Warn, "an earlier version")) }
        }
        @for note in &resolution.notes { section.notice { p { (note) } } }
        .columns {
            div {
                section {
                    h2 { "Keys" }
                    @for key in entries(&document["verificationMethod"]) {
                        h3 { (name(&key["id"])) " " (badge(Tone::Neutral, text(&key["type"]))) }
                        @for form in ["publicKeyMultibase", "publicKeyJwk", "blockchainAccountId"] {
                            @if let Some(value) = key.get(form) { p { code { (text(value)) } } }
                        }
                    }
                }
                @if document["service"].is_array() {
                    section {
                        h2 { "Services" }
                        @for service in entries(&document["service"]) {
                            h3 {
                                (name(&service["id"])) " "
                                (badge(Tone::Neutral, text(&service["type"])))
                            }
                            (facts([
                                ("Endpoint", external_link(&text(&service["serviceEndpoint"]))),
                                ("Payload", html! { (text(&service["payload"])) }),
                            ]))
                        }
                    }
                }
            }
            div { (checks(&resolution.checks)) (timeline) }
        }
        (source("The document as its method has it", &Verbatim(&resolution.document)))
        (source("The W3C DID document", &Verbatim(document)))
    }
}

async fn timeline(app: &App, resolver: &Resolver, did: &Did, is_revoked: bool) -> Html {
    let history = match resolver.history(did).await {
        Ok(history) => history,
        Err(error) => return html! { section { h2 { "Timeline" } p { (error) } } },
    };
    let newest: Vec<&HistoryEntry> = history.iter().rev().take(MAX_STEPS).collect();
    let ids: Vec<&String> = newest
        .iter()
        .filter_map(|entry| entry.version_id.as_ref())
        .take(if is_revoked { 0 } else { MAX_COMPARED })
        .collect();
    // Two documents at a time, since each may be large.
    app.wait_to_compare(ids.len()).await;
    let mut changes = HashMap::new();
    let mut newer: Option<(&String, Value)> = None;
    for id in ids.iter().filter(|_| ids.len() > 1) {
        let resolved = resolver.resolve(did, &Version::Id((*id).clone())).await;
        let older = resolved.ok().map(|it| (*id, it.document));
        if let Some(((newer_id, newer), (_, older))) = newer.as_ref().zip(older.as_ref()) {
            changes.insert(*newer_id, ddokit_ddo::json::differences(older, newer));
        }
        newer = older;
    }
    let paths = |id: &String| changes.get(id).cloned();
    html! {
        section {
            h2 { "Timeline" }
            ol.timeline reversed {
                @for entry in newest {
                    li {
                        h3 {
                            (entry.action) " "
                            @match &entry.verdict {
                                Some(Verdict::Verified) => (badge(Tone::Good, "verified")),
                                Some(Verdict::Failed(reason)) => (badge(Tone::Bad, reason)),
                                Some(Verdict::Unchecked(reason)) => (badge(Tone::Warn, reason)),
                                None => {}
                            }
                        }
                        @if let Some(paths) = entry.version_id.as_ref().and_then(paths) {
                            (changed(&paths))
                        }
                        p.muted {
                            (entry.time)
                            @if let Some(id) = &entry.version_id {
                                @let name = format!("version {id:.12}");
                                @let link = href([("q", did.as_str()), ("version", id)]);
                                " · " @if is_revoked { (name) } @else { a href=(link) { (name) } }
                            }
                        }
                    }
                }
            }
        }
    }
}
