//! Each chain's lag, and the documents that await a provider.

use axum::http::StatusCode;
use ddokit_did::core::entries;
use ddokit_indexer::report;
use maud::html;

use super::layout::{Page, badge, facts, lookup, plain, text};
use crate::{App, refusal::Refusal};

pub(super) async fn page(app: &App) -> Result<Page, Refusal> {
    let (health, queue) =
        (report::health(&app.store, Some(&app.indexed_chains())).await?, report::retry_queue(&app.store).await?);
    let body = html! {
        h1 { "Status" }
        h2 { "Chains" }
        @if app.indexed_chains().is_empty() { p { "This server follows no chain." } }
        ul.cards {
            @for (id, chain) in health["chains"].as_object().into_iter().flatten() {
                li {
                    h3 {
                        "Chain " (id) " "
                        @if chain["error"].is_string() { (badge("bad", "stalled")) }
                        @else if chain["lag"] == 0 { (badge("good", "synced")) }
                        @else { (badge("warn", "catching up")) }
                    }
                    (facts([("Trouble", "error"), ("Blocks behind", "lag"), ("Indexed up to", "indexed"), ("Head", "head"), ("Last checked", "checkedAt")]
                        .map(|(name, key)| (name, plain(&chain[key])))))
                }
            }
        }
        h2 { "Retry queue" }
        @if entries(&queue).is_empty() { p { "No document awaits a provider." } }
        ul.cards {
            @for item in entries(&queue) {
                li {
                    p { (lookup(&item["did"])) }
                    p { (text(&item["error"])) }
                    (facts([("Provider", "provider"), ("Attempts", "attempts"), ("Next try", "nextRetry")].map(|(name, key)| (name, plain(&item[key])))))
                }
            }
        }
    };
    Ok(Page::new(StatusCode::OK, "Status", body))
}
