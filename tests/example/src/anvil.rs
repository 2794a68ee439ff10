//! The controls that a test chain has and a real one lacks.

use std::time::Duration;

use ddokit_client::{
    Address, Hosts, U256,
    fetch::{Fetcher, Request},
    serde_json::{self, Value, json},
};
use eyre::{Result, bail, ensure};

pub struct Anvil {
    url: String,
    http: Fetcher,
}

/// A state of the chain to go back to.
pub struct Snapshot(Value);

impl Anvil {
    pub fn new(url: &str) -> Self {
        Self {
            url: url.to_owned(),
            http: Fetcher::new(Hosts::Any),
        }
    }

    /// Gives the account one ether.
    pub async fn fund(&self, account: Address) -> Result<()> {
        let wei = U256::from(10u64.pow(18));
        self.call("anvil_setBalance", json!([account, wei])).await?;
        Ok(())
    }

    pub async fn snapshot(&self) -> Result<Snapshot> {
        Ok(Snapshot(self.call("evm_snapshot", json!([])).await?))
    }

    /// Drops the blocks that were mined after the snapshot.
    pub async fn revert(&self, Snapshot(id): Snapshot) -> Result<()> {
        // anvil gives a receipt before it clears its pool, and would then drop the next transaction.
        while self.call("txpool_status", json!([])).await?["pending"] != "0x0" {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let reverted = self.call("evm_revert", json!([id])).await?;
        ensure!(reverted == true, "anvil has no snapshot {id}");
        Ok(())
    }

    async fn call(&self, method: &str, params: Value) -> Result<Value> {
        let call = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        let request = Request::post(&self.url, "application/json", serde_json::to_vec(&call)?)?;
        let mut reply: Value = serde_json::from_slice(&self.http.send(request).await?.body)?;
        if let Some(error) = reply.get("error") {
            bail!("{method} failed: {error}");
        }
        Ok(reply["result"].take())
    }
}
