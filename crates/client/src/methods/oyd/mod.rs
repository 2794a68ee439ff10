//! Reading and writing `did:oyd`, in a local store or at a repository.
//!
//! ```no_run
//! # async fn example() -> Result<(), ddokit_client::Failure> {
//! use ddokit_client::oyd::{Draft, KeyType, Oyd, SecretKey};
//!
//! let document_key = SecretKey::generate(KeyType::Ed25519);
//! let revocation_key = SecretKey::generate(KeyType::Ed25519);
//! let payload = serde_json::json!({"hello": "world"});
//! let mut draft = Draft::new(payload, document_key, revocation_key, 1_767_225_600);
//! draft.location = Some("http://127.0.0.1:8030".to_owned());
//! println!("{}", Oyd::new().create(&draft, "keys".as_ref()).await?);
//! # Ok(()) }
//! ```

mod files;
mod http;
mod reading;
mod repository;

use std::{path::Path, sync::Arc};

use ddokit_did::{
    Did, ErrorKind, Failure, HistoryEntry, Logs, Method, Pending, Resolution, Version,
};
use ddokit_fetch::{Fetcher, Hosts};
pub use ddokit_oyd::*;

pub use self::{files::KeyFiles, repository::Repository};
use crate::methods::{
    memory::Budget,
    remote::{Remote, no_location_error},
};

/// A client of `did:oyd`. It contacts only a repository that it was given or that a DID names.
#[derive(Clone, Debug)]
pub struct Oyd {
    local: Option<Repository>,
    is_local_public: bool,
    location: Option<String>,
    allowed: Vec<String>,
    fetcher: Fetcher,
    budget: Budget,
}

impl Default for Oyd {
    fn default() -> Self {
        Self::new()
    }
}

impl Oyd {
    /// A client with no store.
    pub fn new() -> Self {
        Self::with(Fetcher::new(Hosts::Any))
    }

    pub(crate) fn with(fetcher: Fetcher) -> Self {
        Self {
            local: None,
            is_local_public: false,
            location: None,
            allowed: Vec::new(),
            fetcher,
            budget: Budget::unlimited(),
        }
    }

    /// Keeps the DIDs that name no repository here.
    pub fn store(self, store: Arc<dyn Logs>) -> Self {
        Self {
            local: Some(Repository::new(store)),
            ..self
        }
    }

    /// As [`store`](Self::store), for one that anyone may post to. A copy there then counts only as
    /// far as the DID's own repository does not contradict it.
    #[doc(hidden)]
    pub fn public_store(self, store: Arc<dyn Logs>) -> Self {
        Self {
            is_local_public: true,
            ..self.store(store)
        }
    }

    /// Uses this repository, or the store for `local`, whatever a DID names.
    pub fn location(self, location: &str) -> Self {
        Self {
            location: Some(location.trim().to_owned()),
            ..self
        }
    }

    /// Limits the hosts that a DID may lead to. A service should use [`Hosts::Public`].
    pub fn hosts(self, hosts: Hosts) -> Self {
        Self {
            fetcher: Fetcher::new(hosts),
            ..self
        }
    }

    /// Contacts no repository but these, if any are given.
    pub fn only(self, locations: &[String]) -> Self {
        Self {
            allowed: locations
                .iter()
                .filter_map(|location| Id::repository_at(location.trim()))
                .collect(),
            ..self
        }
    }

    /// Limits the memory that repositories' replies take, over all that it and its clones resolve at
    /// once.
    #[doc(hidden)]
    pub fn within_memory(self, bytes: usize) -> Self {
        Self {
            budget: Budget::new(bytes),
            ..self
        }
    }

    /// A DID's log. Call [`Log::verify`] before believing any of it.
    pub async fn read(&self, id: &Id) -> Result<Log, Failure> {
        Ok(self.read_merged(id).await?.with_warning_logged().log)
    }

    /// The keys that may act for a DID now: its document key, then its delegates'.
    ///
    /// It fails while the DID's repository does, since anyone can make a local copy that ends at an
    /// old key.
    #[doc(hidden)]
    pub async fn document_keys(&self, id: &Id) -> Result<Vec<VerifyingKey>, Failure> {
        let reading = self.read_merged(id).await?;
        if let Some(failure) = reading.outage {
            return Err(Failure::new(ErrorKind::Failed, failure));
        }
        let id = id.clone();
        let keys = move |log: &Log| Ok(log.verify_active(&id)?.document_keys());
        reading.run(keys).await
    }

    /// Writes a new DID's secrets to the directory `keys`, then publishes it.
    pub async fn create(&self, draft: &Draft, keys: &Path) -> Result<Id, Failure> {
        let written = draft.create()?;
        KeyFiles::write(keys, draft, &written)?;
        self.publish(&written.id, &written.change)
            .await
            .map(|()| written.id)
    }

    /// As [`create`](Self::create), for the next version of a chain. It needs the latest version's
    /// document key and secret REVOKE.
    pub async fn update(
        &self,
        chain: &Chain<'_>,
        draft: &Draft,
        key: &SecretKey,
        revocation: &Entry,
        keys: &Path,
    ) -> Result<Id, Failure> {
        if draft.location.as_deref() != chain.latest().id.location() {
            return Err(Failure::new(
                ErrorKind::BadInput,
                "an update keeps its DID's location; clone the DID to move it",
            ));
        }
        let written = draft.update(chain, key, revocation)?;
        KeyFiles::write(keys, draft, &written)?;
        self.extend(chain, &written.id, &written.change).await?;
        Ok(written.id)
    }

    /// Deactivates a DID for good.
    pub async fn revoke(&self, chain: &Chain<'_>, revocation: &Entry) -> Result<(), Failure> {
        let change = chain.revoke(revocation)?.into();
        self.extend(chain, &chain.latest().id, &change).await
    }

    /// Adds an entry from [`Chain::appoint`] to the DID's log.
    pub async fn appoint(&self, chain: &Chain<'_>, delegate: Entry) -> Result<(), Failure> {
        self.extend(chain, &chain.latest().id, &delegate.into())
            .await
    }

    /// Creates a separate DID at the draft's location, and notes it in the source's log.
    pub async fn create_clone(
        &self,
        source: &Chain<'_>,
        draft: &Draft,
        keys: &Path,
    ) -> Result<Id, Failure> {
        let (written, note) = draft.clone_of(source)?;
        KeyFiles::write(keys, draft, &written)?;
        Self {
            location: None,
            ..self.clone()
        }
        .publish(&written.id, &written.change)
        .await?;
        if let Err(failure) = self.publish(&source.latest().id, &note.into()).await {
            tracing::warn!("the clone is not noted in its source's log: {failure}");
        }
        Ok(written.id)
    }

    /// Copies a DID, unchanged, to another repository or to `local`. Doing so again brings the copy
    /// up to date.
    pub async fn mirror(&self, chain: &Chain<'_>, to: &str) -> Result<(), Failure> {
        let target = self.clone().location(to);
        let first = &chain.versions()[0].id;
        let mut steps = chain.steps();
        if target.repository(first).is_none() {
            // A store takes it all at once.
            let mut all = Log::default();
            for step in steps {
                all.extend(step);
            }
            steps = vec![all];
        }
        for step in &steps {
            target.publish(first, step).await?;
        }
        Ok(())
    }

    fn repository(&self, id: &Id) -> Option<String> {
        Id::repository_at(self.location.as_deref().or(id.location())?)
    }

    fn remote<'a>(&'a self, url: &'a str) -> Result<Remote<'a>, Failure> {
        let mut remote = Remote::new(&self.fetcher, url)?;
        remote.share = self.budget.share();
        let is_allowed =
            self.allowed.is_empty() || self.allowed.iter().any(|allowed| allowed == url);
        if is_allowed {
            Ok(remote)
        } else {
            Err(remote.unusable("it is not among the allowed repositories"))
        }
    }

    /// Publishes a change to a chain. A local copy of a repository's DID gets it too, or it would go
    /// on giving the old keys, and an update of it would fork the log.
    async fn extend(&self, chain: &Chain<'_>, id: &Id, change: &Log) -> Result<(), Failure> {
        self.publish(id, change).await?;
        let Some(local) = self
            .local
            .as_ref()
            .filter(|_| self.repository(id).is_some())
        else {
            return Ok(());
        };
        let copying = async {
            if local.has(chain.versions()[0].id.identifier()).await? {
                self.mirror(chain, "local").await?;
                local.accept(id.identifier(), change).await?;
            }
            Ok::<_, Failure>(())
        };
        if let Err(failure) = copying.await {
            tracing::warn!("the local copy of the DID is out of date: {failure}");
        }
        Ok(())
    }

    async fn publish(&self, id: &Id, change: &Log) -> Result<(), Failure> {
        match self.repository(id) {
            Some(url) => http::post(&self.remote(&url)?, id, change).await,
            None => self
                .local
                .as_ref()
                .ok_or_else(no_location_error)?
                .accept(id.identifier(), change)
                .await
                .map(drop),
        }
    }
}

impl Method for Oyd {
    fn name(&self) -> &str {
        "oyd"
    }

    fn resolve<'a>(&'a self, did: &'a Did, version: &'a Version) -> Pending<'a, Resolution> {
        Box::pin(async move {
            let mut reading = self.read_merged(&did.try_into()?).await?;
            let warning = reading.warning.take();
            let did = did.clone();
            let version = version.clone();
            let resolve = move |log: &Log| log.verify()?.resolve(&did, &version);
            let mut resolution = reading.run(resolve).await?;
            resolution.notes.extend(warning);
            Ok(resolution)
        })
    }

    fn history<'a>(&'a self, did: &'a Did) -> Pending<'a, Vec<HistoryEntry>> {
        Box::pin(async move {
            let id = Id::try_from(did)?;
            let reading = self.read_merged(&id).await?.with_warning_logged();
            let list = move |log: &Log| Ok(log.verify_for(&id)?.history());
            reading.run(list).await
        })
    }
}
