//! Deciding what each entry takes, and checking that it can be done.

use std::collections::HashMap;

use alloy_primitives::{Address, hex};
use ddokit_chain::DatatokenContract;
use ddokit_ddo::{AssetId, Draft};
use futures_util::{StreamExt, stream};
use serde_json::Value;

use super::{
    Action, Digests, Entry, GIVE_ITS_DID, Plan, PlanError, Record, Step, Work,
    locate::{Item, Location, assign_records},
    moved::{note_moved_files, refuse_moved_row},
};
use crate::{
    Error,
    publisher::{
        PIPELINE_DEPTH, Publisher,
        update::{Mark, UpdateOptions},
    },
    resolver::FoundAsset,
};

#[doc(hidden)]
impl Publisher {
    /// Checks every entry against the chain. It sends nothing and uploads nothing.
    pub async fn plan<'a>(
        &self,
        entries: &'a [Entry],
        records: &[Record],
    ) -> Result<Plan<'a>, PlanError> {
        self.fingerprint_key().await?;
        self.sender.wait_for_earlier_transactions().await?;
        let mut items = each(entries.iter().map(|entry| self.item(entry)).collect()).await?;
        let mut others = assign_records(&mut items, records);
        note_moved_files(&mut items, records);
        let locations = self.locate(&items, &others).await?;

        let owners = owners(&items, &locations)?;
        others.retain(|record| !owners.contains_key(&record.nft));
        let mut steps = Vec::new();
        for (item, location) in items.into_iter().zip(locations) {
            steps.push(self.step(item, location));
        }
        let steps = each(steps).await?;
        Ok(Plan { steps, others })
    }

    async fn item<'a>(&self, entry: &'a Entry) -> Result<Item<'a>, Error> {
        self.require_valid(entry.draft.validate_as_update())?;
        let staged = self.stage(&entry.draft).await?;
        Ok(Item {
            entry,
            digests: self.digests(entry, &staged.draft).await?,
            staged,
            record: None,
            trades_files_with: None,
        })
    }

    async fn digests(&self, entry: &Entry, draft: &Draft) -> Result<Digests, Error> {
        let mut files = Vec::new();
        let mut locations = entry.local_paths.join("\n").into_bytes();
        let mut providers = format!("{} {}", self.decryptor_url(), self.encoding.label());
        for service in self.replace_template_endpoint(draft).services() {
            let ciphertext = service.encrypted_files().unwrap_or_default();
            files.extend(ciphertext.bytes());
            locations.extend(ciphertext.bytes());
            if let Some(plaintext) = service.files_plaintext(Address::ZERO, Address::ZERO) {
                files.extend(plaintext);
                locations.extend(service.file_objects().into_iter().flat_map(without_pin));
                let provider = self.service_provider(service)?;
                let account = provider.account(self.factory.chain().id()).await?;
                providers += &format!(" {account:?}");
            }
        }
        let key = self.fingerprint_key().await?;
        let digest =
            |bytes: &[u8]| hex::encode(&key.fingerprint(&[b"lock ", bytes].concat())[..16]);
        let columns = entry.stated_metadata.iter().flatten().copied();
        Ok(Digests {
            draft: digest(&draft.canonical_bytes()),
            files: digest(&files),
            locations: digest(&locations),
            columns: digest(columns.collect::<String>().as_bytes()),
            provider: digest(providers.as_bytes()),
        })
    }

    async fn step<'a>(&self, item: Item<'a>, location: Location) -> Result<Step<'a>, Error> {
        let (nft, action, work) = match location {
            Location::Found(asset) => {
                let nft = asset.record.nft.address;
                let (action, work) = self.change(&item, *asset).await?;
                (Some(nft), action, work)
            }
            Location::New {
                salt,
                unfinished,
                lookalike,
            } => {
                let trial = self.check_new(&item.staged.draft).await?;
                if let Some(lookalike) = lookalike {
                    self.judge_lookalike(&item, lookalike)?;
                }
                let document_bytes = trial.to_bytes().len();
                let work = Work::Publish {
                    salt,
                    unfinished,
                    document_bytes,
                };
                (unfinished, Action::Publish, work)
            }
        };
        Ok(Step {
            entry: item.entry,
            action,
            did: nft.map(|nft| AssetId::of(nft, self.factory.chain().id()).did()),
            staged: item.staged,
            digests: item.digests,
            work,
        })
    }

    async fn change(
        &self,
        item: &Item<'_>,
        mut asset: FoundAsset,
    ) -> Result<(Action, Work), Error> {
        let nft = asset.record.nft.address;
        let blank = self.blank_record(item.entry, nft, &item.digests);
        let state = asset.record.nft.state;
        if !state.shows_document() {
            return Ok((Action::Hidden(state), Work::None(Box::new(blank))));
        }
        let revision = self.factory.revision(&mut asset.record).await?;
        let known = item.record.as_ref().filter(|record| record.nft == nft);
        // The document on chain is the one that this very draft was made into.
        let current = known.filter(|record| {
            record.revision == revision && record.digests.draft == item.digests.draft
        });
        if let Some(record) = current
            && (&record.digests, &record.key) == (&item.digests, &item.entry.key)
            && self.has_its_prices(item, record).await?
        {
            let source = item.entry.source.clone();
            let record = Record {
                source,
                ..record.clone()
            };
            return Ok((Action::Unchanged, Work::None(Box::new(record))));
        }

        let options = UpdateOptions {
            mark: Some(Mark {
                text: self.mark(&item.entry.key).await?,
                is_due: known.is_some_and(|record| record.key != item.entry.key),
            }),
            datatokens_if_whole: current
                .filter(|it| it.whole)
                .map(|it| it.datatokens.clone()),
            ends_offers: item.entry.ends_offers,
            stated_metadata: item.entry.stated_metadata.clone(),
        };
        let update = self.plan_update(asset, &item.staged.draft, options).await?;
        let parts = update.parts();
        refuse_moved_row(item, &parts, &blank.did)?;
        // An outdated record may be of a key that another has taken over since.
        let is_named = known.is_some_and(|record| record.may_be_of(&revision))
            || item.staged.draft.id().is_some();
        if !is_named
            && ["name", "files"]
                .iter()
                .all(|it| parts.iter().any(|part| part == it))
        {
            return Err(Error::Input(format!(
                "its key is that of your asset {}, which has another name and other files, and \
                 which this lock lacks or has an older version of. For a new asset, choose another \
                 key; to change that one, {GIVE_ITS_DID}",
                blank.did
            )));
        }
        if !parts.is_empty() {
            return Ok((Action::Update(parts), Work::Update(Box::new(update))));
        }
        let record = Record {
            datatokens: update.datatokens(),
            revision,
            whole: update.is_whole,
            ..blank
        };
        Ok((Action::Unchanged, Work::None(Box::new(record))))
    }

    /// Offers can be changed without a new version, so they are always read.
    async fn has_its_prices(&self, item: &Item<'_>, record: &Record) -> Result<bool, Error> {
        for (service, token) in item.staged.draft.services().zip(&record.datatokens) {
            let price = service.price();
            if (price.is_some() || item.entry.ends_offers)
                && !DatatokenContract(*token)
                    .is_priced(&self.factory, price)
                    .await?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn without_pin(mut file: Value) -> Vec<u8> {
    if let Some(members) = file.as_object_mut() {
        members.shift_remove("pin");
    }
    file.to_string().into_bytes()
}

/// The position of the entry that each existing NFT belongs to. No NFT may belong to two.
fn owners(
    items: &[Item<'_>],
    locations: &[Location],
) -> Result<HashMap<Address, usize>, PlanError> {
    let mut owners = HashMap::new();
    let mut problems = Vec::new();
    for (index, location) in locations.iter().enumerate() {
        if let Location::Found(asset) = location
            && let Some(first) = owners.insert(asset.record.nft.address, index)
        {
            let problem = format!("it is the same asset as {:?}", items[first].entry.key);
            problems.push((index, Error::Input(problem)));
        }
    }
    if problems.is_empty() {
        Ok(owners)
    } else {
        Err(PlanError::Entries(problems))
    }
}

/// Runs a job for each entry. It goes on after an entry's own problem, so that all are reported.
async fn each<T>(jobs: Vec<impl Future<Output = Result<T, Error>>>) -> Result<Vec<T>, PlanError> {
    use ddokit_chain::Error::{Price, Reverted};
    let mut outcomes = stream::iter(jobs).buffered(PIPELINE_DEPTH).enumerate();
    let mut values = Vec::new();
    let mut problems = Vec::new();
    while let Some((index, outcome)) = outcomes.next().await {
        match outcome {
            Ok(value) => values.push(value),
            Err(error @ (Error::Invalid(_) | Error::Input(_)))
            | Err(error @ Error::Chain(Price(_) | Reverted(_))) => problems.push((index, error)),
            Err(error) => return Err(PlanError::Other(error)),
        }
    }
    if problems.is_empty() {
        Ok(values)
    } else {
        Err(PlanError::Entries(problems))
    }
}
