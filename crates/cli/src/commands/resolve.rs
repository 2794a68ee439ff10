//! `resolve`, `history` and `verify`.

use std::path::PathBuf;

use clap::Args;
use ddokit_client::{Did, HistoryEntry, Resolution, Verdict, Version};
use eyre::WrapErr;
use jiff::{Timestamp, civil::DateTime, tz::TimeZone};
use serde_json::json;

use crate::{context::Context, input, output::table};

#[derive(Args)]
pub(crate) struct Resolve {
    /// The DID
    did: Did,
    /// An earlier version, as `history` lists it, or the hash of its transaction
    #[arg(long, value_name = "ID", conflicts_with = "version_time")]
    version_id: Option<String>,
    /// The version that was current then; UTC unless the time says otherwise
    #[arg(long, value_name = "TIME", value_parser = time)]
    version_time: Option<Timestamp>,
}

#[derive(Args)]
pub(crate) struct History {
    /// The DID
    did: Did,
}

#[derive(Args)]
pub(crate) struct Verify {
    /// The copy; - for standard input
    file: PathBuf,
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    let text = text.trim();
    let in_utc = || TimeZone::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    text.parse().ok().or_else(in_utc).ok_or("expected an ISO 8601 time, such as 2026-01-31T09:30:00Z")
}

impl Resolve {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let version =
            self.version_id.map(|id| Version::Id(id.trim().to_owned())).or(self.version_time.map(Version::Time));
        let resolution = context.resolver().await?.resolve(&self.did, &version.unwrap_or_default()).await?;
        resolution.notes.iter().for_each(|note| tracing::info!("{note}"));
        context.output.document(&resolution.document)
    }
}

impl History {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let entries = context.resolver().await?.history(&self.did).await?;
        let header = ["VERSION", "TIME", "WHAT", "TRANSACTION", "VERDICT"].map(str::to_owned).to_vec();
        context.output.result(&json!(entries), table(std::iter::once(header).chain(entries.iter().map(row))))
    }
}

impl Verify {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let text = input::text(&self.file)?;
        let name = self.file.display();
        let Resolution { did_document, checks, notes, .. } =
            context.resolver().await?.verify(text.as_bytes()).await.wrap_err_with(|| name.to_string())?;
        let did = did_document["id"].as_str().unwrap_or_default();
        let lines: String = checks.iter().chain(&notes).map(|line| format!("\n  {line}")).collect();
        let json = json!({"did": did, "verified": true, "checks": checks, "notes": notes});
        context.output.result(&json, format_args!("{name} is the current document of {did}{lines}"))
    }
}

fn row(entry: &HistoryEntry) -> Vec<String> {
    let verdict = match &entry.verdict {
        Some(Verdict::Verified) => "verified".to_owned(),
        Some(Verdict::Failed(reason)) => format!("FAILED: {reason}"),
        Some(Verdict::Unchecked(reason)) => format!("not checked: {reason}"),
        None => String::new(),
    };
    let tx = entry.details.get("tx").and_then(|tx| tx.as_str()).unwrap_or("-");
    vec![
        entry.version_id.clone().unwrap_or("-".to_owned()),
        entry.time.to_string(),
        entry.action.clone(),
        tx.to_owned(),
        verdict,
    ]
}
