//! What sending would cost, for a plan that is shown first.

use alloy_primitives::{U64, U256};
use serde_json::json;

use super::{Call, Sender};
use crate::{AnySigner, Error};

#[doc(hidden)]
impl Sender<AnySigner> {
    /// The node's estimate of a call's gas, whether or not the account can pay for it.
    pub async fn estimated_gas(&self, call: &Call) -> Result<u64, Error> {
        match self.estimate(call).await {
            Err(error @ Error::InsufficientFunds(_)) => {
                let mut request = self.request(call);
                request["gasPrice"] = json!(U64::ZERO);
                let free = self.chain.rpc.request("eth_estimateGas", json!([request]));
                free.await.map(|gas: U64| gas.to()).map_err(|_| error)
            }
            outcome => outcome,
        }
    }

    /// What a unit of gas costs now, in wei.
    pub async fn gas_price(&self) -> Result<u128, Error> {
        let head = self.chain.head().await?;
        let price = self.fees.market(&self.chain, &head).await?;
        let paid = head.base_fee_per_gas.zip(price.tip);
        let paid = paid.map(|(base, tip)| tip.saturating_add(base.to()));
        Ok(paid.unwrap_or(price.max_fee).min(price.max_fee))
    }

    /// What the account has, in wei.
    pub async fn balance(&self) -> Result<U256, Error> {
        let params = json!([self.address(), "latest"]);
        self.chain.rpc.request("eth_getBalance", params).await
    }
}
