//! Orders. They are apart from events, because there can be very many and no fold reads them
//! singly.

use alloy_primitives::{Address, B256};
use ddokit_query::OrderSearch;

use super::AssetKey;
use crate::{
    Error, Store,
    db::{Sql, sql},
};

/// One `OrderStarted`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Order {
    pub asset: AssetKey,
    pub datatoken: Address,
    pub block: u64,
    pub log_index: u64,
    pub tx: B256,
    pub consumer: Address,
    pub payer: Address,
    /// Seconds since 1970.
    pub time: i64,
    /// Whether the store has it already, without these details.
    pub is_counted: bool,
}

/// An order that a search has found.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct FoundOrder {
    pub did: String,
    pub nft: Address,
    pub datatoken: Address,
    pub tx: B256,
    pub consumer: Address,
    pub payer: Address,
    /// Seconds since 1970.
    pub time: i64,
}

/// How often one of an asset's datatokens was ordered.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct OrderCount {
    pub asset: AssetKey,
    pub datatoken: Address,
    pub orders: u64,
}

pub(super) fn upserts(chain_id: u64, orders: Vec<Order>) -> Vec<Sql> {
    let rows = orders.into_iter().map(|order| {
        [
            ("chain_id", chain_id.into()),
            ("block", order.block.into()),
            ("log_index", order.log_index.into()),
            ("asset", order.asset.into()),
            ("datatoken", order.datatoken.into()),
            ("time", order.time.into()),
            ("tx", order.tx.into()),
            ("consumer", order.consumer.into()),
            ("payer", order.payer.into()),
        ]
    });
    let complete = "ON CONFLICT (chain_id, block, log_index) DO UPDATE SET time = excluded.time,
        tx = excluded.tx, consumer = excluded.consumer, payer = excluded.payer";
    Sql::inserts("orders", rows, complete)
}

#[doc(hidden)]
impl Store {
    /// How often each of those assets' datatokens was ordered before a block.
    pub async fn order_counts(
        &self,
        assets: &[AssetKey],
        before: u64,
    ) -> Result<Vec<OrderCount>, Error> {
        let select = "SELECT asset, datatoken, COUNT(*) AS orders FROM orders
            WHERE block < $1 AND asset IN ({}) GROUP BY asset, datatoken";
        let selects = Sql::in_lists(select, &[before.into()], assets);
        self.db.query_all("orders", selects).await?.map(|row| {
            Ok(OrderCount {
                asset: row.get("asset")?,
                datatoken: row.get("datatoken")?,
                orders: row.get("orders")?,
            })
        })
    }

    /// How often an asset was ordered on each day that it was, oldest first. Days count from 1970,
    /// in UTC.
    pub async fn orders_by_day(&self, asset: AssetKey) -> Result<Vec<(u64, u64)>, Error> {
        let select = "SELECT time / 86400 AS day, COUNT(*) AS orders FROM orders
            WHERE asset = $1 AND time >= 0 GROUP BY 1 ORDER BY 1";
        let rows = self.db.query("orders", sql!(select, asset)).await?;
        rows.map(|row| Ok((row.get("day")?, row.get("orders")?)))
    }

    /// A page of a consumer's orders of the assets that are served, newest first.
    pub async fn find_orders(&self, search: &OrderSearch) -> Result<Vec<FoundOrder>, Error> {
        // The ids are numbers, so they can stand in the text.
        let on_chains = search.chain_ids.as_ref().map(|ids| {
            let ids: String = ids.iter().map(|id| format!("{id}, ")).collect();
            format!("AND o.chain_id + 0 IN ({ids}-1)")
        });
        let select = format!(
            "SELECT a.did, a.nft, o.datatoken, o.tx, o.consumer, o.payer, o.time
             FROM orders o JOIN assets a ON a.id = o.asset WHERE o.consumer = $1 {}
             ORDER BY o.time DESC, o.chain_id, o.block DESC, o.log_index DESC LIMIT $2 OFFSET $3",
            on_chains.unwrap_or_default()
        );
        let select = sql!(select, search.consumer, search.size, search.from);
        self.db.query("orders", select).await?.map(|row| {
            let nft = row.get::<String>("nft")?.parse();
            Ok(FoundOrder {
                did: row.get("did")?,
                nft: nft.map_err(|_| Error::damaged("assets", "nft", "an address"))?,
                datatoken: row.get("datatoken")?,
                tx: row.get("tx")?,
                consumer: row.get("consumer")?,
                payer: row.get("payer")?,
                time: row.get("time")?,
            })
        })
    }
}
