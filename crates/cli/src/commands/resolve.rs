//! `resolve`, `history` and `verify`.

use std::path::PathBuf;

use clap::Args;
use ddokit_client::{
    Did, HistoryEntry, Resolution, Resolver, Verdict, Version, parse_did, parse_did_url,
};
use ddokit_did::w3c::Answer;
use eyre::WrapErr;
use jiff::Timestamp;
use serde_json::json;

use crate::{
    context::Context, failure::bad_input, input, local::Location, output::titled_table, unknown_did,
};

#[derive(Args)]
pub(crate) struct Resolve {
    /// A DID of any method, or a DID URL
    did: String,
    /// Print the result of W3C DID Resolution, as the server's /1.0/identifiers gives it
    #[arg(long)]
    w3c: bool,
    /// With --w3c, the media type to ask for, such as application/did-resolution
    #[arg(long, value_name = "TYPE", default_value = "*/*", requires = "w3c")]
    accept: String,
    #[command(flatten)]
    at: Location,
    /// An earlier version, as `history` lists it, or the hash of its transaction
    #[arg(long, value_name = "ID", conflicts_with = "version_time")]
    version_id: Option<String>,
    /// The version that was current then; UTC unless the time says otherwise
    #[arg(long, value_name = "TIME", value_parser = time)]
    version_time: Option<Timestamp>,
}

#[derive(Args)]
pub(crate) struct History {
    /// A DID of any method
    #[arg(value_parser = parse_did)]
    did: Did,
    #[command(flatten)]
    at: Location,
}

#[derive(Args)]
pub(crate) struct Verify {
    /// The copy; - for standard input
    file: PathBuf,
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    ddokit_ddo::parse_time(text.trim())
        .map_err(|_| "expected an ISO 8601 time, such as 2026-01-31T09:30:00Z")
}

/// Only a `did:op` needs a chain.
async fn resolver(context: &Context, did: &Did, at: &Location) -> eyre::Result<Resolver> {
    if did.method() == "op" {
        return context.resolver().await;
    }
    let resolver = Resolver::new().store(context.local());
    Ok(match &at.location {
        Some(location) => resolver.location(location),
        None => resolver,
    })
}

impl Resolve {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let mut url = match parse_did_url(&self.did) {
            Ok(url) => url,
            Err(_) if self.w3c => {
                return self.print(
                    context,
                    Resolver::new().answer(&self.did, &self.accept).await,
                );
            }
            Err(error) => return Err(bad_input(error)),
        };
        let resolver = resolver(context, url.did(), &self.at).await?;
        let is_bare = url == url.did().clone().into();
        let version = self
            .version_id
            .as_ref()
            .map(|id| Version::Id(id.trim().to_owned()));
        let version = version
            .or(self.version_time.map(Version::Time))
            .unwrap_or_default();
        if is_bare && !self.w3c {
            let (document, notes) = resolver.document(url.did(), &version).await?;
            notes.iter().for_each(|note| tracing::info!("{note}"));
            return context.output.document(&document);
        }
        match version {
            Version::Id(id) => url = url.with_parameter("versionId", &id),
            Version::Time(time) => url = url.with_parameter("versionTime", &time.to_string()),
            Version::Latest => {}
        }
        let accept = if self.w3c {
            &self.accept
        } else {
            "application/did"
        };
        let mut answer = resolver.answer(&url.to_string(), accept).await;
        if let Some(failure) = answer.failure.take() {
            answer.failure = Some(unknown_did::explain_answer(context, url.did(), failure).await);
        }
        self.print(context, answer)
    }

    fn print(&self, context: &Context, answer: Answer) -> eyre::Result<()> {
        match &answer.location {
            Some(location) => context.output.result(&json!(location), location)?,
            None if self.w3c || answer.failure.is_none() => {
                context.output.document(&answer.body)?
            }
            None => {}
        }
        answer.failure.map_or(Ok(()), |failure| Err(failure.into()))
    }
}

impl History {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let entries = resolver(context, &self.did, &self.at)
            .await?
            .history(&self.did)
            .await?;
        let titles = ["VERSION", "TIME", "WHAT", "TRANSACTION", "VERDICT"];
        context.output.result(
            &json!(entries),
            titled_table(titles, entries.iter().map(row)),
        )
    }
}

impl Verify {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let text = input::json_text(&self.file)?;
        let name = self.file.display();
        let Resolution {
            did_document,
            checks,
            notes,
            ..
        } = context
            .resolver()
            .await?
            .verify(text.as_bytes())
            .await
            .wrap_err_with(|| name.to_string())?;
        let did = did_document["id"].as_str().unwrap_or_default();
        let lines: String = checks
            .iter()
            .chain(&notes)
            .map(|line| format!("\n  {line}"))
            .collect();
        let json = json!({"did": did, "verified": true, "checks": checks, "notes": notes});
        context.output.result(
            &json,
            format_args!("{name} is the current document of {did}{lines}"),
        )
    }
}

fn row(entry: &HistoryEntry) -> Vec<String> {
    let verdict = match &entry.verdict {
        Some(Verdict::Verified) => "verified".to_owned(),
        Some(Verdict::Failed(reason)) => format!("FAILED: {reason}"),
        Some(Verdict::Unchecked(reason)) => format!("not checked: {reason}"),
        None => String::new(),
    };
    let tx = entry
        .details
        .get("tx")
        .and_then(|tx| tx.as_str())
        .unwrap_or("-");
    vec![
        entry.version_id.clone().unwrap_or("-".to_owned()),
        entry.time.to_string(),
        entry.action.clone(),
        tx.to_owned(),
        verdict,
    ]
}
