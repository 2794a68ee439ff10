//! Making the chain match a catalogue: a list of drafts, each of which is one asset under its key.
//!
//! A *record* remembers what was last applied to a key, which saves reading an unchanged asset's
//! document. Nothing depends on it: without one, the asset is found from the key.

mod cost;
mod locate;
mod lookalikes;
mod moved;
mod plan;

use alloy_primitives::{Address, B256};
use ddokit_ddo::{AssetId, AssetState, Draft};
use ddokit_did::Did;
use futures_util::{Stream, StreamExt, stream};
use serde::{Deserialize, Serialize};

pub use self::cost::Cost;
use super::{
    PIPELINE_DEPTH, Published, Publisher,
    stage::Staged,
    update::{Update, unmarked},
};
use crate::{Error, resolver::FoundAsset};

const GIVE_ITS_DID: &str = "give its DID in a column named did, or as the draft's id";

/// One asset of a catalogue.
#[derive(Debug)]
pub struct Entry {
    /// What identifies it among all of the account's entries.
    pub key: String,
    /// Whether the key is only its name, so that correcting the name changes the key.
    pub is_keyed_by_name: bool,
    /// The file that it is from.
    pub source: String,
    /// Its local files, named as `source` is, so that every checkout has the same.
    pub local_paths: Vec<String>,
    /// What it should be.
    pub draft: Draft,
    /// Whether it should not be on offer.
    pub ends_offers: bool,
    /// For a table's row: the members of the metadata that have a column. Its asset keeps the rest.
    pub stated_metadata: Option<Vec<&'static str>>,
}

/// What was last applied to a key. It has no secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// The entry's key.
    pub key: String,
    /// The asset.
    pub did: String,
    /// The entry's file.
    pub source: String,
    nft: Address,
    datatokens: Vec<Address>,
    /// Which version of the document that left on chain.
    revision: String,
    #[serde(flatten)]
    digests: Digests,
    /// Whether that version has no rule of access and no metadata but the draft's own.
    whole: bool,
}

impl Record {
    /// Whether nothing shows that its asset was written since.
    fn may_be_of(&self, revision: &str) -> bool {
        self.revision.is_empty() || self.revision == revision
    }
}

/// Keyed hashes of what an entry's document is made from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Digests {
    draft: String,
    files: String,
    /// Of its files' paths and URLs, without their bytes.
    #[serde(default)]
    locations: String,
    /// Of its table's columns, since an empty cell says more than a missing one.
    #[serde(default)]
    columns: String,
    /// With the encoding.
    provider: String,
}

/// What is to be done with an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// It becomes a new asset.
    Publish,
    /// These parts of its asset change.
    Update(Vec<String>),
    /// Nothing.
    Unchanged,
    /// Nothing, because its asset was put in a state that hides it.
    Hidden(AssetState),
}

/// What applying some entries takes. All that can be checked has been.
pub struct Plan<'a> {
    /// One for each entry.
    pub steps: Vec<Step<'a>>,
    /// The records that belong to none of the entries.
    pub others: Vec<Record>,
}

/// The part of a plan for one entry.
pub struct Step<'a> {
    /// The entry.
    pub entry: &'a Entry,
    /// What is to be done.
    pub action: Action,
    /// Its asset, if that is known already.
    pub did: Option<Did>,
    staged: Staged,
    digests: Digests,
    work: Work,
}

enum Work {
    /// `unfinished` is an NFT that an earlier run has left without a document.
    Publish {
        salt: B256,
        unfinished: Option<Address>,
        document_bytes: usize,
    },
    Update(Box<Update>),
    None(Box<Record>),
}

/// Why there is no plan.
#[derive(Debug)]
pub enum PlanError {
    /// The problem of each entry that has one, by its position.
    Entries(Vec<(usize, Error)>),
    /// Something that is no entry's fault.
    Other(Error),
}

impl<E: Into<Error>> From<E> for PlanError {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

/// An entry that is as it should be.
#[derive(Debug)]
pub struct Applied {
    /// For the next plan.
    pub record: Record,
    /// What was sent for it.
    pub transactions: Vec<B256>,
}

#[doc(hidden)]
impl Publisher {
    /// Uploads every file that its provider lacks, and then takes the steps, up to 16 at a time.
    /// Results come in the steps' order, and one that fails does not stop the others.
    pub async fn apply<'a>(
        &'a self,
        plan: &'a Plan<'a>,
    ) -> Result<impl Stream<Item = Result<Applied, Error>> + 'a, Error> {
        let shown = plan
            .steps
            .iter()
            .filter(|it| !matches!(it.action, Action::Hidden(_)));
        self.upload(shown.flat_map(|step| &step.staged.files).collect())
            .await?;
        let steps: Vec<_> = plan.steps.iter().map(|step| self.take(step)).collect();
        Ok(stream::iter(steps).buffered(PIPELINE_DEPTH))
    }

    /// The state of a record's asset, if the chain has it.
    pub async fn state_of(&self, record: &Record) -> Result<Option<AssetState>, Error> {
        Ok(self.factory.state_of(record.nft).await?)
    }

    /// Whether a record's asset has been written since. It may then belong to another key.
    pub async fn is_outdated(&self, record: &Record) -> Result<bool, Error> {
        let Some(mut asset) = FoundAsset::at(&self.factory, record.nft).await? else {
            return Ok(false);
        };
        Ok(!record.may_be_of(&self.factory.revision(&mut asset.record).await?))
    }

    /// Revokes a record's asset.
    pub async fn revoke_record(&self, record: &Record) -> Result<Option<B256>, Error> {
        let did = AssetId::of(record.nft, self.factory.chain().id()).did();
        self.set_state(&did, AssetState::REVOKED).await
    }

    async fn take(&self, step: &Step<'_>) -> Result<Applied, Error> {
        let draft = &*self.replace_template_endpoint(&step.staged.draft);
        let (published, is_whole) = match &step.work {
            Work::None(record) => {
                self.claim_uploads(draft, record.nft).await?;
                return Ok(Applied {
                    record: (**record).clone(),
                    transactions: Vec::new(),
                });
            }
            Work::Publish {
                salt, unfinished, ..
            } => match unfinished {
                Some(nft) => (self.finish(&unmarked(draft), *nft, Vec::new()).await?, true),
                None => (self.create(&unmarked(draft), *salt).await?, true),
            },
            Work::Update(update) => (self.send_update(update).await?, update.is_whole),
        };
        let Published {
            nft,
            datatokens,
            transactions,
            ..
        } = published;
        // The asset is as it should be. Without a revision, the next plan only takes longer.
        let revision = async {
            let mut found = FoundAsset::at(&self.factory, nft).await.ok()??;
            self.factory.revision(&mut found.record).await.ok()
        };
        let record = Record {
            datatokens,
            revision: revision.await.unwrap_or_default(),
            whole: is_whole,
            ..self.blank_record(step.entry, nft, &step.digests)
        };
        Ok(Applied {
            record,
            transactions,
        })
    }

    /// A record that matches no version.
    fn blank_record(&self, entry: &Entry, nft: Address, digests: &Digests) -> Record {
        Record {
            key: entry.key.clone(),
            did: AssetId::of(nft, self.factory.chain().id()).to_string(),
            source: entry.source.clone(),
            nft,
            datatokens: Vec::new(),
            revision: String::new(),
            digests: digests.clone(),
            whole: false,
        }
    }
}
