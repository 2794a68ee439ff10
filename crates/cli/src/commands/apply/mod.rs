//! `apply`: making the chain match a catalogue.

mod gone;
mod lock;
mod report;
mod run;
mod sources;

use std::{
    collections::{BTreeMap, HashSet},
    io::{self, IsTerminal},
    path::{Path, PathBuf},
};

use clap::Args;
use ddokit_client::{
    AssetState, Publisher,
    catalogue::{Cost, Entry, PlanError, Record},
};
use serde_json::json;

use self::{
    gone::{Cause, Gone},
    lock::Lock,
    report::Line,
    run::Run,
    sources::{Catalogue, Origin, Reader},
};
use super::publish::{Writing, summarize};
use crate::{context::Context, failure::bad_input, table::Dialect};

const MAX_LISTED_PROBLEMS: usize = 100;

#[derive(Args)]
pub(crate) struct Apply {
    /// CSV tables, drafts, and folders of drafts
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Show the plan and its cost, and stop
    #[arg(long)]
    dry_run: bool,
    /// Do not ask before sending; without a terminal, nothing is asked anyway
    #[arg(long, short)]
    yes: bool,
    /// Revoke the assets whose rows or drafts have gone from these paths
    #[arg(long)]
    revoke_gone: bool,
    /// The file that maps keys to DIDs [default: ddokit.lock, here or in a directory above]
    #[arg(long, value_name = "FILE")]
    lock: Option<PathBuf>,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    dialect: Dialect,
}

impl Apply {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        if self.dry_run && self.writing.sending.cancel_pending {
            return Err(bad_input(
                "--cancel-pending sends transactions, so a dry run cannot have it",
            ));
        }
        let lock = Lock::open(self.lock.as_deref(), !self.dry_run).await?;
        let factory = context.factory(None).await?;
        let publisher = self.writing.publisher(context, factory.clone()).await?;
        let Catalogue {
            entries, origins, ..
        } = self.read(context, &lock)?;
        let records = lock.records(&factory);
        if let Some(other) = lock
            .other_factory(&factory)
            .filter(|_| !context.names_a_factory())
        {
            return Err(bad_input(format!(
                "{} has assets on factory {other}, and this run would publish them again on {}; \
                 say which is meant with --factory",
                lock.path.display(),
                factory.address()
            )));
        }
        let clashes = self.clashes(&lock, &records, &entries, &origins);
        if !clashes.is_empty() {
            return Err(refusal(clashes));
        }
        let plan = publisher.plan(&entries, &records).await;
        let plan = plan.map_err(|error| explain(error, &origins))?;
        let (gone, kept) = self.sort_out(&publisher, &lock, &plan.others).await?;

        let revocations = gone.iter().filter(|it| self.revoke_gone && it.can_revoke());
        let cost = publisher.cost(&plan, revocations.count() as u64).await?;
        let steps = plan.steps.iter().zip(&origins);
        let mut lines: Vec<_> = steps
            .map(|(step, origin)| Line::of_step(step, origin))
            .collect();
        lines.extend(gone.iter().map(|it| Line::of_gone(it, self.revoke_gone)));
        self.show(context, &lines, cost)?;
        if self.dry_run {
            return Ok(());
        }
        self.confirm(cost)?;

        // An entry that fails keeps its old record.
        let dids = plan.steps.iter().filter_map(|step| step.did.as_ref());
        let dids: HashSet<_> = dids.map(|did| did.as_str()).collect();
        let of_entries = records.iter().filter(|it| dids.contains(&*it.did));
        let known = of_entries
            .chain(&kept)
            .chain(gone.iter().map(|it| &it.record));
        let mut run = Run {
            context,
            factory: &factory,
            publisher: &publisher,
            lock,
            records: known.map(|it| (it.did.clone(), it.clone())).collect(),
            failures: Vec::new(),
        };
        // First, so that a lock which cannot be written costs nothing.
        if cost.gas > 0 {
            run.save()?;
        }
        let total = lines.len();
        let gone_lines = lines.split_off(plan.steps.len());
        let mut outcome = run.take_steps(&plan, lines, &origins).await;
        if outcome.is_ok() {
            outcome = run.handle_gone(&gone, gone_lines, self.revoke_gone).await;
        }
        outcome.and(run.save())?;
        context.await_cache_after_writing().await;
        summarize(run.failures, total, "entries were not applied")
    }

    fn read(&self, context: &Context, lock: &Lock) -> eyre::Result<Catalogue> {
        let reader = Reader {
            dialect: &self.dialect,
            lock,
            author: context.account().unwrap_or_default().to_string(),
        };
        let mut catalogue = reader.read(&self.paths);
        if self.writing.strict {
            catalogue.problems.append(&mut catalogue.warnings);
        }
        for warning in &catalogue.warnings {
            tracing::warn!("{warning}");
        }
        if catalogue.problems.is_empty() {
            Ok(catalogue)
        } else {
            Err(refusal(catalogue.problems))
        }
    }

    /// Tells whether a record's file is among those that this run reads.
    fn is_given(&self, lock: &Lock) -> impl Fn(&Record) -> bool {
        let given = self
            .paths
            .iter()
            .map(|path| (lock.source(path), path.is_dir()));
        let given: Vec<_> = given.collect();
        move |record| {
            let source = Path::new(&record.source);
            given.iter().any(|(path, is_folder)| {
                let is_below = source
                    .strip_prefix(path)
                    .is_ok_and(|it| !it.starts_with(".."));
                // A folder's tables are not read with it.
                is_below && (!is_folder || sources::is_draft(source))
            })
        }
    }

    /// A problem for each entry whose key belongs to a file that this run does not read. It would
    /// overwrite that file's asset.
    fn clashes(
        &self,
        lock: &Lock,
        records: &[Record],
        entries: &[Entry],
        origins: &[Origin],
    ) -> Vec<String> {
        let is_given = self.is_given(lock);
        let elsewhere = records
            .iter()
            .filter(|it| !is_given(it) && lock.has_source(it));
        let elsewhere: BTreeMap<_, _> = elsewhere.map(|it| (&it.key, &it.source)).collect();
        let clash = |(entry, origin): (&Entry, &Origin)| {
            let source = elsewhere
                .get(&entry.key)
                .filter(|it| ***it != entry.source)?;
            Some(format!(
                "{}: {:?} is also a key of {source}. For a new asset, choose another key; if it has \
                 moved, apply both files together, or remove the old one",
                origin.place(None),
                entry.key
            ))
        };
        entries.iter().zip(origins).filter_map(clash).collect()
    }

    /// Splits the records that no entry has into those that have gone, and those of other files.
    /// One whose asset is revoked, or is not on chain, is in neither.
    async fn sort_out(
        &self,
        publisher: &Publisher,
        lock: &Lock,
        others: &[Record],
    ) -> eyre::Result<(Vec<Gone>, Vec<Record>)> {
        let is_given = self.is_given(lock);
        let mut gone = Vec::new();
        let mut kept = Vec::new();
        for record in others.iter().cloned() {
            if !is_given(&record) && lock.has_source(&record) {
                kept.push(record);
            } else if publisher
                .state_of(&record)
                .await?
                .is_some_and(|it| it != AssetState::REVOKED)
            {
                let cause = if !is_given(&record) {
                    Cause::FileGone
                } else if publisher.is_outdated(&record).await? {
                    Cause::RemovedAndChanged
                } else {
                    Cause::Removed
                };
                gone.push(Gone { record, cause });
            }
        }
        Ok((gone, kept))
    }

    /// The plan is the result of a dry run, and otherwise goes to stderr.
    fn show(&self, context: &Context, lines: &[Line], cost: Cost) -> eyre::Result<()> {
        let plan = report::plan(lines, cost);
        match (context.output.json, self.dry_run) {
            (false, true) => context.output.result(&json!(null), plan)?,
            (false, false) => eprintln!("{plan}"),
            (true, _) => {
                let sum = plan.lines().next_back().unwrap_or_default();
                tracing::info!(gas = cost.gas, wei = %cost.wei, "{sum}");
                for line in lines.iter().filter(|_| self.dry_run) {
                    context.output.result(&line.json(), "")?;
                }
            }
        }
        if cost.balance < cost.wei {
            let shortage = format!(
                "the account has only {} of the chain's coin, and the plan costs about {}",
                report::coins(cost.balance),
                report::coins(cost.wei)
            );
            if !self.dry_run {
                eyre::bail!("nothing was sent: {shortage}");
            }
            tracing::warn!("{shortage}");
        }
        Ok(())
    }

    fn confirm(&self, cost: Cost) -> eyre::Result<()> {
        let has_terminal = io::stdin().is_terminal() && io::stderr().is_terminal();
        if cost.gas == 0 || self.yes || !has_terminal {
            return Ok(());
        }
        eprint!("Go on? [y/N] ");
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        eyre::ensure!(
            ["y", "yes"].contains(&&*answer.trim().to_lowercase()),
            "nothing was sent"
        );
        Ok(())
    }
}

fn explain(error: PlanError, origins: &[Origin]) -> eyre::Report {
    match error {
        PlanError::Other(error) => error.into(),
        PlanError::Entries(errors) => {
            let lines = errors
                .iter()
                .flat_map(|(index, error)| origins[*index].explain(error));
            refusal(lines.collect())
        }
    }
}

fn refusal(mut problems: Vec<String>) -> eyre::Report {
    if problems.len() > MAX_LISTED_PROBLEMS {
        let more = problems.split_off(MAX_LISTED_PROBLEMS).len();
        problems.push(format!("and {more} more"));
    }
    bad_input(format!("nothing was sent\n{}", problems.join("\n")))
}
