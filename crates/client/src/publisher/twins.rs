//! Noticing that a draft may be an edit of one of the account's assets, which publishing would
//! repeat.

use ddokit_ddo::{Ddo, Draft, letters};

use super::Publisher;
use crate::Error;

/// `publish` looks this far back.
const RECENT_ASSETS: usize = 500;

impl Publisher {
    /// Warns of each staged draft that is new, and has the name or the files of one of the
    /// account's assets.
    pub(super) async fn warn_of_twins(&self, drafts: Vec<&Draft>) -> Result<(), Error> {
        // Publishing does not need the cache.
        let assets = self
            .cached_documents(RECENT_ASSETS)
            .await
            .unwrap_or_default();
        for draft in drafts {
            let Some((asset, shared)) = self.lookalike(draft, &assets).await? else {
                continue;
            };
            if self
                .existing(self.fingerprint(draft).await?)
                .await?
                .is_none()
            {
                let did = ddokit_fetch::printable(asset.id().unwrap_or_default());
                self.warn(format_args!(
                    "{:?} has the same {shared} as your asset {did}, and becomes a second asset; \
                     to change that one instead, use `ddokit update {did}` or `ddokit apply`",
                    draft.name()
                ))?;
            }
        }
        Ok(())
    }

    /// An asset that the draft may be an edit of, and what they share.
    async fn lookalike<'a>(
        &self,
        draft: &Draft,
        assets: &'a [Ddo],
    ) -> Result<Option<(&'a Ddo, &'static str)>, Error> {
        let name = comparable(draft.name());
        if let Some(asset) = assets.iter().find(|asset| name_of(asset) == name) {
            return Ok(Some((asset, "name")));
        }
        for asset in assets {
            if self.shares_files(draft, asset).await? {
                return Ok(Some((asset, "files")));
            }
        }
        Ok(None)
    }

    /// Whether the first services of a staged draft and of an asset have the same files.
    pub(super) async fn shares_files(&self, draft: &Draft, asset: &Ddo) -> Result<bool, Error> {
        let published = asset.services().and_then(|all| all.first().copied());
        match (draft.services().next(), asset.nft_address(), published) {
            (Some(staged), Some(nft), Some(published)) => {
                self.has_files_of(staged, nft, published).await
            }
            _ => Ok(false),
        }
    }
}

/// An asset's name in the form of [`comparable`].
pub(super) fn name_of(asset: &Ddo) -> String {
    let name = asset.metadata().and_then(|metadata| metadata.name());
    comparable(name.unwrap_or_default())
}

/// A name without its case and punctuation, unless it has nothing else.
pub(super) fn comparable(name: &str) -> String {
    Some(letters(name))
        .filter(|letters| !letters.is_empty())
        .unwrap_or_else(|| name.to_owned())
}
