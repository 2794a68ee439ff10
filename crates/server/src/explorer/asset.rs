//! The page of a v4 asset that the cache has seen, whether it is served or not.

use axum::http::StatusCode;
use ddokit_ddo::AssetState;
use ddokit_did::core::entries;
use ddokit_indexer::report;
use maud::{Markup, html};
use serde_json::Value;

use super::layout::{Page, badge, changed, checks, explanation, facts, href, lookup, outside, plain, source, text};
use crate::{App, refusal::Refusal, request::asset_id};

pub(super) fn unknown(reasons: &[&str]) -> Page {
    let next = "Check it for a typing error, and that it is from a chain and factory that this server follows. If a chain \
                is not synced yet, the status page shows how far it has got. An order's transaction does not lead to its asset.";
    Page::missing(StatusCode::NOT_FOUND, "Not found", reasons, next)
}

pub(super) async fn page(app: &App, status: &Value) -> Result<Page, Refusal> {
    let id = asset_id(&text(&status["did"]))?;
    let asset: Value =
        app.store.reply(id.0).await?.and_then(|reply| serde_json::from_str(&reply).ok()).unwrap_or_default();
    let (about, is_served) = (&asset["metadata"], asset["metadata"].is_object());
    let title = about["name"].as_str().unwrap_or("This asset is not served");
    let body = html! {
        h1 dir="auto" { (title) }
        p { code { (id) } }
        @if !asset.is_null() { p { (badges(&asset)) } }
        @if asset["purgatory"]["state"] == true {
            section.notice { p { strong { "In purgatory: " } (text(&asset["purgatory"]["reason"])) } }
        }
        @if !is_served || status["valid"] != true { (trouble(status)) }
        @if is_served { p.prose dir="auto" { (text(&about["description"])) } }
        .columns {
            div {
                section { h2 { "Details" } (details(&asset, status)) }
                @if is_served { (services(&asset)) }
            }
            div {
                @if is_served { (checks(&verified(app, status))) }
                (timeline(status, &report::changed_paths(&app.store, id).await?))
            }
        }
        @if let Some(others) = status["others"].as_array() {
            section { h2 { "Also matches" } ul { @for other in others { li { (lookup(&other["did"])) } } } }
        }
        @if is_served { (source("The document as JSON", &asset)) }
    };
    Ok(Page::new(if is_served { StatusCode::OK } else { StatusCode::NOT_FOUND }, title, body))
}

fn state(number: &Value) -> AssetState {
    serde_json::from_value(number.clone()).unwrap_or_default()
}

pub(super) fn badges(asset: &Value) -> Markup {
    let state = state(&asset["nft"]["state"]);
    html! {
        (badge(if state.is_orderable() { "good" } else { "warn" }, &state.to_string()))
        @if asset["purgatory"]["state"] == true { (badge("bad", "in purgatory")) }
        @if let Some(kind) = asset["metadata"]["type"].as_str() { (badge("", kind)) }
        (badge("", &format!("chain {}", asset["chainId"])))
    }
}

fn trouble(status: &Value) -> Markup {
    let (state, error) = (state(&status["state"]), text(&status["error"]));
    if !state.shows_document() {
        let reason = format!("its publisher has marked it {state}");
        return explanation(
            &[&reason],
            &format!("Its publisher can bring it back with `ddokit state {} active`.", text(&status["did"])),
        );
    }
    let next = match status["status"].as_str() {
        Some("awaiting") if error.contains(&ddokit_fetch::Error::PrivateHost.to_string()) => {
            "Its publisher can update it with a public provider, or this server can run with `--allow-private-hosts`."
        }
        Some("awaiting") => "The server keeps asking the provider; the status page shows when. Check that it is up.",
        Some("empty") => "Its publisher can finish it by running `ddokit publish` again.",
        _ => "Its publisher can check the document with `ddokit validate` and replace it with `ddokit update`.",
    };
    let reason = match (&status["version"], &status["servedVersion"]) {
        (Value::Null, _) => error,
        (version, Value::Null) => format!("version {version} is {}: {error}", text(&status["status"])),
        (version, served) => {
            format!("version {served} is shown, as version {version} is {}: {error}", text(&status["status"]))
        }
    };
    explanation(&[&reason], next)
}

fn details(asset: &Value, status: &Value) -> Markup {
    let about = &asset["metadata"];
    facts([
        ("Author", plain(&about["author"])),
        ("Licence", outside(&about["license"])),
        ("Created", plain(&about["created"])),
        ("Updated", plain(&about["updated"])),
        (
            "Tags",
            html! { @for tag in entries(&about["tags"]) { a.badge href=(href([("tag", &*text(tag))])) { (text(tag)) } } },
        ),
        ("Links", html! { @for link in entries(&about["links"]) { div { (outside(link)) } } }),
        ("Owner", html! { @if asset["nft"]["owner"].is_string() { (lookup(&asset["nft"]["owner"])) } }),
        ("NFT", html! { code { (text(&status["nft"])) } }),
        ("Chain", plain(&status["chainId"])),
        ("Orders", plain(&asset["stats"]["orders"])),
    ])
}

fn services(asset: &Value) -> Markup {
    let lasts =
        |seconds: &Value| if *seconds == 0 { "for ever".to_owned() } else { format!("{} seconds", text(seconds)) };
    html! {
        section {
            h2 { "Services" }
            @for service in entries(&asset["services"]) {
                h3 dir="auto" { (service.get("name").map_or_else(|| format!("Service {}", text(&service["id"])), text)) " " (badge("", &text(&service["type"]))) }
                (facts([
                    ("About", plain(&service["description"])),
                    ("Provider", outside(&service["serviceEndpoint"])),
                    ("Datatoken", html! { code { (text(&service["datatokenAddress"])) } }),
                    ("An order lasts", html! { (lasts(&service["timeout"])) }),
                ]))
            }
        }
    }
}

/// What the indexer requires of a document before it serves it.
fn verified(app: &App, status: &Value) -> Vec<String> {
    let versions = entries(&status["versions"]);
    let served = versions.iter().find(|version| version["version"] == status["servedVersion"]).unwrap_or(&Value::Null);
    let checks = [
        (true, "The NFT was made by a factory that this server follows.".to_owned()),
        (true, format!("The NFT itself logged this document, as version {}.", status["servedVersion"])),
        (served["encrypted"] == true, "It was encrypted; the checks below are of what it decrypts to.".to_owned()),
        (true, format!("Its bytes have the hash that is on chain ({:.10}…).", text(&served["hash"]))),
        (true, "Its DID is the hash of this NFT's address and chain.".to_owned()),
        (true, "It is valid by the DDO specification.".to_owned()),
        (!app.publishers.is_empty(), "Its publisher is one that this server allows.".to_owned()),
        (!app.validators.is_empty(), "It has the proof of a validator that this server requires.".to_owned()),
    ];
    checks.into_iter().filter(|(applies, _)| *applies).map(|(_, check)| check).collect()
}

fn timeline(status: &Value, paths: &[Option<Vec<String>>]) -> Markup {
    let versions = entries(&status["versions"]).iter().enumerate().map(|(index, version)| {
        let (tone, verdict) = match text(&version["status"]) {
            verdict if verdict == "indexed" => ("good", "verified".to_owned()),
            verdict => (if verdict == "rejected" { "bad" } else { "warn" }, verdict),
        };
        let step = html! {
            h3 { "Version " (text(&version["version"])) " " (badge(tone, &verdict)) }
            @if version["valid"] != true { p { (text(&version["error"])) } }
            @if let Some(Some(paths)) = paths.get(index) { (changed(paths)) }
        };
        (version, step)
    });
    let changes = entries(&status["changes"]).iter().map(|change| (change, html! { h3 { (text(&change["what"])) } }));
    let mut steps: Vec<_> = changes.chain(versions).collect();
    steps.sort_by_key(|(event, _)| event["block"].as_u64());
    html! {
        section {
            h2 { "Timeline" }
            ol.timeline reversed {
                @for (event, step) in steps.into_iter().rev() {
                    li {
                        (step)
                        p.muted {
                            @if let Some(time) = event["datetime"].as_str() { (time) " · " }
                            "block " (text(&event["block"])) " · "
                            a href=(href([("q", &*text(&event["txId"]))])) { code { (format!("{:.10}…", text(&event["txId"]))) } }
                        }
                    }
                }
            }
        }
    }
}
