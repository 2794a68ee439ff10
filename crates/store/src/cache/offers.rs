//! Which asset each offer belongs to.

use alloy_primitives::{Address, B256};

use super::AssetKey;
use crate::{
    Error, Store,
    db::{Sql, sql},
};

/// An offer that a datatoken has attached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attachment {
    /// The dispenser or the exchange.
    pub contract: Address,
    /// What that contract's logs call the offer.
    pub id: B256,
    /// The first block that attached it.
    pub block: u64,
    /// The datatoken's asset.
    pub asset: AssetKey,
}

pub(super) fn upserts(chain_id: u64, offers: Vec<Attachment>) -> Vec<Sql> {
    let rows = offers.into_iter().map(|offer| {
        [
            ("chain_id", chain_id.into()),
            ("contract", offer.contract.into()),
            ("offer", offer.id.into()),
            ("block", offer.block.into()),
            ("asset", offer.asset.into()),
        ]
    });
    // A repair may find an earlier block.
    let earliest = "ON CONFLICT (chain_id, contract, offer) DO UPDATE SET block = excluded.block
        WHERE excluded.block < offers.block";
    Sql::inserts("offers", rows, earliest)
}

#[doc(hidden)]
impl Store {
    /// The offers with these ids, of this contract.
    pub async fn attachments(
        &self,
        chain_id: u64,
        contract: Address,
        ids: &[B256],
    ) -> Result<Vec<Attachment>, Error> {
        let select = "SELECT offer, block, asset FROM offers
            WHERE chain_id = $1 AND contract = $2 AND offer IN ({})";
        let selects = Sql::in_lists(select, &[chain_id.into(), contract.into()], ids);
        self.db.query_all("offers", selects).await?.map(|row| {
            Ok(Attachment {
                contract,
                id: row.get("offer")?,
                block: row.get("block")?,
                asset: row.get("asset")?,
            })
        })
    }

    /// A chain's dispensers and exchanges.
    pub async fn offer_contracts(&self, chain_id: u64) -> Result<Vec<Address>, Error> {
        let select = sql!(
            "SELECT DISTINCT contract FROM offers WHERE chain_id = $1",
            chain_id
        );
        self.db.query("offers", select).await?.column("contract")
    }
}
