//! Reading and writing `did:ockam`, in a local store or at a registry.
//!
//! ```no_run
//! # async fn example() -> Result<(), ddokit_client::Failure> {
//! use ddokit_client::ockam::{Id, KeyType, Ockam, SecretKey};
//!
//! let ockam = Ockam::new().location("http://127.0.0.1:8030");
//! let key = SecretKey::generate(KeyType::Ed25519);
//! let id = Id::of(&key, &["us", "east"])?;
//! Ockam::keep_key(&key, "keys".as_ref())?;
//! ockam.create(&id, &serde_json::json!({}), &key).await?;
//! # Ok(()) }
//! ```

mod heads;
mod registry;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use ddokit_did::{
    Did, ErrorKind, Failure, HistoryEntry, Logs, Method, Pending, Resolution, Version,
};
use ddokit_fetch::{Fetcher, Hosts};
pub use ddokit_ockam::*;
use jiff::Timestamp;
use serde_json::Value;

pub use self::registry::{Registry, listing, replay};
use crate::methods::remote::{Remote, no_location_error, run_blocking};

const MAX_REPLY_BYTES: usize = 64 << 20;

/// A client of `did:ockam`. It replays every claim itself, so a registry cannot forge a document.
#[derive(Clone, Debug)]
pub struct Ockam {
    local: Option<Registry>,
    location: Option<String>,
    heads: Option<PathBuf>,
    fetcher: Fetcher,
}

impl Default for Ockam {
    fn default() -> Self {
        Self::new()
    }
}

impl Ockam {
    /// A client with neither a store nor a registry. It remembers the newest claims in the user's
    /// data directory.
    pub fn new() -> Self {
        Self::with(Fetcher::new(Hosts::Any))
    }

    pub(crate) fn with(fetcher: Fetcher) -> Self {
        Self {
            local: None,
            location: None,
            heads: crate::home().map(|home| home.join("ockam")),
            fetcher,
        }
    }

    /// Uses this store, unless it has a location.
    pub fn store(self, store: Arc<dyn Logs>) -> Self {
        Self {
            local: Some(Registry::new(store)),
            ..self
        }
    }

    /// Uses the registry at this URL, or the store for `local`.
    pub fn location(self, location: &str) -> Self {
        Self {
            location: ddokit_oyd::Id::repository_at(location.trim()),
            ..self
        }
    }

    /// Limits the hosts that its location, and any redirect, may lead to. A service should use
    /// [`Hosts::Public`].
    pub fn hosts(self, hosts: Hosts) -> Self {
        Self {
            fetcher: Fetcher::new(hosts),
            ..self
        }
    }

    /// Writes a key to a new file in a directory, readable only by its owner, and returns the path.
    /// Call this before using the key.
    pub fn keep_key(key: &SecretKey, directory: &Path) -> Result<PathBuf, Failure> {
        let path = directory.join(format!("{}.pem", Id::of(key, &[])?.idstring()));
        crate::disk::secrets::save(&path, &key.export()).map(|()| path)
    }

    /// A registered DID's claims, each verified.
    pub async fn read(&self, id: &Id) -> Result<Record, Failure> {
        let (record, place) = match (self.remote()?, &self.local) {
            (Some(remote), _) => {
                let mut reply = remote
                    .get(&format!("/ockam/{id}"), MAX_REPLY_BYTES)
                    .await?
                    .unwrap_or_default()
                    .0;
                let claims = reply
                    .get_mut("claims")
                    .and_then(Value::as_array_mut)
                    .map(std::mem::take);
                let id = id.clone();
                let record = run_blocking(move || replay(id, claims.unwrap_or_default())).await?;
                self.remember(&record)?;
                (record, format!("at {}", remote.origin))
            }
            (None, Some(local)) => (local.read(id).await?, "in the local store".to_owned()),
            (None, None) => (Record::new(id.clone()), "known here".to_owned()),
        };
        if record.claims().is_empty() {
            let advice = "give the location of its registry. DIDs of the former Ockam Network do \
                          not resolve";
            return Err(Failure::new(
                ErrorKind::NotFound,
                format!("{id} is not {place}; {advice}"),
            ));
        }
        Ok(record)
    }

    /// Registers a key's DID. Its document has these members, and the key under `authentication`.
    pub async fn create(
        &self,
        id: &Id,
        members: &Value,
        key: &SecretKey,
    ) -> Result<Record, Failure> {
        let domain = match self.remote()? {
            Some(remote) => {
                let about = remote.get("/ockam", 4096).await?.unwrap_or_default().0;
                about["domain"]
                    .as_str()
                    .ok_or_else(|| remote.unusable("it is no did:ockam registry"))?
                    .to_owned()
            }
            None => {
                self.local
                    .as_ref()
                    .ok_or_else(no_location_error)?
                    .domain()
                    .await?
            }
        };
        let record = Record::new(id.clone());
        self.submit(&record, record.with_key(members, key), key, &domain)
            .await
            .map_err(|failure| match failure.kind {
                ErrorKind::Conflict => Failure::new(
                    ErrorKind::Conflict,
                    format!("{id} is registered already; update it instead"),
                ),
                _ => failure,
            })
    }

    /// Replaces the whole document, unless another claim has come since `record` was read.
    pub async fn update(
        &self,
        record: &Record,
        document: Value,
        key: &SecretKey,
    ) -> Result<Record, Failure> {
        if !document.is_object() {
            return Err(Failure::new(
                ErrorKind::BadInput,
                "a document is a JSON object",
            ));
        }
        self.submit(record, document, key, record.domain().unwrap_or_default())
            .await
    }

    /// Deactivates a DID for good.
    pub async fn revoke(&self, record: &Record, key: &SecretKey) -> Result<Record, Failure> {
        self.submit(
            record,
            Value::Null,
            key,
            record.domain().unwrap_or_default(),
        )
        .await
    }

    async fn submit(
        &self,
        record: &Record,
        document: Value,
        key: &SecretKey,
        domain: &str,
    ) -> Result<Record, Failure> {
        let claim = record.sign(document, key, domain, Timestamp::now())?;
        let mut next = record.clone();
        next.apply(claim.clone(), Timestamp::now())?;
        let Some(remote) = self.remote()? else {
            return self
                .local
                .as_ref()
                .ok_or_else(no_location_error)?
                .accept(record.id(), claim)
                .await;
        };
        remote
            .post(&format!("/ockam/{}", record.id()), &claim)
            .await?;
        // Ignore a failure: another process may have remembered a later claim in the meantime.
        drop(self.remember(&next));
        Ok(next)
    }

    fn remote(&self) -> Result<Option<Remote<'_>>, Failure> {
        self.location
            .as_deref()
            .map(|url| Remote::new(&self.fetcher, url))
            .transpose()
    }

    fn remember(&self, record: &Record) -> Result<(), Failure> {
        let (Some(directory), Some(remote)) = (&self.heads, self.remote()?) else {
            return Ok(());
        };
        heads::check_and_advance(directory, &remote.origin, record)
    }
}

impl Method for Ockam {
    fn name(&self) -> &str {
        "ockam"
    }

    fn resolve<'a>(&'a self, did: &'a Did, version: &'a Version) -> Pending<'a, Resolution> {
        Box::pin(async move { self.read(&did.try_into()?).await?.resolve(version) })
    }

    fn history<'a>(&'a self, did: &'a Did) -> Pending<'a, Vec<HistoryEntry>> {
        Box::pin(async move { Ok(self.read(&did.try_into()?).await?.history()) })
    }
}
