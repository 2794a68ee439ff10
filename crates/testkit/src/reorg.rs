//! Taking blocks back from a test chain.

use serde_json::{Value, json};

use crate::{Anvil, eventually};

/// A state of the chain to go back to, once.
#[derive(Debug)]
pub struct Snapshot(Value);

impl Anvil {
    /// Marks the chain's present state.
    pub async fn snapshot(&self) -> Snapshot {
        Snapshot(self.rpc("evm_snapshot", json!([])).await)
    }

    /// Drops the blocks that were mined after the snapshot. No transaction may be pending.
    pub async fn revert(&self, Snapshot(id): Snapshot) {
        self.pool_is_empty().await;
        assert_eq!(self.rpc("evm_revert", json!([id])).await, true);
    }

    /// Replaces the last blocks with empty ones. No transaction may be pending.
    pub async fn reorg(&self, depth: u64) {
        self.pool_is_empty().await;
        self.rpc("anvil_reorg", json!([depth, []])).await;
    }

    /// anvil gives a receipt before it takes the transaction out of its pool. If the block is undone
    /// in between, the next transaction with that nonce is taken out too, and is never mined.
    async fn pool_is_empty(&self) {
        let node = self.rpc("web3_clientVersion", json!([])).await;
        if !node.as_str().unwrap().starts_with("anvil") {
            return;
        }
        let pending = async || self.rpc("txpool_status", json!([])).await["pending"].take();
        eventually("an empty pool", async || {
            (pending().await == "0x0").then_some(())
        })
        .await;
    }
}
