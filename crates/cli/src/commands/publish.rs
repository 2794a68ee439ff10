//! `publish` and `update`.

use std::{
    path::{Path, PathBuf},
    pin::pin,
};

use clap::Args;
use ddokit_client::{Did, Draft, Encoding, Error, Published};
use ddokit_ddo::Report;
use eyre::WrapErr;
use futures_util::StreamExt;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};

use crate::{
    context::{Context, Sending},
    failure::{self, bad_input},
    input,
};

#[derive(Args)]
pub(crate) struct Publish {
    /// Drafts; - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    encoding: EncodingFlags,
    /// Treat warnings as errors, and send nothing
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    sending: Sending,
}

#[derive(Args)]
pub(crate) struct Update {
    /// The asset
    did: Did,
    /// A draft, or what `resolve` printed; - for standard input
    file: PathBuf,
    #[command(flatten)]
    encoding: EncodingFlags,
    /// Treat warnings as errors, and send nothing
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    sending: Sending,
}

#[derive(Args)]
pub(super) struct EncodingFlags {
    /// Leave the document unencrypted, and so public for good; its files are encrypted all the same
    #[arg(long)]
    plain: bool,
    /// Compress the document, which ocean-node cannot read
    #[arg(long)]
    compress: bool,
    /// Hash a plain document as ocean-node demands, which Aquarius refuses
    #[arg(long, requires = "plain", conflicts_with = "compress")]
    ocean_node_hash: bool,
}

impl EncodingFlags {
    pub(super) fn encoding(&self) -> Encoding {
        let encoding = match (self.plain, self.ocean_node_hash) {
            (false, _) => Encoding::ENCRYPTED,
            (true, false) => Encoding::PLAIN,
            (true, true) => Encoding::PLAIN_FOR_OCEAN_NODE,
        };
        if self.compress {
            encoding.compressed()
        } else {
            encoding
        }
    }
}

impl Publish {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let drafts = read_all(&self.files, self.strict)?;
        let publisher = context
            .publisher(&self.sending)
            .await?
            .encoding(self.encoding.encoding())
            .strict(self.strict);
        let results = publisher
            .publish_all(&drafts)
            .await
            .map_err(|error| match error {
                Error::InDraft { index, error } => {
                    eyre::Report::new(*error).wrap_err(self.files[index].display().to_string())
                }
                other => other.into(),
            })?;

        // indicatif draws only on a terminal.
        let bar = if drafts.len() > 1 {
            ProgressBar::new(drafts.len() as u64)
        } else {
            ProgressBar::hidden()
        };
        bar.set_style(ProgressStyle::with_template(
            "{bar:40} {pos}/{len} assets, {eta} left",
        )?);
        bar.tick();
        let mut results = pin!(results);
        let mut failures = Vec::new();
        for file in &self.files {
            match results.next().await {
                Some(Ok(asset)) => {
                    let existed = asset.transactions.is_empty();
                    let mut json = describe(&asset);
                    json["file"] = file.display().to_string().into();
                    json["alreadyPublished"] = existed.into();
                    let text = format!(
                        "{}  {}  {}",
                        asset.did,
                        if existed {
                            "already published"
                        } else {
                            "published"
                        },
                        file.display()
                    );
                    bar.suspend(|| context.output.result(&json, text))?;
                }
                Some(Err(error)) => {
                    failures.push(eyre::Report::new(error).wrap_err(file.display().to_string()))
                }
                None => break,
            }
            bar.inc(1);
        }
        bar.finish_and_clear();
        summarize(failures, self.files.len())
    }
}

impl Update {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let draft = read_valid(&self.file, Draft::validate_as_update, self.strict)?;
        let asset = context
            .publisher(&self.sending)
            .await?
            .encoding(self.encoding.encoding())
            .strict(self.strict)
            .update(&self.did, &draft)
            .await?;
        let outcome = asset
            .transactions
            .last()
            .map_or("unchanged".to_owned(), |tx| format!("updated in {tx}"));
        context
            .output
            .result(&describe(&asset), format_args!("{}  {outcome}", asset.did))
    }
}

fn describe(asset: &Published) -> Value {
    let datatokens: Vec<_> = asset.datatokens.iter().map(ToString::to_string).collect();
    json!({
        "did": asset.did,
        "nftAddress": asset.nft.to_string(),
        "datatokens": datatokens,
        "transactions": asset.transactions,
    })
}

fn read_valid(file: &Path, validate: fn(&Draft) -> Report, strict: bool) -> eyre::Result<Draft> {
    let draft = input::draft(file)?;
    let report = validate(&draft);
    let report = if strict { report.strict() } else { report };
    report
        .warnings()
        .for_each(|warning| tracing::warn!("{}: {warning}", file.display()));
    if report.is_valid() {
        Ok(draft)
    } else {
        Err(Error::Invalid(report)).wrap_err(file.display().to_string())
    }
}

/// Reports the problems of all the files at once, before anything is sent.
fn read_all(files: &[PathBuf], strict: bool) -> eyre::Result<Vec<Draft>> {
    let mut drafts = Vec::new();
    let mut problems = Vec::new();
    for file in files {
        match read_valid(file, Draft::validate, strict) {
            Ok(draft) => drafts.push(draft),
            Err(error) => problems.push(format!("{error:#}")),
        }
    }
    if problems.is_empty() {
        Ok(drafts)
    } else {
        Err(bad_input(format!(
            "nothing was published\n{}",
            problems.join("\n")
        )))
    }
}

fn summarize(mut failures: Vec<eyre::Report>, total: usize) -> eyre::Result<()> {
    match &failures[..] {
        [] => Ok(()),
        [_] if total == 1 => Err(failures.remove(0)),
        [first, ..] => {
            let lines: Vec<_> = failures.iter().map(|error| format!("{error:#}")).collect();
            let message = format!(
                "{} of {total} files were not published; the same command finishes them\n{}",
                lines.len(),
                lines.join("\n")
            );
            Err(ddokit_client::Failure::new(failure::kind(first), message).into())
        }
    }
}
