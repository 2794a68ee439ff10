//! What a `did:op` turns out to name, whichever its generation.

use ddokit_chain::Ownership;
use ddokit_ddo::{Ddo, earlier::Document};
use ddokit_did::{Did, HistoryEntry, Resolution, Version};

use super::{FoundAsset, Opener, Verified, oep7, owners, v3};
use crate::Error;

pub(super) enum Subject {
    Asset(Box<FoundAsset>),
    Registered(oep7::Registered),
    V3(v3::Written),
}

impl Subject {
    pub(super) async fn resolve(
        &mut self,
        opener: &Opener,
        did: &Did,
        version: &Version,
    ) -> Result<Verified, Error> {
        match self {
            Self::Asset(asset) => asset.resolve(opener, did, version).await,
            Self::Registered(entry) => {
                entry
                    .resolve(opener.providers.fetcher(), did, version)
                    .await
            }
            Self::V3(written) => written.resolve(did, version),
        }
    }

    /// Checks that `copy`, which was read from `bytes`, is the current document.
    pub(super) async fn compare(
        &mut self,
        opener: &Opener,
        did: &Did,
        copy: Document,
        bytes: &[u8],
    ) -> Result<Verified, Error> {
        match self {
            Self::Asset(asset) => {
                let copy = Ddo::parse(bytes).map_err(|error| Error::Input(error.to_string()))?;
                asset.compare(opener, did, &copy).await
            }
            Self::Registered(entry) => entry.compare(did, &copy).await,
            Self::V3(written) => written.compare(did, copy),
        }
    }

    /// Adds what only the W3C form needs: the key, and since when it holds.
    pub(super) async fn with_key(
        &mut self,
        verified: Verified,
        did: &Did,
        version: &Version,
    ) -> Result<Resolution, Error> {
        let restored = match (&mut *self, version) {
            (Self::Asset(asset), Version::Latest) => asset.unread_restoration().await,
            _ => Ok(None),
        };
        let ownership = self.ownership().await?;
        verified
            .with_owner(did, &ownership, version, restored)
            .await
    }

    pub(super) async fn history(&mut self, opener: &Opener) -> Result<Vec<HistoryEntry>, Error> {
        let steps = match self {
            Self::Asset(asset) => asset.history(opener).await?,
            Self::Registered(entry) => entry.history(opener.providers.fetcher()).await?,
            Self::V3(written) => written.history(),
        };
        owners::with_transfers(&self.ownership().await?, steps).await
    }

    /// Call it after the writes were read, since a scan for those may have passed the transfers.
    async fn ownership(&self) -> Result<Ownership, Error> {
        Ok(match self {
            Self::Asset(asset) => asset.factory.ownership(&asset.record).await?,
            Self::Registered(entry) => entry.registry.ownership(&entry.record),
            Self::V3(written) => written.ownership(),
        })
    }
}
