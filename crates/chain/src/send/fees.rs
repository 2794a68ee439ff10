//! What a transaction offers to pay.

use std::time::Duration;

use alloy_primitives::U128;
use serde_json::json;

use crate::{Block, Chain, Error};

/// How a [`Sender`](crate::Sender) prices transactions and how long it waits for them. Fees are in
/// wei a unit of gas.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Fees {
    /// The most that it will offer, re-pricing included.
    pub max_fee: Option<u128>,
    /// The tip to start from, instead of the node's suggestion.
    pub priority_fee: Option<u128>,
    /// How long a transaction may wait before it is sent again at a higher price. 45 seconds by
    /// default.
    pub reprice_after: Duration,
    /// How long it may wait in all. 5 minutes by default.
    pub timeout: Duration,
}

impl Default for Fees {
    fn default() -> Self {
        Self {
            max_fee: None,
            priority_fee: None,
            reprice_after: Duration::from_secs(45),
            timeout: Duration::from_secs(300),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Price {
    pub(super) max_fee: u128,
    /// `None` on a chain without EIP-1559, where `max_fee` is the gas price.
    pub(super) tip: Option<u128>,
}

impl Fees {
    pub(super) async fn market(&self, chain: &Chain, head: &Block) -> Result<Price, Error> {
        let ask = async |method| {
            chain
                .rpc
                .request::<U128>(method, json!([]))
                .await
                .map(|fee| fee.to::<u128>())
        };
        let Some(base_fee) = head.base_fee_per_gas.map(|fee| fee.to::<u128>()) else {
            return Ok(self.capped(Price {
                max_fee: ask("eth_gasPrice").await?,
                tip: None,
            }));
        };
        let tip = match self.priority_fee {
            Some(tip) => tip,
            None => match ask("eth_maxPriorityFeePerGas").await {
                Err(Error::Rpc { .. }) => ask("eth_gasPrice").await?.saturating_sub(base_fee),
                tip => tip?,
            },
        };
        // Twice the base fee is still enough after six full blocks.
        Ok(self.capped(Price {
            max_fee: base_fee.saturating_mul(2).saturating_add(tip),
            tip: Some(tip),
        }))
    }

    /// A price that can replace `old`. `None` if `max_fee` does not allow one that high.
    pub(super) fn raised(&self, old: Price, market: Price) -> Option<Price> {
        let raise = |fee: u128, share: u128| fee.saturating_add(fee / share).saturating_add(1);
        let tip = old
            .tip
            .map(|tip| raise(tip, 4).max(market.tip.unwrap_or(0)));
        let new = self.capped(Price {
            max_fee: raise(old.max_fee, 4).max(market.max_fee),
            tip,
        });
        // Nodes take a replacement only if both fees rise by a tenth.
        (new.max_fee >= raise(old.max_fee, 10) && new.tip >= old.tip.map(|tip| raise(tip, 10)))
            .then_some(new)
    }

    fn capped(&self, price: Price) -> Price {
        let max_fee = price.max_fee.min(self.max_fee.unwrap_or(u128::MAX));
        Price {
            max_fee,
            tip: price.tip.map(|tip| tip.min(max_fee)),
        }
    }
}
