//! Writing `did:op` documents: `Publisher` for v4 assets, `Registrar` for OEP-7 and `V3Publisher`
//! for v3.

pub mod catalogue;
mod create;
mod current;
mod datatokens;
mod difference;
mod encode;
mod files;
mod fingerprint;
mod journal;
mod own_assets;
mod prices;
mod registrar;
mod roles;
mod seal;
mod stage;
mod twins;
mod update;
mod upload;
mod v3;

use std::{
    borrow::Cow,
    collections::{HashMap, HashSet},
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError, Weak},
};

use alloy_primitives::{Address, B256};
use ddokit_chain::{AnySigner, Factory, Key, NftContract, Sender, Wallet};
use ddokit_ddo::{AssetId, AssetState, Ddo, Draft, Report, ServiceDraft};
use ddokit_did::Did;
use ddokit_fetch::Hosts;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use tokio::sync::OnceCell;

pub use self::{
    encode::Encoding,
    registrar::{DidSource, Registered, Registrar},
    roles::Holding,
    v3::V3Publisher,
};
use self::{encode::Target, journal::Journal, stage::Staged, upload::Uploads};
use crate::{
    Error,
    provider::Provider,
    resolver::{FoundAsset, Opener},
};

// geth guarantees an account 16 places in its pool.
const PIPELINE_DEPTH: usize = 16;
const MAX_REMEMBERED_WARNINGS: usize = 1000;

/// Publishes and changes assets from one account, on ddokit's factory or on Ocean's.
///
/// Nothing is sent before the document is valid, its providers serve this chain, and a simulation
/// has succeeded.
#[derive(Debug)]
pub struct Publisher {
    factory: Factory,
    sender: Sender<AnySigner>,
    opener: Opener,
    provider: Option<Arc<Provider>>,
    encoding: Encoding,
    is_strict: bool,
    reads_local_files: bool,
    /// `None` pins only where the version before was pinned.
    pins: Option<bool>,
    looks_for_twins: bool,
    uploads: Uploads,
    /// The warnings that were given, so that a batch of drafts gives each only once.
    warnings: Mutex<HashSet<String>>,
    journal_dir: Option<PathBuf>,
    journal: OnceCell<Journal>,
    fingerprint_key: OnceCell<Wallet>,
    /// Stands for that key where only a size matters.
    trial_key: Wallet,
    /// A lock for each draft's fingerprint, so that the same draft is not published twice at once.
    draft_locks: Mutex<HashMap<B256, Weak<tokio::sync::Mutex<()>>>>,
}

/// An asset that is on chain.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Published {
    /// Its DID.
    pub did: Did,
    /// Its NFT.
    pub nft: Address,
    /// Its services' datatokens, in order.
    pub datatokens: Vec<Address>,
    /// What this call sent. Empty if the asset was already as it should be.
    pub transactions: Vec<B256>,
}

impl Publisher {
    /// Publishes on `factory` from `sender`'s account. Documents are encrypted, which needs a
    /// [`provider`](Self::provider).
    pub fn new(factory: Factory, sender: Sender<impl Key>) -> Self {
        Self {
            factory,
            sender: sender.to_any(),
            opener: Opener::new(Hosts::Any).signer(sender.signer()),
            provider: None,
            encoding: Encoding::ENCRYPTED,
            is_strict: false,
            reads_local_files: false,
            pins: None,
            looks_for_twins: false,
            uploads: Uploads::default(),
            trial_key: Wallet::random(),
            warnings: Mutex::default(),
            journal_dir: None,
            journal: OnceCell::new(),
            fingerprint_key: OnceCell::new(),
            draft_locks: Mutex::default(),
        }
    }

    /// The provider that encrypts the document, and serves each service that names no other. Its
    /// URL goes on chain.
    pub fn provider(mut self, url: &str) -> Result<Self, Error> {
        self.provider = Some(self.opener.providers.publishable(url)?);
        Ok(self)
    }

    /// Limits the hosts that it contacts: its provider, a draft's service endpoints, and the
    /// decryptor that an asset names. A service that publishes its users' drafts should use
    /// [`Hosts::Public`].
    pub fn hosts(mut self, hosts: Hosts) -> Self {
        self.opener = self.opener.hosts(hosts);
        self.provider = self
            .provider
            .and_then(|provider| self.opener.providers.at(provider.url()));
        self
    }

    /// How documents are written.
    pub fn encoding(self, encoding: Encoding) -> Self {
        Self { encoding, ..self }
    }

    /// Whether a warning is an error, so that nothing is sent. That covers the warnings of
    /// [`Draft::validate`], a file that the provider cannot fetch, and an update that widens
    /// access.
    pub fn strict(self, is_strict: bool) -> Self {
        Self { is_strict, ..self }
    }

    /// Whether a draft may name local files, which are then uploaded to its provider. A relative
    /// path starts at the working directory. It is off by default, so that a stranger's draft
    /// cannot publish this machine's files.
    pub fn local_files(self, reads_local_files: bool) -> Self {
        Self {
            reads_local_files,
            ..self
        }
    }

    /// Whether each file at a URL is read now and pinned, so that buyers can check what they get. A
    /// file's own `"pin"` outranks this, and an uploaded file is always pinned. By default only an
    /// update pins, and only the services that were pinned before.
    pub fn pin(self, pins: bool) -> Self {
        Self {
            pins: Some(pins),
            ..self
        }
    }

    /// Reports the bytes that are uploaded, and the bytes in all.
    #[doc(hidden)]
    pub fn on_upload(mut self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.uploads.on_progress = Some(Box::new(report));
        self
    }

    /// Has [`publish_all`](Self::publish_all) warn of a draft that looks like an edit of one of the
    /// account's assets.
    #[doc(hidden)]
    pub fn looking_for_twins(self) -> Self {
        Self {
            looks_for_twins: true,
            ..self
        }
    }

    /// Where to record which draft became which NFT on Ocean's factory. By default that is
    /// `journal` under `$DDOKIT_HOME`, or else under `ddokit` in the user's data directory.
    /// ddokit's factory needs no journal, unless it is of version 1 and an ocean-node encrypts the
    /// document.
    ///
    /// With an alloy signer, this directory also holds the secret by which the account's drafts are
    /// recognised.
    pub fn journal(self, directory: impl Into<PathBuf>) -> Self {
        Self {
            journal_dir: Some(directory.into()),
            ..self
        }
    }

    /// Makes sure that the draft is on chain as one complete asset.
    ///
    /// The same content from the same account is the same asset: a second call, even after a crash
    /// in the middle of the first, finishes or finds it. A changed draft is a new asset;
    /// [`update`](Self::update) changes an old one.
    pub async fn publish(&self, draft: &Draft) -> Result<Published, Error> {
        let staged = self.stage_new(draft).await?;
        self.upload(staged.files.iter().collect()).await?;
        self.publish_checked(staged.draft).await
    }

    /// Checks every draft, and only then publishes them, up to 16 at a time. Results come in the
    /// drafts' order, and one that fails does not stop the others.
    pub async fn publish_all<'a>(
        &'a self,
        drafts: &'a [Draft],
    ) -> Result<impl Stream<Item = Result<Published, Error>> + 'a, Error> {
        let checks: Vec<_> = drafts
            .iter()
            .enumerate()
            .map(|(index, draft)| async move {
                self.stage_new(draft).await.map_err(|error| match error {
                    Error::Invalid(_) | Error::Input(_) => Error::InDraft {
                        index,
                        error: Box::new(error),
                    },
                    other => other,
                })
            })
            .collect();
        let staged: Vec<Staged> = stream::iter(checks)
            .buffered(PIPELINE_DEPTH)
            .try_collect()
            .await?;
        // Load the key now. Otherwise a signer that refuses would be asked again for each draft.
        self.fingerprint_key().await?;
        self.sender.wait_for_earlier_transactions().await?;
        if self.looks_for_twins {
            self.warn_of_twins(staged.iter().map(|it| &it.draft).collect())
                .await?;
        }
        self.upload(staged.iter().flat_map(|it| &it.files).collect())
            .await?;
        let publishes: Vec<_> = staged
            .into_iter()
            .map(|staged| self.publish_checked(staged.draft))
            .collect();
        Ok(stream::iter(publishes).buffered(PIPELINE_DEPTH))
    }

    /// Sets an asset's state. Sends nothing if that is its state already.
    pub async fn set_state(&self, did: &Did, state: AssetState) -> Result<Option<B256>, Error> {
        let record = self.find(did).await?.record;
        let call = NftContract(record.nft.address).set_state(state);
        Ok(self
            .sender
            .send_unless(record.nft.state == state, &call)
            .await?)
    }

    async fn find(&self, did: &Did) -> Result<FoundAsset, Error> {
        if ddokit_ddo::earlier::v3_datatoken(did).is_some() {
            return Err(Error::earlier_generation(did));
        }
        let id = AssetId::try_from(did)?;
        self.sender.wait_for_earlier_transactions().await?;
        FoundAsset::require(&self.factory, id).await
    }

    async fn stage_new(&self, draft: &Draft) -> Result<Staged, Error> {
        self.require_valid(draft.validate())?;
        let staged = self.stage(draft).await?;
        self.check_new(&staged.draft).await?;
        Ok(staged)
    }

    /// Takes a staged draft, and returns its document with stand-ins.
    async fn check_new(&self, draft: &Draft) -> Result<Ddo, Error> {
        let adjusted = self.replace_template_endpoint(draft);
        self.require_valid(draft.validate())?;
        if matches!(adjusted, Cow::Owned(_)) {
            self.warn(
                "the draft is a template of ocean-cli's, so the provider takes the place of its \
                 serviceEndpoint",
            )?;
        }
        let trial = self.check(&adjusted).await?;
        if let Some(path) = draft.unused_price() {
            self.warn(format_args!(
                "the price at {path} is not used, so the asset is not on offer; give its service \
                 \"price\": \"free\", or {{\"amount\": \"2.5\", \"token\": ADDRESS}}"
            ))?;
        }
        if let Some(id) = draft.id() {
            if self.factory.find(id).await?.is_some() {
                return Err(Error::Input(format!(
                    "{id} is already published; update it, or remove id and nftAddress to publish \
                     a copy"
                )));
            }
            self.warn(format_args!(
                "{id} is not on this factory, so the asset gets a new id, NFT and datatokens"
            ))?;
        }
        for service in draft.services() {
            self.warn_if_encrypted(service)?;
        }
        self.check_files(&adjusted, None).await?;
        Ok(trial)
    }

    fn require_valid(&self, report: Report) -> Result<(), Error> {
        let report = if self.is_strict {
            report.strict()
        } else {
            report
        };
        if report.is_valid() {
            Ok(())
        } else {
            Err(Error::Invalid(report))
        }
    }

    /// Logs a warning, or fails if warnings are errors. Every call comes before anything is sent.
    fn warn(&self, warning: impl std::fmt::Display) -> Result<(), Error> {
        if self.is_strict {
            return Err(Error::Input(format!(
                "{warning} (an error because of --strict)"
            )));
        }
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if warnings.len() >= MAX_REMEMBERED_WARNINGS {
            warnings.clear();
        }
        if warnings.insert(warning.to_string()) {
            tracing::warn!("{warning}");
        }
        Ok(())
    }

    /// For a service that gets a datatoken which its files may not have been encrypted for.
    fn warn_if_encrypted(&self, service: ServiceDraft<'_>) -> Result<(), Error> {
        if service.has_clear_files() {
            return Ok(());
        }
        self.warn(format_args!(
            "the files of service {:?} are already encrypted, and work only if that was for this \
             NFT and datatoken",
            service.id()
        ))
    }

    async fn publish_checked(&self, draft: Draft) -> Result<Published, Error> {
        let draft = &draft;
        let fingerprint = self.fingerprint(draft).await?;
        let lock = self.draft_lock(fingerprint);
        let _guard = lock.lock().await;
        self.sender.wait_for_earlier_transactions().await?;
        let draft = update::unmarked(&self.replace_template_endpoint(draft));
        self.create(&draft, fingerprint).await
    }

    /// If the draft is a template of ocean-cli's, drops its endpoint so that our provider is used,
    /// as that tool does.
    fn replace_template_endpoint<'a>(&self, draft: &'a Draft) -> Cow<'a, Draft> {
        let named = draft
            .services()
            .next()
            .and_then(|service| service.endpoint())
            .filter(|_| draft.is_template());
        match (named, &self.provider) {
            (Some(named), Some(provider)) if named.trim_end_matches('/') != provider.url() => {
                Cow::Owned(draft.clone().without_first_endpoint())
            }
            _ => Cow::Borrowed(draft),
        }
    }

    fn published(
        &self,
        nft: Address,
        datatokens: Vec<Address>,
        transactions: Vec<B256>,
    ) -> Published {
        Published {
            did: AssetId::of(nft, self.factory.chain().id()).did(),
            nft,
            datatokens,
            transactions,
        }
    }

    fn draft_lock(&self, fingerprint: B256) -> Arc<tokio::sync::Mutex<()>> {
        let mut draft_locks = self
            .draft_locks
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        draft_locks.retain(|_, lock| lock.strong_count() > 0);
        draft_locks
            .get(&fingerprint)
            .and_then(Weak::upgrade)
            .unwrap_or_else(|| {
                let lock = Arc::default();
                draft_locks.insert(fingerprint, Arc::downgrade(&lock));
                lock
            })
    }
}
