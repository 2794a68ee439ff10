//! A connection to one chain, and the plain reads on it.

use std::{
    fmt,
    sync::{Arc, Mutex},
};

use alloy_primitives::{Address, B256, Bytes, U64, U256};
use jiff::Timestamp;
use serde::{Deserialize, Deserializer};
use serde_json::json;

use crate::{
    Connection, Error,
    own_block::OwnBlock,
    rpc::{RETRY_PAUSES, Rpc},
    scan::Window,
};

/// A JSON-RPC node. Clones share the connection and what was learned about the node's limits.
#[derive(Clone)]
pub struct Chain {
    id: u64,
    pub(crate) rpc: Arc<Rpc>,
    pub(crate) connection: Arc<Connection>,
    pub(crate) window: Arc<Mutex<Window>>,
    pub(crate) own_block: Arc<OwnBlock>,
}

/// A mined log.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Log {
    /// The contract that logged it.
    pub address: Address,
    /// Its topics.
    pub topics: Vec<B256>,
    /// Its data.
    pub data: Bytes,
    /// Its block.
    #[serde(deserialize_with = "quantity")]
    pub block_number: u64,
    /// That block's hash.
    pub block_hash: B256,
    /// Its transaction.
    pub transaction_hash: B256,
    /// Its position in the block.
    #[serde(deserialize_with = "quantity")]
    pub log_index: u64,
}

/// What a mined transaction did.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Receipt {
    /// The transaction.
    pub transaction_hash: B256,
    /// Its block.
    #[serde(deserialize_with = "quantity")]
    pub block_number: u64,
    /// That block's hash.
    pub block_hash: B256,
    /// The gas that it used.
    #[serde(deserialize_with = "quantity")]
    pub gas_used: u64,
    /// Its logs. There are none if it failed.
    pub logs: Vec<Log>,
    pub(crate) from: Option<Address>,
    pub(crate) contract_address: Option<Address>,
    #[serde(deserialize_with = "quantity")]
    pub(crate) status: u64,
}

/// A block's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Block {
    /// Its number.
    #[serde(deserialize_with = "quantity")]
    pub number: u64,
    /// Its hash.
    pub hash: B256,
    /// Its parent's hash.
    pub parent_hash: B256,
    /// Its time, in seconds since 1970.
    #[serde(deserialize_with = "quantity")]
    pub timestamp: u64,
    pub(crate) logs_bloom: Option<alloy_primitives::Bloom>,
    pub(crate) gas_used: Option<alloy_primitives::U128>,
    pub(crate) gas_limit: Option<alloy_primitives::U128>,
    pub(crate) base_fee_per_gas: Option<alloy_primitives::U128>,
}

pub(crate) fn timestamp(seconds: U256) -> Timestamp {
    Timestamp::from_second(seconds.saturating_to()).unwrap_or(Timestamp::MAX)
}

impl Block {
    /// Its parent's hash, unless the node left that out. Hardhat does for the blocks that it skips.
    pub(crate) fn known_parent(&self) -> Option<B256> {
        Some(self.parent_hash).filter(|hash| !hash.is_zero())
    }
}

fn quantity<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    U64::deserialize(deserializer).map(|number| number.to())
}

impl Chain {
    /// Asks the node at `rpc_url` which chain it serves.
    pub async fn connect(rpc_url: &str) -> Result<Self, Error> {
        Self::connect_with(rpc_url, Connection::default()).await
    }

    /// As [`connect`](Self::connect), with other settings than the default ones.
    pub async fn connect_with(rpc_url: &str, connection: Connection) -> Result<Self, Error> {
        let rpc = Rpc::new(rpc_url, &connection)?;
        let id: U64 = rpc.request("eth_chainId", json!([])).await?;
        Ok(Self {
            id: id.to(),
            rpc: Arc::new(rpc),
            connection: Arc::new(connection),
            window: Arc::default(),
            own_block: Arc::default(),
        })
    }

    /// Fails if the node no longer serves the chain that it did at first.
    pub(crate) async fn confirm_id(&self) -> Result<(), Error> {
        let found: U64 = self.rpc.request("eth_chainId", json!([])).await?;
        match found.to() {
            found if found == self.id => Ok(()),
            found => Err(Error::OtherChain {
                expected: self.id,
                found,
            }),
        }
    }

    /// The chain id.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Whether the node is on this machine, where requests cost nothing.
    pub fn is_local(&self) -> bool {
        self.rpc.is_local()
    }

    /// Goes on with the next node, if there are several, because this one lags or lacks logs.
    #[doc(hidden)]
    pub fn fail_over(&self) {
        self.rpc.fail_over();
    }

    /// How many requests were sent to the node.
    pub fn requests(&self) -> u64 {
        self.rpc.requests()
    }

    /// The newest block.
    pub async fn head(&self) -> Result<Block, Error> {
        let mut head = self.latest_block().await?;
        // Behind a load balancer, this node may lack the block that another node has just shown our
        // transaction in. Wait for it to catch up.
        let Some(own) = self.own_block.recent() else {
            return Ok(head);
        };
        while head.number < own.number && own.pause_for_lag().await {
            head = self.latest_block().await?;
        }
        Ok(head)
    }

    pub(crate) async fn latest_block(&self) -> Result<Block, Error> {
        self.rpc
            .request("eth_getBlockByNumber", json!(["latest", false]))
            .await
    }

    /// A block, unless the node does not have it.
    pub async fn block(&self, number: u64) -> Result<Option<Block>, Error> {
        self.rpc
            .request("eth_getBlockByNumber", json!([U64::from(number), false]))
            .await
    }

    /// A block that is known to exist. A node behind a load balancer may not have it yet, so it is
    /// asked again a few times before this fails with [`Error::Moved`].
    pub async fn known_block(&self, number: u64) -> Result<Block, Error> {
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            match self.block(number).await? {
                Some(block) => return Ok(block),
                None => tokio::time::sleep(pauses.next().ok_or(Error::Moved)?).await,
            }
        }
    }

    /// A transaction's receipt, unless it is unknown or not mined. Does not wait.
    pub async fn receipt(&self, tx: B256) -> Result<Option<Receipt>, Error> {
        self.rpc
            .request("eth_getTransactionReceipt", json!([tx]))
            .await
    }

    pub(crate) async fn time_of(&self, number: u64) -> Result<Timestamp, Error> {
        Ok(timestamp(U256::from(
            self.known_block(number).await?.timestamp,
        )))
    }

    pub(crate) async fn transaction_count(
        &self,
        account: Address,
        tag: &str,
    ) -> Result<u64, Error> {
        Ok(self
            .rpc
            .request::<U64>("eth_getTransactionCount", json!([account, tag]))
            .await?
            .to())
    }

    /// The transaction count at an old block. If the node says that it lacks that block's state,
    /// this fails at once: unlike lag, that is not cured by asking again.
    pub(crate) async fn old_transaction_count(
        &self,
        account: Address,
        block: u64,
    ) -> Result<u64, Error> {
        const METHOD: &str = "eth_getTransactionCount";
        let tag = format!("{block:#x}");
        match self
            .rpc
            .attempt::<U64>(METHOD, &json!([account, tag]))
            .await
        {
            Ok(count) => Ok(count.to()),
            Err(fault) if fault.is_block_unavailable() => Err(fault.into_error(METHOD)),
            Err(_) => self.transaction_count(account, &tag).await,
        }
    }

    pub(crate) fn wrong_contract(&self, address: Address, expected: &'static str) -> Error {
        Error::WrongContract {
            address,
            expected,
            chain_id: self.id,
        }
    }
}

/// Shows the chain id and nothing of the URL.
impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chain")
            .field("id", &self.id)
            .finish_non_exhaustive()
    }
}
