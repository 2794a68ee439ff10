//! Trying a file for a caller who has not paid.
//!
//! Each try is a request to the publisher's host, with the publisher's secrets, and may cost them
//! money. So a file is tried only so often, and other callers get the last result.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use alloy_primitives::{B256, keccak256};
use ddokit_ddo::{Content, ContentHasher, File, PinSecret, ServedFile};
use ddokit_fetch::Error;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout},
};

use super::{
    source::{Source, UNKNOWN_TYPE, Unfetched},
    upstream::Upstream,
};
use crate::App;

/// A file may be tried this often in a row, and then once in each interval.
const BURST: u32 = 4;
/// More, because whoever checks an algorithm has to wait for a new try.
const CHECKSUM_BURST: u32 = 10;
const INTERVAL: Duration = Duration::from_secs(60);
/// A file that failed is tried again sooner, so that a host that is back can sell again. This
/// doubles with each further failure, up to the usual interval.
const INTERVAL_AFTER_FAILURE: Duration = Duration::from_secs(5);
const MAX_TRIES_AT_ONCE: usize = 32;
const MAX_REMEMBERED_FILES: usize = 100_000;
const MAX_GRAPHQL_ERROR_BYTES: usize = 16 << 10;
const MAX_CHECKSUM_BYTES: u64 = 256 << 20;
/// A pinned file is read whole if it is this small and comes this fast. Otherwise only its size is
/// compared.
const MAX_COMPARED_BYTES: u64 = 16 << 20;
const COMPARING_TIMEOUT: Duration = Duration::from_secs(10);
pub(super) const TIMEOUT: Duration = Duration::from_secs(50);

/// What a try finds out about a file.
#[derive(Clone, Debug, Default)]
pub(super) struct Facts {
    pub(super) content_type: String,
    pub(super) length: Option<u64>,
    pub(super) checksum: Option<Checksum>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Checksum {
    pub(super) sha256: B256,
    /// When the host was asked for the file.
    pub(super) taken_at: Instant,
}

type Outcome = Result<Facts, Unfetched>;

/// What to try.
pub(super) struct Probe {
    pub(super) file: ServedFile,
    pub(super) parameters: Map<String, Value>,
    pub(super) wants_checksum: bool,
    /// Whether it is a service's file, and not one that the caller named.
    pub(super) is_published: bool,
}

/// The last tries. Callers' own files are kept apart, so that they cannot crowd the others out.
#[derive(Default)]
pub(crate) struct Probes {
    published: Table,
    unpublished: Table,
}

struct Table {
    histories: Mutex<HashMap<B256, Arc<tokio::sync::Mutex<History>>>>,
    permits: Arc<Semaphore>,
}

impl Default for Table {
    fn default() -> Self {
        Self {
            histories: Mutex::default(),
            permits: Arc::new(Semaphore::new(MAX_TRIES_AT_ONCE)),
        }
    }
}

#[derive(Default)]
struct History {
    last: Option<(Instant, Outcome)>,
    /// When a whole burst is allowed again. Each try moves it on by one interval.
    refilled_at: Option<Instant>,
    /// How many tries in a row have failed.
    failures: u32,
}

impl History {
    /// The last outcome, if the file may not be tried again yet.
    fn while_limited(&self, now: Instant, burst: u32) -> Option<&Outcome> {
        let (time, outcome) = self.last.as_ref()?;
        let has_tries = self.refilled_at? <= now + INTERVAL * (burst - 1);
        let doublings = self.failures.saturating_sub(burst).min(4);
        let pause = INTERVAL_AFTER_FAILURE * (1 << doublings);
        let may_have_recovered = outcome.is_err() && *time + pause <= now;
        (!has_tries && !may_have_recovered).then_some(outcome)
    }

    /// The last outcome, if it came after `time`.
    fn since(&self, time: Instant) -> Option<&Outcome> {
        let (ended, outcome) = self.last.as_ref()?;
        (*ended > time).then_some(outcome)
    }

    fn record(&mut self, now: Instant, burst: u32, outcome: Outcome) {
        let refilled_at = self.refilled_at.map_or(now, |time| time.max(now)) + INTERVAL;
        self.refilled_at = Some(refilled_at.min(now + INTERVAL * burst));
        self.failures = if outcome.is_ok() {
            0
        } else {
            self.failures + 1
        };
        self.last = Some((now, outcome));
    }
}

impl Table {
    fn history(&self, key: B256) -> Arc<tokio::sync::Mutex<History>> {
        let mut table = self
            .histories
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if table.len() >= MAX_REMEMBERED_FILES && !table.contains_key(&key) {
            table.clear();
        }
        table.entry(key).or_default().clone()
    }
}

impl Probe {
    /// Tries the file, or gives the last result. Callers who come meanwhile wait for the same try.
    pub(super) async fn run(self, app: &App) -> Outcome {
        let arrival = Instant::now();
        let burst = if self.wants_checksum {
            CHECKSUM_BURST
        } else {
            BURST
        };
        let mut history = self.history(&app.probes).lock_owned().await;
        if let Some(outcome) = history
            .since(arrival)
            .or(history.while_limited(Instant::now(), burst))
        {
            return outcome.clone();
        }
        let permit = self
            .table(&app.probes)
            .permits
            .clone()
            .acquire_owned()
            .await;
        let app = app.clone();
        // A task of its own, so that a caller who hangs up still leaves a result.
        let task = tokio::spawn(async move {
            let _permit = permit;
            let outcome = timeout(TIMEOUT, self.inspect(&app.upstream)).await;
            let outcome = outcome.unwrap_or(Err(Error::Timeout.into()));
            history.record(Instant::now(), burst, outcome.clone());
            outcome
        });
        task.await.unwrap_or(Err(Error::Broken.into()))
    }

    /// Drops the last result if a paid download has just shown it to be out of date.
    pub(super) fn correct(&self, probes: &Probes, is_fetchable: bool) {
        if let Ok(mut history) = self.history(probes).try_lock() {
            history
                .last
                .take_if(|(_, outcome)| outcome.is_ok() != is_fetchable);
        }
    }

    fn history(&self, probes: &Probes) -> Arc<tokio::sync::Mutex<History>> {
        let location = self.file.file.identity();
        let pin = self.file.pin.map(|pin| (pin.size, pin.hash));
        let key = keccak256(format!(
            "{location} {pin:?} {:?} {}",
            self.parameters, self.wants_checksum
        ));
        self.table(probes).history(key)
    }

    fn table<'a>(&self, probes: &'a Probes) -> &'a Table {
        if self.is_published {
            &probes.published
        } else {
            &probes.unpublished
        }
    }

    async fn inspect(&self, upstream: &Upstream) -> Outcome {
        let taken_at = Instant::now();
        let ServedFile { file, pin } = &self.file;
        let pinned = pin.map(PinSecret::content);
        let mut source = upstream.open(file, &self.parameters, None).await?;
        if pinned
            .zip(source.length)
            .is_some_and(|(it, size)| it.size != size)
        {
            return Err(Unfetched::changed());
        }
        let mut facts = Facts {
            content_type: source.content_type.clone(),
            length: source.length,
            checksum: None,
        };
        if self.wants_checksum {
            let mut hasher = Sha256::new();
            let mut read = 0;
            while let Some(chunk) = source.chunk().await? {
                read += chunk.len() as u64;
                if read.max(source.length.unwrap_or(0)) > MAX_CHECKSUM_BYTES {
                    let reason = "a file of more than 256 MiB gets no checksum";
                    return Err(Unfetched::because(reason));
                }
                hasher.update(&chunk);
            }
            let sha256 = B256::from_slice(&hasher.finalize());
            facts.checksum = Some(Checksum { sha256, taken_at });
            facts.length = Some(read);
        } else if let Some(pinned) = pinned.filter(|it| it.size <= MAX_COMPARED_BYTES) {
            let comparing = timeout(COMPARING_TIMEOUT, compare(&mut source, pinned));
            comparing.await.unwrap_or(Ok(()))?;
        } else if matches!(file, File::Graphql { .. }) {
            check_graphql(&mut source).await?;
        } else if source.needs_a_look {
            let start = source.chunk().await?.unwrap_or_default();
            if is_html(&start) && facts.content_type == UNKNOWN_TYPE {
                facts.content_type = "text/html".to_owned();
            }
        }
        Ok(facts)
    }
}

async fn compare(source: &mut Source, pinned: Content) -> Result<(), Unfetched> {
    let mut hasher = ContentHasher::default();
    while hasher.size() <= pinned.size
        && let Some(chunk) = source.chunk().await?
    {
        hasher.update(&chunk);
    }
    if hasher.content() == pinned {
        Ok(())
    } else {
        Err(Unfetched::changed())
    }
}

/// A GraphQL server reports a failed query under HTTP 200. A long reply is taken to have data.
async fn check_graphql(source: &mut Source) -> Result<(), Unfetched> {
    let mut reply = Vec::new();
    while let Some(chunk) = source.chunk().await? {
        if reply.len() + chunk.len() > MAX_GRAPHQL_ERROR_BYTES {
            return Ok(());
        }
        reply.extend(chunk);
    }
    let reply: Value = serde_json::from_slice(&reply).unwrap_or_default();
    if reply["errors"][0].is_null() || !reply["data"].is_null() {
        return Ok(());
    }
    // The errors may quote the query. As with a 400, a buyer's own variables may do better.
    let reason = "the file's host answers the query with errors and no data";
    Err(Unfetched::answered(400, reason))
}

fn is_html(start: &[u8]) -> bool {
    let start = start.trim_ascii_start();
    let starts_with = |tag: &&[u8]| {
        start
            .get(..tag.len())
            .is_some_and(|it| it.eq_ignore_ascii_case(tag))
    };
    [&b"<!doctype html"[..], b"<html"].iter().any(starts_with)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of an hour's callers, one each second, cause a request to the host.
    fn tries(outcome: &Outcome) -> usize {
        let start = Instant::now();
        let mut history = History::default();
        let mut tries = 0;
        for now in (0..3600).map(|second| start + Duration::from_secs(second)) {
            if history.while_limited(now, BURST).is_none() {
                history.record(now, BURST, outcome.clone());
                tries += 1;
            }
        }
        tries
    }

    #[test]
    fn a_file_is_tried_once_a_minute_after_a_burst_and_a_dead_one_a_few_times_more() {
        assert_eq!(tries(&Ok(Facts::default())), 4 + 59);
        // After 5, 10, 20 and 40 seconds, and then once a minute.
        assert_eq!(tries(&Err(Error::Timeout.into())), 4 + 4 + 58);
    }

    #[test]
    fn the_results_of_100_000_files_are_kept() {
        let table = Table::default();
        let history = |number: u64| table.history(B256::left_padding_from(&number.to_be_bytes()));
        let first = history(0);
        (1..100_000).for_each(|number| drop(history(number)));
        assert!(Arc::ptr_eq(&first, &history(0)));
        history(100_000);
        assert!(!Arc::ptr_eq(&first, &history(0)));
    }
}
