//! Finding each entry's asset, so that none is published twice.
//!
//! In this order: by the DID that its draft gives; by its record; by the mark in the document of an
//! asset whose key has changed; by the salt that its key gives; and as the draft that `publish`
//! took.

use std::collections::{HashMap, HashSet};

use alloy_primitives::{Address, B256, hex};
use ddokit_chain::Flavor;
use ddokit_ddo::{AssetId, Ddo};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{Digests, Entry, Record};
use crate::{
    Error,
    publisher::{PIPELINE_DEPTH, Publisher, stage::Staged, update::MARK_MEMBER},
    resolver::FoundAsset,
};

/// An entry whose files have been read.
pub(super) struct Item<'a> {
    pub(super) entry: &'a Entry,
    pub(super) staged: Staged,
    pub(super) digests: Digests,
    pub(super) record: Option<Record>,
    /// Another key that had the files which this one has now, or has those which this one had.
    pub(super) trades_files_with: Option<String>,
}

pub(super) enum Location {
    Found(Box<FoundAsset>),
    New {
        salt: B256,
        /// An NFT that an earlier run has left without a document.
        unfinished: Option<Address>,
        lookalike: Option<Lookalike>,
    },
}

/// An asset of the account's that no entry has, and what it shares with a new one.
#[derive(Clone, Copy)]
pub(super) struct Lookalike {
    pub(super) id: AssetId,
    pub(super) shared: Shared,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shared {
    NameAndFiles,
    Name,
    Files,
    /// With other bytes.
    Locations,
}

/// What is known of the account's assets, for the entries that have no record.
pub(super) struct Clues {
    /// The NFTs that belong to some key.
    claimed: HashSet<Address>,
    by_mark: HashMap<String, Address>,
    /// On Ocean's factory, which takes no salt: the NFTs whose transactions end in one.
    by_salt: HashMap<B256, Address>,
}

/// Gives each item its record, and returns the records that are left.
///
/// An item without one takes over the record of a key that has gone from its file, if those two
/// alone share a sign.
pub(super) fn assign_records(items: &mut [Item<'_>], records: &[Record]) -> Vec<Record> {
    type Sign = (fn(&Item<'_>) -> Option<String>, fn(&Record) -> &str);
    let signs: [Sign; 3] = [
        // Only the key has changed.
        (
            |item| Some(item.digests.draft.clone()),
            |record| &record.digests.draft,
        ),
        // It was keyed by its name, and has a key now.
        (
            |item| Some(item.staged.draft.name().trim().to_owned()),
            |record| &record.key,
        ),
        // Its name is its key, and has been corrected.
        (
            |item| {
                item.entry
                    .is_keyed_by_name
                    .then(|| item.digests.files.clone())
            },
            |record| &record.digests.files,
        ),
    ];
    let mut left: HashMap<_, _> = records.iter().map(|it| (&*it.key, it)).collect();
    for item in items.iter_mut() {
        item.record = left.remove(&*item.entry.key).cloned();
    }
    for (of_item, of_record) in signs {
        let mut pairs = HashMap::<_, (Vec<usize>, Vec<&Record>)>::new();
        for (index, item) in items.iter().enumerate() {
            if let Some(sign) = of_item(item).filter(|_| item.record.is_none()) {
                let same = (item.entry.source.clone(), sign);
                pairs.entry(same).or_default().0.push(index);
            }
        }
        for record in left.values() {
            let same = (record.source.clone(), of_record(record).to_owned());
            pairs.entry(same).or_default().1.push(record);
        }
        for (new, gone) in pairs.into_values() {
            if let ([index], [record]) = (&new[..], &gone[..]) {
                items[*index].record = left.remove(&*record.key).cloned();
            }
        }
    }
    let is_left = |record: &&Record| left.contains_key(&*record.key);
    records.iter().filter(is_left).cloned().collect()
}

impl Publisher {
    /// `others` are the records of keys that are not among the items.
    pub(super) async fn locate(
        &self,
        items: &[Item<'_>],
        others: &[Record],
    ) -> Result<Vec<Location>, Error> {
        let lookups: Vec<_> = items.iter().map(|item| self.named_asset(item)).collect();
        let named = stream::iter(lookups).buffered(PIPELINE_DEPTH);
        let mut named: Vec<Option<FoundAsset>> = named.try_collect().await?;
        let found = |asset| Location::Found(Box::new(asset));
        if named.iter().all(Option::is_some) {
            return Ok(named.into_iter().flatten().map(found).collect());
        }
        let assets = self.own_assets(&nfts_of(&named)).await?;
        self.yield_to_marks(items, &mut named, &assets.documents)
            .await?;
        let mut clues = self.clues(&assets.documents, nfts_of(&named)).await?;
        // After the marks, which outrank a record that may be out of date.
        clues.claimed.extend(others.iter().map(|record| record.nft));
        let clues = &clues;
        let mut searches = Vec::new();
        for (item, asset) in items.iter().zip(named) {
            searches.push(async move {
                match asset {
                    Some(asset) => Ok(found(asset)),
                    None => self.search(item, clues).await,
                }
            });
        }
        let searches = stream::iter(searches).buffered(PIPELINE_DEPTH);
        let mut locations: Vec<Location> = searches.try_collect().await?;
        self.find_lookalikes(items, others, &mut locations, assets, clues)
            .await?;
        Ok(locations)
    }

    /// An outdated record loses its asset to an entry whose mark the document has by now.
    async fn yield_to_marks(
        &self,
        items: &[Item<'_>],
        named: &mut [Option<FoundAsset>],
        documents: &[Ddo],
    ) -> Result<(), Error> {
        let mut marks = HashSet::new();
        for (item, asset) in items.iter().zip(&*named) {
            if asset.is_none() {
                marks.insert(self.mark(&item.entry.key).await?);
            }
        }
        let is_marked = |document: &&Ddo| mark_of(document).is_some_and(|it| marks.contains(it));
        let marked = documents.iter().filter(is_marked);
        let marked: HashSet<_> = marked.filter_map(Ddo::nft_address).collect();
        for (item, asset) in items.iter().zip(named) {
            if let Some(record) = &item.record
                && marked.contains(&record.nft)
                && item.staged.draft.id().is_none()
                && self.is_outdated(record).await?
            {
                *asset = None;
            }
        }
        Ok(())
    }

    pub(super) async fn salt(&self, key: &str, generation: u32) -> Result<B256, Error> {
        let secret = self.fingerprint_key().await?;
        Ok(secret.fingerprint(format!("catalogue key {generation} {key}").as_bytes()))
    }

    pub(super) async fn with_salt(
        &self,
        salt: B256,
        clues: &Clues,
    ) -> Result<Option<Address>, Error> {
        match clues.by_salt.get(&salt) {
            Some(nft) => Ok(Some(*nft)),
            None => self.existing(salt).await,
        }
    }

    /// The mark of a key, for a document.
    pub(super) async fn mark(&self, key: &str) -> Result<String, Error> {
        let secret = self.fingerprint_key().await?;
        let mark = secret.fingerprint(format!("catalogue mark {key}").as_bytes());
        Ok(hex::encode(&mark[..16]))
    }

    async fn named_asset(&self, item: &Item<'_>) -> Result<Option<FoundAsset>, Error> {
        if let Some(id) = item.staged.draft.id()
            && let Some(asset) = FoundAsset::on(&self.factory, id).await?
        {
            return Ok(Some(asset));
        }
        let Some(record) = &item.record else {
            return Ok(None);
        };
        FoundAsset::at(&self.factory, record.nft).await
    }

    async fn clues(&self, assets: &[Ddo], mut claimed: HashSet<Address>) -> Result<Clues, Error> {
        let mut by_mark = HashMap::new();
        for asset in assets {
            let Some(nft) = asset.nft_address() else {
                continue;
            };
            if let Some(mark) = mark_of(asset).filter(|_| claimed.insert(nft)) {
                by_mark.entry(mark.to_owned()).or_insert(nft);
            }
        }
        let by_salt = match self.factory.flavor().await? {
            Flavor::Ddokit => HashMap::new(),
            Flavor::Ocean => self.factory.tagged_nfts(self.sender.address()).await?,
        };
        Ok(Clues {
            claimed,
            by_mark,
            by_salt,
        })
    }

    async fn search(&self, item: &Item<'_>, clues: &Clues) -> Result<Location, Error> {
        let key = &item.entry.key;
        let asset_at = async |nft: Option<Address>| match nft {
            Some(nft) => FoundAsset::at(&self.factory, nft).await,
            None => Ok(None),
        };
        let with_salt = |salt| self.with_salt(salt, clues);
        let marked = clues.by_mark.get(&self.mark(key).await?).copied();
        if let Some(asset) = asset_at(marked).await? {
            return Ok(Location::Found(Box::new(asset)));
        }

        // A key's first asset may have been renamed, and so belong to another key now.
        let mut generation = 0;
        let (salt, salted) = loop {
            let salt = self.salt(key, generation).await?;
            match with_salt(salt).await? {
                Some(nft) if clues.claimed.contains(&nft) => generation += 1,
                nft => break (salt, nft),
            }
        };
        let nft = match salted {
            Some(nft) => Some(nft),
            None => with_salt(self.fingerprint(&item.staged.draft).await?).await?,
        };
        let asset = asset_at(nft.filter(|nft| !clues.claimed.contains(nft))).await?;
        if let Some(asset) = asset.filter(|asset| asset.record.has_metadata) {
            return Ok(Location::Found(Box::new(asset)));
        }
        Ok(Location::New {
            salt,
            unfinished: salted,
            lookalike: None,
        })
    }
}

fn nfts_of(named: &[Option<FoundAsset>]) -> HashSet<Address> {
    let assets = named.iter().flatten();
    assets.map(|asset| asset.record.nft.address).collect()
}

pub(super) fn mark_of(asset: &Ddo) -> Option<&str> {
    asset.as_json()["metadata"]["additionalInformation"][MARK_MEMBER].as_str()
}
