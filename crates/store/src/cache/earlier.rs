//! Which asset each OEP-7 and v3 DID is.

use std::collections::HashMap;

use alloy_primitives::Address;
use ddokit_ddo::earlier::EarlierId;

use super::{AssetKey, EventId, Verdict};
use crate::{
    Error, Store,
    db::{Durability, Sql, sql},
};

/// A DID of which a contract has logged the first document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EarlierAsset {
    /// The DID.
    pub id: EarlierId,
    /// The registry or the Metadata contract.
    pub contract: Address,
    /// Its asset.
    pub asset: AssetKey,
}

pub(super) fn inserts(chain_id: u64, assets: Vec<EarlierAsset>) -> Vec<Sql> {
    let rows = assets.into_iter().map(|new| {
        [
            ("did", new.id.bytes().into()),
            ("chain_id", chain_id.into()),
            ("contract", new.contract.into()),
            ("block", new.asset.block().into()),
            ("asset", new.asset.into()),
        ]
    });
    Sql::inserts("earlier_assets", rows, "")
}

#[doc(hidden)]
impl Store {
    /// The assets of those of these DIDs that a contract is known to have.
    pub async fn earlier_assets(
        &self,
        chain_id: u64,
        contract: Address,
        ids: &[EarlierId],
    ) -> Result<HashMap<EarlierId, AssetKey>, Error> {
        let by_bytes: HashMap<_, _> = ids.iter().map(|id| (id.bytes(), *id)).collect();
        let select = "SELECT did, asset FROM earlier_assets
            WHERE chain_id + 0 = $1 AND contract = $2 AND did IN ({})";
        let dids: Vec<_> = by_bytes.keys().cloned().collect();
        let selects = Sql::in_lists(select, &[chain_id.into(), contract.into()], &dids);
        let rows = self.db.query_all("earlier_assets", selects).await?;
        let pairs = rows.map(|row| Ok((row.get::<Vec<u8>>("did")?, row.get("asset")?)))?;
        let named = |(did, asset)| Some((*by_bytes.get(&did)?, asset));
        Ok(pairs.into_iter().filter_map(named).collect())
    }

    /// The assets with this DID, of any contract and on any chain.
    pub async fn find_earlier(&self, id: EarlierId) -> Result<Vec<AssetKey>, Error> {
        let select = "SELECT asset FROM earlier_assets WHERE did = $1 ORDER BY asset";
        self.keys("earlier_assets", sql!(select, id.bytes())).await
    }

    /// The chain's registered DIDs that are listed although an NFT on some chain has them.
    pub async fn registered_nfts(&self, chain_id: u64) -> Result<Vec<AssetKey>, Error> {
        let select = "SELECT asset FROM earlier_assets e WHERE chain_id = $1
            AND EXISTS (SELECT 1 FROM replies WHERE did = e.did)
            AND EXISTS (SELECT 1 FROM replies WHERE id = e.asset AND reply <> '')";
        self.keys("earlier_assets", sql!(select, chain_id)).await
    }

    /// Has an asset's hosts asked at once: for the documents that are queued, and for the one that
    /// is `served`, which gets that verdict.
    pub async fn refetch(
        &self,
        asset: AssetKey,
        served: Option<(EventId, Verdict)>,
    ) -> Result<(), Error> {
        let wake = sql!(
            "UPDATE events SET retry_at = 1 WHERE asset = $1 AND retry_at > 1 AND retry_at < $2",
            asset,
            Verdict::ON_DEMAND
        );
        let statements = served
            .map(super::events::update_verdict)
            .into_iter()
            .chain([wake]);
        self.db
            .write(Durability::Relaxed, statements.collect())
            .await
            .map(drop)
    }
}
