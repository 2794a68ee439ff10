//! Noticing that a new entry has the name or the files of an asset that no entry has.

use std::collections::HashMap;

use alloy_primitives::Address;
use ddokit_ddo::{AssetId, Ddo};

use super::locate::{Clues, Item, Location};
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
    /// Gives each new entry its `lookalike`, if it has one.
    pub(super) async fn find_lookalikes(
        &self,
        items: &[Item<'_>],
        locations: &mut [Location],
        mut assets: OwnAssets,
        clues: &Clues,
    ) -> Result<(), Error> {
        let mut taken = clues.claimed.clone();
        let mut new = Vec::new();
        for (item, location) in items.iter().zip(locations) {
            match location {
                Location::Found(asset) => drop(taken.insert(asset.record.nft.address)),
                Location::New { lookalike, .. } => new.push((item, lookalike)),
            }
        }
        // For an entry with a key of its own, a lookalike is only worth a warning.
        if new.iter().any(|(item, _)| item.entry.is_keyed_by_name) {
            let unread = assets.unread.iter().filter(|(nft, _)| !taken.contains(nft));
            let read = self.read_documents(unread.take(MAX_READS).collect());
            assets.documents.extend(read.await?);
        }
        let strays: Vec<_> = assets
            .documents
            .iter()
            .filter_map(|asset| Some((asset.nft_address()?, asset)))
            .filter(|(nft, _)| !taken.contains(nft))
            .collect();
        let by_name: HashMap<_, _> = strays.iter().map(|(nft, it)| (name_of(it), *nft)).collect();
        let compared = &strays[..strays.len().min(MAX_COMPARISONS / new.len().max(1))];

        let did = |nft| AssetId::of(nft, self.factory.chain().id()).to_string();
        for (item, lookalike) in new {
            *lookalike = match by_name.get(&comparable(item.staged.draft.name())) {
                Some(nft) => Some((did(*nft), "name")),
                None => {
                    let renamed = self.find_renamed(item, compared, clues).await?;
                    renamed.map(|nft| (did(nft), "files"))
                }
            };
        }
        Ok(())
    }

    /// Without its record, an entry whose name was corrected looks new. So this looks for its files
    /// among the assets that were published under their names as keys.
    async fn find_renamed(
        &self,
        item: &Item<'_>,
        strays: &[(Address, &Ddo)],
        clues: &Clues,
    ) -> Result<Option<Address>, Error> {
        let first = item.staged.draft.services().next();
        let Some(staged) = first.filter(|_| item.entry.is_keyed_by_name) else {
            return Ok(None);
        };
        for &(nft, asset) in strays {
            let name = asset.metadata().and_then(|metadata| metadata.name());
            let service = asset.services().and_then(|all| all.first().copied());
            if let Some((name, service)) = name.zip(service)
                && self.has_files_of(staged, nft, service).await?
                && self
                    .with_salt(self.salt(name.trim(), 0).await?, clues)
                    .await?
                    == Some(nft)
            {
                return Ok(Some(nft));
            }
        }
        Ok(None)
    }
}
