//! `publish` and `update`.

use std::{
    path::{Path, PathBuf},
    pin::pin,
};

use clap::Args;
use ddokit_client::{Did, Draft, Encoding, Error, Factory, Published, Publisher};
use ddokit_ddo::Report;
use eyre::WrapErr;
use futures_util::StreamExt;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};

use super::describing::Describing;
use crate::{
    context::{Context, Sending},
    failure::{self, bad_input},
    input,
};

#[derive(Args)]
pub(crate) struct Publish {
    /// Drafts; - for standard input. With --name or another flag of that group, the data itself
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    describing: Describing,
}

#[derive(Args)]
pub(crate) struct Update {
    /// The asset
    did: Did,
    /// A draft, or what `resolve` printed; - for standard input. With --name or another flag of
    /// that group, all of the data, or nothing to keep it; the flags that are left out keep their
    /// values
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    describing: Describing,
}

/// The flags of a command that writes documents.
#[derive(Args)]
pub(super) struct Writing {
    #[command(flatten)]
    encoding: EncodingFlags,
    /// Read each file at a URL now and pin it, so that buyers can check what they get
    #[arg(long)]
    pin: bool,
    /// Drop the pins of files at URLs, which an update otherwise renews
    #[arg(long, conflicts_with = "pin")]
    no_pin: bool,
    /// Treat warnings as errors, and send nothing
    #[arg(long)]
    pub(super) strict: bool,
    #[command(flatten)]
    pub(super) sending: Sending,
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

impl Writing {
    pub(super) async fn publisher(
        &self,
        context: &Context,
        factory: Factory,
    ) -> eyre::Result<Publisher> {
        // indicatif draws only on a terminal.
        let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template(
            "{bar:40} {bytes}/{total_bytes} at {bytes_per_sec}, {eta} left",
        )?);
        let show = move |done, total| {
            bar.set_length(total);
            bar.set_position(done);
            if done == total {
                bar.finish_and_clear();
            }
        };
        let mut publisher = context.publisher_on(factory, &self.sending).await?;
        if self.pin || self.no_pin {
            publisher = publisher.pin(self.pin);
        }
        Ok(publisher
            .encoding(self.encoding.encoding())
            .strict(self.strict)
            .local_files(true)
            .on_upload(show))
    }
}

impl Publish {
    pub(crate) async fn run(mut self, context: &Context) -> eyre::Result<()> {
        self.describing.check_timeout(&self.writing.sending)?;
        let strict = self.writing.strict;
        let mut drafts = Vec::new();
        if !self.describing.is_given() {
            drafts = read_all(&self.files, strict)?;
        }
        let factory = context.factory(None).await?;
        let publisher = self
            .writing
            .publisher(context, factory)
            .await?
            .looking_for_twins();
        if self.describing.is_given() {
            let draft = self
                .describing
                .draft(&self.files, context.account().unwrap_or_default())?;
            // A URL must not be printed.
            let local = input::local_paths(&draft).into_iter().next();
            self.files = vec![local.unwrap_or_else(|| draft.name().into())];
            drafts.push(checked(draft, &self.files[0], Draft::validate, strict)?);
            if drafts[0]
                .services()
                .all(|service| service.price().is_none())
            {
                tracing::info!("without --price it is not on offer; `ddokit price` sets one later");
            }
        }
        let results = publisher
            .publish_all(&drafts)
            .await
            .map_err(|error| match error {
                Error::InDraft { index, error } => {
                    eyre::Report::new(*error).wrap_err(self.files[index].display().to_string())
                }
                other => other.into(),
            })?;

        let bar = progress_bar(drafts.len())?;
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
        context.await_cache_after_writing().await;
        summarize(failures, self.files.len(), "files were not published")
    }
}

impl Update {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        self.describing.check_timeout(&self.writing.sending)?;
        let (draft, label) = match &self.files[..] {
            files if self.describing.is_given() => {
                let current = context.resolver().await?.asset(&self.did).await?;
                let draft = self.describing.revision(files, &current.ddo)?;
                (draft, Path::new(self.did.as_str()))
            }
            [file] => (read_draft(file)?, file.as_path()),
            _ => {
                return Err(bad_input(
                    "give one draft as FILE, or say what changes with --name or another flag of \
                     that group",
                ));
            }
        };
        let draft = checked(draft, label, Draft::validate_as_update, self.writing.strict)?;
        let factory = context.factory(Some(&self.did)).await?;
        let publisher = self.writing.publisher(context, factory).await?;
        let asset = publisher.update(&self.did, &draft).await?;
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

/// Counts assets. indicatif draws only on a terminal.
pub(super) fn progress_bar(count: usize) -> eyre::Result<ProgressBar> {
    let bar = if count > 1 {
        ProgressBar::new(count as u64)
    } else {
        ProgressBar::hidden()
    };
    bar.set_style(ProgressStyle::with_template(
        "{bar:40} {pos}/{len} assets, {eta} left",
    )?);
    bar.tick();
    Ok(bar)
}

/// A file that is given without flags may have been meant as the data.
fn read_draft(file: &Path) -> eyre::Result<Draft> {
    let is_named_as_data = file
        .extension()
        .is_some_and(|it| !it.eq_ignore_ascii_case("json"));
    input::draft(file).map_err(|error| {
        if !is_named_as_data || !file.is_file() {
            return error;
        }
        bad_input(format!(
            "{error:#}. It was read as a draft: to publish it as data, give --name; to publish the \
             assets that it lists, use `ddokit apply`"
        ))
    })
}

fn checked(
    draft: Draft,
    file: &Path,
    validate: fn(&Draft) -> Report,
    strict: bool,
) -> eyre::Result<Draft> {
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
        match read_draft(file).and_then(|draft| checked(draft, file, Draft::validate, strict)) {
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

pub(super) fn summarize(
    mut failures: Vec<eyre::Report>,
    total: usize,
    what: &str,
) -> eyre::Result<()> {
    match &failures[..] {
        [] => Ok(()),
        [_] if total == 1 => Err(failures.remove(0)),
        [first, ..] => {
            let lines: Vec<_> = failures.iter().map(|error| format!("{error:#}")).collect();
            let message = format!(
                "{} of {total} {what}; the same command finishes them\n{}",
                lines.len(),
                lines.join("\n")
            );
            Err(ddokit_client::Failure::new(failure::kind(first), message).into())
        }
    }
}
