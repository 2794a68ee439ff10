//! A repository in a store. Each change that it admitted is one record.

use std::sync::Arc;

use ddokit_did::{Append, ErrorKind, Failure, Logs, json};
use ddokit_oyd::{Generation, Log, Tip};

use crate::methods::remote::run_blocking;

const PREFIX: &str = "oyd:";
const ATTEMPTS: usize = 8;

/// The repository that a store holds. It takes nothing that does not verify.
#[derive(Clone, Debug)]
pub struct Repository(Arc<dyn Logs>);

impl Repository {
    /// The repository in that store.
    pub fn new(store: Arc<dyn Logs>) -> Self {
        Self(store)
    }

    /// The identifier of the first version, if this key of the store is a `did:oyd` log's.
    pub fn identifier_in(key: &str) -> Option<&str> {
        key.strip_prefix(PREFIX)
    }

    /// The log that has a version with this identifier, or an entry with this hash.
    pub async fn read(&self, name: &str) -> Result<Option<Log>, Failure> {
        Ok(self.load(name).await?.map(|(_, _, log)| log))
    }

    /// Adds a change, durably, to the log that has `name` or that the change builds on, or else
    /// starts one. It returns whether any of it was new.
    pub async fn accept(&self, name: &str, change: &Log) -> Result<bool, Failure> {
        if self.accept_at_tip(name, change).await? {
            return Ok(true);
        }
        for _ in 0..ATTEMPTS {
            let mut found = self.load(name).await?;
            if found.is_none()
                && let Some(hash) = change.builds_on().next()
            {
                found = self.load(hash).await?;
            }
            let (key, after, mut log) =
                found.unwrap_or_else(|| (format!("{PREFIX}{name}"), 0, Log::default()));
            let change = change.clone();
            let (log, (new, tip)) = run_blocking(move || {
                Ok(log.admit_with_tip(change).map(|admitted| (log, admitted))?)
            })
            .await?;
            if new.is_empty() {
                return Ok(false);
            }
            let mut append = append(key, after, &new, tip);
            // All of them, since a log from before there were tips has none.
            append
                .aliases
                .extend(promise_names(&append.key, &log).collect::<Vec<_>>());
            if after == 0 && !append.names.contains(&append.key) {
                return Err(ddokit_oyd::Error::NotInChain.into());
            }
            if self.0.append(append).await? {
                return Ok(true);
            }
        }
        Err(Failure::new(
            ErrorKind::Conflict,
            "the log keeps changing, or one of these versions belongs to another DID",
        ))
    }

    /// Whether a log has a version with this identifier, or an entry with this hash.
    #[doc(hidden)]
    pub async fn has(&self, name: &str) -> Result<bool, Failure> {
        self.0.has(&format!("{PREFIX}{name}")).await
    }

    /// Adds an ordinary next version or revocation, at a cost that does not grow with the log.
    /// `false` if the whole log has to decide.
    async fn accept_at_tip(&self, name: &str, change: &Log) -> Result<bool, Failure> {
        let name = match change.builds_on().next() {
            Some(hash) if !self.has(name).await? => hash,
            _ => name,
        };
        let Some(stored) = self.0.tip(&format!("{PREFIX}{name}")).await? else {
            return Ok(false);
        };
        let tip = json::parse_verbatim(&stored.summary)
            .ok()
            .and_then(Tip::from_json);
        let change = change.clone();
        let admitted = run_blocking(move || Ok(tip.and_then(|tip| tip.admit(change)))).await?;
        let Some((new, tip)) = admitted else {
            return Ok(false);
        };
        let mut append = append(stored.key, stored.records, &new, Some(tip));
        // As names they must be new, which is what the tip cannot check.
        append
            .names
            .extend(promise_names(&append.key, &new).collect::<Vec<_>>());
        self.0.append(append).await
    }

    async fn load(&self, name: &str) -> Result<Option<(String, usize, Log)>, Failure> {
        let Some((key, records)) = self.0.read(&format!("{PREFIX}{name}")).await? else {
            return Ok(None);
        };
        let read = move || {
            let mut log = Log::default();
            for record in &records {
                let change = json::parse_verbatim(record)
                    .ok()
                    .and_then(|change| Log::from_json(change).ok());
                log.extend(change.ok_or_else(crate::methods::damaged_log)?);
            }
            Ok(Some((key, records.len(), log)))
        };
        run_blocking(read).await
    }
}

fn append(key: String, after: usize, new: &Log, tip: Option<Tip>) -> Append {
    let mut append = Append::new(key, after, vec![json::to_string(&new.to_json()).into()]);
    append.names = new
        .documents()
        .keys()
        .map(|identifier| format!("{PREFIX}{identifier}"))
        .collect();
    let hashes = new
        .entries()
        .iter()
        .flat_map(|entry| [Generation::Current, Generation::V03].map(|it| entry.hash(it)));
    append.aliases = hashes.map(|hash| format!("{PREFIX}{hash}")).collect();
    append.summary = tip.map(|tip| json::to_string(&tip.to_json()).into());
    append
}

fn promise_names(key: &str, log: &Log) -> impl Iterator<Item = String> {
    log.promises()
        .map(move |hash| format!("promise:{key}:{hash}"))
}
