//! Downloading a service's files, so that a later attempt needs only those that are missing.

use std::{
    ops::Range,
    path::{Path, PathBuf},
};

use alloy_primitives::{B256, keccak256};
use ddokit_did::Did;
use ddokit_fetch::printable;
use futures_util::{StreamExt, stream};
use serde_json::json;

use super::{
    Consumer, Order, Plan, Progress, Request, in_file,
    partial::{self, Partial},
    record::Record,
    transfer::{RESUMES, Transfer},
};
use crate::{Error, file_name};

/// The provider checks the order when a file starts. So where orders expire, this many files start
/// together, and a small one does not have to wait for a large one.
const FILES_AT_ONCE: usize = 8;

/// A file that is still to be fetched.
struct Missing {
    index: usize,
    partial: Partial,
    is_in_directory: bool,
}

impl Consumer {
    /// Downloads the service's files, ordering first if need be, and returns the order and where
    /// the files are.
    ///
    /// One file goes to `output`. Several go into the directory `output`, as `file0`, `file1` and
    /// so on, and so does one if that directory exists. There an uploaded file gets its own name,
    /// and replaces no other. A file is `NAME.part` until it is whole and matches its pin.
    ///
    /// A file that fails does not stop the others. A later call fetches only what is missing, and
    /// pays for no new order if that would only repeat the failure.
    pub async fn download(
        &self,
        did: &Did,
        request: &Request,
        output: &Path,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<(Order, Vec<PathBuf>), Error> {
        let plan = self.plan(did, request).await?;
        let indexes = wanted_files(&plan, request).await?;
        let ends_in_slash = output.to_string_lossy().ends_with(std::path::is_separator);
        let is_directory = indexes.len() > 1 || ends_in_slash || output.is_dir();
        let path = |index| {
            if is_directory {
                output.join(file_name::numbered(index))
            } else {
                output.to_owned()
            }
        };
        let paths: Vec<_> = indexes.clone().map(path).collect();
        if is_directory {
            std::fs::create_dir_all(output)
                .map_err(|error| partial::write_error(output, &error))?;
        }
        let source = json!([
            plan.asset.ddo.id(),
            plan.service,
            plan.files,
            request.parameters
        ]);
        let mut record = Record::load(output, is_directory, keccak256(source.to_string()));
        let is_resumed = record.order.is_some();

        // Opened first, so that no token is spent on a file that cannot be written.
        let mut missing = Vec::new();
        for (index, path) in indexes.clone().zip(&paths) {
            if record.whole(index, path).is_none() {
                let partial = Partial::open(path)?;
                missing.push(Missing {
                    index,
                    partial,
                    is_in_directory: is_directory,
                });
            }
        }
        let order = match record.order.filter(|_| missing.is_empty()) {
            Some(tx) => plan.reused_order(tx),
            None => {
                let files: Vec<_> = missing.iter().map(|file| file.index).collect();
                let objection = objection(&record, &files);
                let order = self
                    .find_or_place_order(&plan, request, &files, objection)
                    .await?;
                self.await_confirmations(&plan, order.tx).await?;
                order
            }
        };
        record.order = Some(order.tx);
        self.fetch_all(&plan, request, order.tx, missing, &mut record, progress)
            .await?;
        let places = indexes.zip(paths);
        let paths = places.map(|(index, usual)| record.whole(index, &usual).unwrap_or(usual));
        let paths = paths.collect();
        if request.file.is_some() && is_directory && is_resumed {
            record.save()?;
        } else {
            record.remove();
        }
        Ok((order, paths))
    }

    /// Fetches every file that it can. The error is that of the first which it cannot.
    async fn fetch_all(
        &self,
        plan: &Plan,
        request: &Request,
        order: B256,
        missing: Vec<Missing>,
        record: &mut Record,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<(), Error> {
        let signer = &self.sender.signer();
        let file_request = &plan.file_request(request);
        let has_several = missing.len() > 1;
        let mut transfers = Vec::new();
        for Missing {
            index,
            partial,
            is_in_directory,
        } in missing
        {
            let transfer = Transfer {
                provider: &plan.provider,
                signer,
                file_request,
                index,
                order,
                pin: plan.pins.iter().find(|pin| pin.index == index).copied(),
                is_in_directory,
                progress,
            };
            transfers.push(async move { (index, transfer.run(partial).await) });
        }
        let at_once = if plan.purchase.timeout == 0 {
            1
        } else {
            FILES_AT_ONCE
        };
        let mut outcomes = stream::iter(transfers).buffer_unordered(at_once);
        let mut failures = Vec::new();
        while let Some((index, outcome)) = outcomes.next().await {
            match outcome {
                Ok(path) => record.note_whole(index, &path),
                Err(error) => failures.push((index, in_file(index, error))),
            }
            // Now, in case the process is killed.
            if has_several {
                record.save()?;
            }
        }
        if failures.is_empty() {
            return Ok(());
        }

        failures.sort_by_key(|(index, _)| *index);
        for (index, error) in &failures {
            let reason = match error {
                Error::Provider { reason, .. } | Error::WrongFile(reason) => Some(reason),
                // Ocean's providers refuse when a file fails. An expired order is no such failure.
                Error::Refused(reason) if self.is_valid(plan, order).await => Some(reason),
                _ => None,
            };
            // What `initialize` shows, the next attempt will see before it pays.
            match reason {
                Some(reason) if plan.initialize(request, *index).await.is_ok() => {
                    record.failures.insert(*index, reason.clone())
                }
                _ => record.failures.remove(index),
            };
        }
        record.save()?;
        let (_, first) = failures.remove(0);
        for (_, error) in failures {
            tracing::warn!("{error}");
        }
        if has_several {
            tracing::info!("the same command fetches only the files that are missing");
        }
        Err(first)
    }
}

async fn wanted_files(plan: &Plan, request: &Request) -> Result<Range<usize>, Error> {
    if plan.is_compute {
        return Err(Error::Input(format!(
            "service {:?} is for computing on, and cannot be downloaded",
            plan.service
        )));
    }
    let file_request = plan.file_request(request);
    let count = plan
        .provider
        .file_count(file_request.did, file_request.service)
        .await?;
    match request.file {
        Some(index) if index >= count => Err(Error::Input(format!(
            "there is no file {index}: they are counted from 0, and the service has {count}"
        ))),
        Some(index) => Ok(index..index + 1),
        None => Ok(0..count),
    }
}

/// The reason to pay for no new order, if one of the files would only fail again.
fn objection(record: &Record, files: &[usize]) -> Option<Error> {
    let reason = files.iter().find_map(|index| record.failures.get(index))?;
    Some(Error::File(format!(
        "no new order was paid, because the last one failed and nothing shows that the cause is \
         gone ({}). To pay for another try, run `ddokit order` and then this command again",
        printable(reason.trim_end_matches(RESUMES))
    )))
}
