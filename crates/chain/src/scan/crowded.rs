//! Reading a block that has more logs than a node gives in one reply. Anyone can make one, for the
//! price of the gas.

use alloy_primitives::{B256, U64};
use serde::Deserialize;
use serde_json::json;

use super::{Filter, METHOD};
use crate::{Chain, Error, Log};

/// A block, by its number or by its hash.
#[derive(Clone, Copy)]
pub(super) enum BlockId {
    Number(u64),
    Hash(B256),
}

#[derive(Deserialize)]
struct Transactions {
    hash: B256,
    transactions: Vec<B256>,
}

impl Chain {
    /// A block's logs for a filter that the node has refused. It is asked for in ever smaller parts.
    ///
    /// A filter without addresses has no parts that end the problem, so that fails with
    /// [`Error::CrowdedBlock`].
    pub(super) async fn crowded_logs(
        &self,
        filter: &Filter,
        block: BlockId,
    ) -> Result<Vec<Log>, Error> {
        if filter.addresses.is_empty() {
            return Err(Error::CrowdedBlock);
        }
        let (method, id) = match block {
            BlockId::Number(number) => ("eth_getBlockByNumber", json!(U64::from(number))),
            BlockId::Hash(hash) => ("eth_getBlockByHash", json!(hash)),
        };
        let block: Option<Transactions> = self.rpc.request(method, json!([id, false])).await?;
        let block = block.ok_or(Error::Moved)?;

        let mut logs = Vec::new();
        let mut refused = vec![filter.clone()];
        while let Some(filter) = refused.pop() {
            let Some(halves) = filter.halves() else {
                logs.extend(self.logs_from_receipts(&filter, &block).await?);
                continue;
            };
            for half in halves {
                let params = json!([half.to_params(json!({"blockHash": block.hash}))]);
                match self
                    .rpc
                    .request_with_retries::<Vec<Log>>(METHOD, &params)
                    .await
                {
                    Ok(found) => logs.extend(found),
                    Err(fault) if fault.is_too_many_logs() => refused.push(half),
                    Err(fault) => return Err(fault.into_error(METHOD)),
                }
            }
        }
        if !logs
            .iter()
            .all(|log| log.block_hash == block.hash && filter.matches(log))
        {
            return Err(Error::Moved);
        }
        logs.sort_by_key(|log| log.log_index);
        logs.dedup();
        Ok(logs)
    }

    /// The last resort, for one contract's logs with one topic. No node caps the logs of a receipt.
    async fn logs_from_receipts(
        &self,
        filter: &Filter,
        block: &Transactions,
    ) -> Result<Vec<Log>, Error> {
        let mut logs = Vec::new();
        for &tx in &block.transactions {
            match self.receipt(tx).await {
                Err(Error::Transport(ddokit_fetch::Error::TooLarge(_))) => tracing::warn!(
                    "transaction {tx} has more than 32 MiB of logs, so its logs of one kind from {} \
                     are left out",
                    filter.addresses[0]
                ),
                receipt => {
                    let found = receipt?.ok_or(Error::Moved)?.logs;
                    logs.extend(found.into_iter().filter(|log| filter.matches(log)));
                }
            }
        }
        Ok(logs)
    }
}
