//! What an order may cost.

use std::collections::BTreeMap;

use alloy_primitives::{Address, U256};
use ddokit_chain::{Chain, DatatokenContract, Fee, Purchase, format_tokens};

use crate::Error;

#[derive(Debug, Default)]
pub(super) struct Spending {
    /// Ignored once any token has a limit.
    pub(super) pays_any_fee: bool,
    /// The most to pay in each token.
    pub(super) limits: BTreeMap<Address, U256>,
}

impl Spending {
    /// Fails unless the consumer has agreed to the order's price and fees, and can pay the fees.
    pub(super) async fn check(
        &self,
        chain: &Chain,
        purchase: &Purchase,
        fees: &[Fee],
    ) -> Result<(), Error> {
        let price = DatatokenContract::ORDER_PRICE;
        if self
            .limits
            .get(&purchase.datatoken)
            .is_some_and(|limit| *limit < price)
        {
            return Err(Error::Input(format!(
                "the order costs 1 token of {}, which is above --max-spend",
                purchase.datatoken
            )));
        }
        for fee in fees {
            let token = DatatokenContract(fee.token);
            let total = if fee.token == purchase.datatoken {
                fee.amount.saturating_add(price)
            } else {
                fee.amount
            };
            let is_agreed = self.pays_any_fee && self.limits.is_empty();
            let advice = match self.limits.get(&fee.token) {
                Some(limit) if total > *limit => "that is above --max-spend".to_owned(),
                None if !is_agreed => {
                    let decimals = token.decimals(chain).await?.unwrap_or(0);
                    let limit = format!(
                        "--max-spend {}={}",
                        fee.token,
                        format_tokens(total, decimals)
                    );
                    if self.limits.is_empty() {
                        format!(
                            "add {limit} to pay up to that, or --pay-fees to pay whatever is asked"
                        )
                    } else {
                        format!("add {limit} to pay it")
                    }
                }
                _ if token.balance(chain, purchase.consumer).await? < total => {
                    "this account does not have that much".to_owned()
                }
                _ => continue,
            };
            let fee = describe(chain, fee).await?;
            return Err(Error::Input(format!(
                "the order also costs {fee}; {advice}"
            )));
        }
        Ok(())
    }
}

/// A fee in units, and in whole tokens if its token says how many decimals it has.
pub(super) async fn describe(chain: &Chain, fee: &Fee) -> Result<String, Error> {
    let decimals = DatatokenContract(fee.token).decimals(chain).await?;
    let whole =
        decimals.map(|decimals| format!(" ({} whole tokens)", format_tokens(fee.amount, decimals)));
    Ok(format!(
        "{} units of token {}{}",
        fee.amount,
        fee.token,
        whole.unwrap_or_default()
    ))
}
