//! Carrying out a plan, with the lock kept in step.

use std::{collections::BTreeMap, pin::pin, time::Duration};

use ddokit_client::{
    Factory, Publisher,
    catalogue::{Plan, Record},
};
use futures_util::StreamExt;
use serde_json::json;
use tokio::time::{Instant, timeout_at};

use super::{gone::Gone, lock::Lock, report::Line, sources::Origin};
use crate::{commands::publish::progress_bar, context::Context};

const SAVE_INTERVAL: Duration = Duration::from_secs(1);

/// A plan that is being carried out.
pub(super) struct Run<'a> {
    pub(super) context: &'a Context,
    pub(super) factory: &'a Factory,
    pub(super) publisher: &'a Publisher,
    pub(super) lock: Lock,
    /// By DID, since a key may change.
    pub(super) records: BTreeMap<String, Record>,
    pub(super) failures: Vec<eyre::Report>,
}

impl Run<'_> {
    pub(super) async fn take_steps(
        &mut self,
        plan: &Plan<'_>,
        lines: Vec<Line>,
        origins: &[Origin],
    ) -> eyre::Result<()> {
        let mut results = pin!(self.publisher.apply(plan).await?);
        let bar = progress_bar(lines.len())?;
        let mut next_save = Instant::now() + SAVE_INTERVAL;
        for (line, origin) in lines.into_iter().zip(origins) {
            // Also while it waits for a block, which is when a run is killed.
            let result = loop {
                if let Ok(result) = timeout_at(next_save, results.next()).await {
                    break result;
                }
                self.save()?;
                next_save = Instant::now() + SAVE_INTERVAL;
            };
            match result {
                Some(Ok(applied)) => {
                    let line = line.with_did(&applied.record.did);
                    self.records
                        .insert(applied.record.did.clone(), applied.record);
                    bar.suspend(|| self.print(&line, applied.transactions))?;
                }
                Some(Err(error)) => self.fail(&line, error.into(), origin.place(None))?,
                None => break,
            }
            bar.inc(1);
        }
        bar.finish_and_clear();
        Ok(())
    }

    pub(super) async fn handle_gone(
        &mut self,
        gone: &[Gone],
        lines: Vec<Line>,
        revokes: bool,
    ) -> eyre::Result<()> {
        for (gone, line) in gone.iter().zip(lines) {
            let record = &gone.record;
            if !(revokes && gone.can_revoke()) {
                self.print(&line, Vec::new())?;
                continue;
            }
            match self.publisher.revoke_record(record).await {
                Ok(tx) => {
                    self.records.remove(&record.did);
                    self.print(&line, Vec::from_iter(tx))?;
                }
                Err(error) => self.fail(&line, error.into(), format!("{:?}", record.key))?,
            }
        }
        Ok(())
    }

    fn print(&self, line: &Line, transactions: Vec<alloy_primitives::B256>) -> eyre::Result<()> {
        let mut json = line.json();
        json["transactions"] = json!(transactions);
        self.context.output.result(&json, line.outcome())
    }

    fn fail(&mut self, line: &Line, error: eyre::Report, place: String) -> eyre::Result<()> {
        if self.context.output.json {
            let mut json = line.json();
            json["error"] = error.to_string().into();
            self.context.output.result(&json, "")?;
        }
        self.failures.push(error.wrap_err(place));
        Ok(())
    }

    pub(super) fn save(&mut self) -> eyre::Result<()> {
        self.lock.save(self.factory, self.records.values())
    }
}
