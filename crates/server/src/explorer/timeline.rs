//! An asset's versions, transfers and changes of state, newest first.

use alloy_primitives::B256;
use ddokit_client::Timestamp;
use ddokit_ddo::cache::{AssetStatus, IndexVerdict};
use ddokit_indexer::report::Difference;
use maud::{Html, html};

use super::layout::{Tone, badge, changed, href, optional, short};

const MAX_SHOWN_VALUES: usize = 12;
/// These change with every version, or mean nothing to a reader.
const UNTELLING: [&str; 5] = [
    ".updated",
    ".files",
    ".filesFingerprint",
    ".digest",
    ".catalogueKey",
];

/// One item of the timeline.
struct Step {
    block: Option<u64>,
    tx: Option<B256>,
    time: Option<Timestamp>,
    body: Html,
}

/// `differences` has an entry for each version.
pub(super) fn timeline(
    status: &AssetStatus,
    differences: &[Option<Vec<Difference>>],
    shows_values: bool,
) -> Html {
    let changes = status.changes.iter().map(|change| Step {
        block: Some(change.block),
        tx: Some(change.tx_id),
        time: change.datetime,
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
                @if let Some(Some(differences)) = differences.get(index) {
                    @let paths: Vec<_> = differences.iter().map(|it| it.path.clone())
                        .filter(|path| !path.ends_with(".filesFingerprint")).collect();
                    (changed(&paths))
                    @if shows_values { (values(differences)) }
                }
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

fn verdict_badge(verdict: IndexVerdict) -> Html {
    match verdict {
        IndexVerdict::Indexed => badge(Tone::Good, "verified"),
        IndexVerdict::Rejected => badge(Tone::Bad, verdict),
        _ => badge(Tone::Warn, verdict),
    }
}

fn values(differences: &[Difference]) -> Html {
    let is_telling = |it: &&Difference| !UNTELLING.iter().any(|end| it.path.ends_with(end));
    html! {
        @for each in differences.iter().filter(is_telling).take(MAX_SHOWN_VALUES) {
            p.difference {
                code.path { (each.path.trim_start_matches("$.")) }
                @if let Some(before) = &each.before { " " del dir="auto" { (before) } }
                @if let Some(after) = &each.after { " " ins dir="auto" { (after) } }
            }
        }
    }
}
