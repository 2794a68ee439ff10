//! Asking a host for a document again. What OEP-7's checksum does not cover can change without a
//! transaction.

use ddokit_store::{Error, Store, cache::AssetKey};

use crate::stored;

/// Has the chains' indexers fetch anew those of these assets that are hosted.
pub async fn refetch(store: &Store, assets: Vec<AssetKey>) -> Result<(), Error> {
    for asset in assets {
        let history = stored::read_history(store, asset).await?;
        let Some(history) = history.filter(|history| history.nft().is_none()) else {
            continue;
        };
        let served = history.served().map(|index| &history.versions[index]);
        let due = served.and_then(|version| Some((version.event, version.refetched()?)));
        store.refetch(asset, due).await?;
    }
    Ok(())
}
