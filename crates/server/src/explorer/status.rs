//! Each chain's lag, and the documents that await a provider.

use axum::http::StatusCode;
use ddokit_ddo::cache::ChainHealth;
use ddokit_indexer::report::{self, QueuedDocument};
use maud::{Html, html};

use super::layout::{Page, Tone, badge, facts, lookup, optional};
use crate::{App, refusal::Refusal};

pub(super) async fn page(app: &App) -> Result<Page, Refusal> {
    let chains = report::health(&app.store, Some(&app.indexed_chains()))
        .await?
        .chains;
    let queue = report::retry_queue(&app.store, true).await?;
    let body = html! {
        h1 { "Status" }
        h2 { "Chains" }
        @if chains.is_empty() { p { "This server follows no chain." } }
        ul.cards { @for (id, health) in chains { li { (chain(id, health)) } } }
        h2 { "Retry queue" }
        @if queue.is_empty() { p { "No document awaits a provider." } }
        ul.cards { @for document in &queue { li { (queued(document)) } } }
    };
    Ok(Page::new(StatusCode::OK, "Status", body))
}

fn chain(id: u64, health: ChainHealth) -> Html {
    let progress = health.progress.unwrap_or_default();
    html! {
        h3 {
            "Chain " (id) " "
            @if health.error.is_some() { (badge(Tone::Bad, "stalled")) }
            @else if progress.lag == Some(0) { (badge(Tone::Good, "synced")) }
            @else { (badge(Tone::Warn, "catching up")) }
            @if health.refolding { (badge(Tone::Warn, "upgrading its assets")) }
        }
        (facts([
            ("Trouble", optional(health.error)),
            ("Blocks behind", optional(progress.lag)),
            ("Indexed up to", optional(progress.indexed)),
            ("Head", optional(progress.head)),
            ("Last checked", optional(progress.checked_at)),
        ]))
    }
}

fn queued(document: &QueuedDocument) -> Html {
    html! {
        p { (lookup(&document.did)) }
        p { (document.error) }
        (facts([
            ("Provider", html! { (document.provider) }),
            ("Attempts", html! { (document.attempts) }),
            ("Next try", html! { (document.next_retry) }),
        ]))
    }
}
