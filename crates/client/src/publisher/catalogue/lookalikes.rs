//! Noticing that a new entry has the name or the files of an asset that no entry has.

use std::collections::{HashMap, HashSet};

use alloy_primitives::Address;
use ddokit_ddo::{AssetId, Ddo};

use super::{
    GIVE_ITS_DID, Record,
    locate::{Clues, Item, Location, Lookalike, Shared, mark_of},
};
use crate::{
    Error,
    publisher::{
        Publisher,
        own_assets::OwnAssets,
        twins::{comparable, name_of},
    },
};

/// Of new entries' files with other assets'. That takes about a second.
const MAX_COMPARISONS: usize = 100_000;
/// Of documents that the cache lacks. At ocean-node's default rate limit, that takes minutes.
const MAX_READS: usize = 50;

impl Publisher {
    /// Gives each new entry its `lookalike`, if it has one. An asset whose row has gone can be one.
    pub(super) async fn find_lookalikes(
        &self,
        items: &[Item<'_>],
        others: &[Record],
        locations: &mut [Location],
        mut assets: OwnAssets,
        clues: &Clues,
    ) -> Result<(), Error> {
        let sources: HashSet<_> = items.iter().map(|item| &item.entry.source).collect();
        let elsewhere = others.iter().filter(|it| !sources.contains(&it.source));
        let mut taken: HashSet<_> = elsewhere.map(|record| record.nft).collect();
        let mut new = Vec::new();
        for (item, location) in items.iter().zip(locations) {
            match location {
                Location::Found(asset) => drop(taken.insert(asset.record.nft.address)),
                Location::New { lookalike, .. } => new.push((item, lookalike)),
            }
        }
        if new.is_empty() {
            return Ok(());
        }
        let unread = assets.unread.iter().filter(|(nft, _)| !taken.contains(nft));
        let read = self.read_documents(unread.take(MAX_READS).collect());
        assets.documents.extend(read.await?);
        let strays: Vec<_> = assets
            .documents
            .iter()
            .filter_map(|asset| Some((asset.nft_address()?, asset)))
            .filter(|(nft, _)| !taken.contains(nft))
            .collect();
        let by_name: HashMap<_, _> = strays.iter().map(|it| (name_of(it.1), *it)).collect();
        let compared = &strays[..strays.len().min(MAX_COMPARISONS / new.len())];

        let gone = others
            .iter()
            .map(|it| ((&it.source, &it.digests.locations), it.nft));
        let gone: HashMap<_, _> = gone.filter(|(_, nft)| !taken.contains(nft)).collect();

        for (item, lookalike) in new {
            let draft = &item.staged.draft;
            let found = match by_name.get(&comparable(draft.name())) {
                Some(&(nft, asset)) if self.shares_files(draft, asset).await? => {
                    Some((nft, Shared::NameAndFiles))
                }
                Some(&(nft, _)) => Some((nft, Shared::Name)),
                None => {
                    let nft = self.with_its_files(item, compared, clues).await?;
                    nft.map(|nft| (nft, Shared::Files))
                }
            };
            // Its name may have been corrected while its file grew.
            let replaced = gone.get(&(&item.entry.source, &item.digests.locations));
            let found = found.or(replaced.map(|nft| (*nft, Shared::Locations)));
            *lookalike = found.map(|(nft, shared)| Lookalike {
                id: AssetId::of(nft, self.factory.chain().id()),
                shared,
            });
        }
        Ok(())
    }

    /// Fails if the entry is probably that asset, and otherwise warns.
    pub(super) fn judge_lookalike(
        &self,
        item: &Item<'_>,
        lookalike: Lookalike,
    ) -> Result<(), Error> {
        let shared = match lookalike.shared {
            Shared::NameAndFiles => "name and files",
            Shared::Name => "name",
            Shared::Files => "files",
            Shared::Locations => "file paths",
        };
        let problem = format!(
            "{:?} has the same {shared} as your asset {}. To change that one, {GIVE_ITS_DID}",
            item.staged.draft.name(),
            lookalike.id
        );
        let remedy = if lookalike.shared == Shared::NameAndFiles {
            "another name"
        } else if item.entry.is_keyed_by_name {
            "a key"
        } else {
            return self.warn(format_args!(
                "{problem}; otherwise it becomes a second asset"
            ));
        };
        Err(Error::Input(format!(
            "{problem}; for a second asset, give it {remedy}"
        )))
    }

    /// An asset that has the entry's files. Without a key that stops the run, so then it counts only
    /// if that asset's key is its name: the entry's name may have been corrected.
    async fn with_its_files(
        &self,
        item: &Item<'_>,
        strays: &[(Address, &Ddo)],
        clues: &Clues,
    ) -> Result<Option<Address>, Error> {
        for &(nft, asset) in strays {
            if !self.shares_files(&item.staged.draft, asset).await? {
                continue;
            }
            let name = asset.metadata().and_then(|metadata| metadata.name());
            let name = name.unwrap_or_default().trim();
            if !item.entry.is_keyed_by_name
                || mark_of(asset) == Some(&self.mark(name).await?)
                || self.with_salt(self.salt(name, 0).await?, clues).await? == Some(nft)
            {
                return Ok(Some(nft));
            }
        }
        Ok(None)
    }
}
