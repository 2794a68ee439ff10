//! What an order may cost.

use std::collections::BTreeMap;

use alloy_primitives::{Address, U256};
use ddokit_chain::{Chain, DatatokenContract, Fee, Offer, Purchase, format_tokens};

use crate::{Currency, Error};

#[derive(Debug, Default)]
pub(super) struct Spending {
    /// Ignored once any token has a limit.
    pub(super) pays_any_fee: bool,
    /// The most to pay in each token.
    pub(super) limits: BTreeMap<Address, U256>,
}

impl Spending {
    /// Of several offers the lowest is taken: a free one, else one within its limit, else one in a
    /// token that has a limit.
    pub(super) fn rank(&self, cost: Option<Fee>) -> u8 {
        match cost.map(|cost| (cost.amount, self.limits.get(&cost.token))) {
            None => 0,
            Some((amount, Some(limit))) if amount <= *limit => 1,
            Some((_, Some(_))) => 2,
            Some((_, None)) => 3,
        }
    }

    /// Fails unless the consumer has agreed to the order's price and fees, and can pay them.
    pub(super) async fn check(
        &self,
        chain: &Chain,
        purchase: &Purchase,
        offer: Option<&Offer>,
        fees: &[Fee],
    ) -> Result<(), Error> {
        match offer.and_then(|offer| offer.cost) {
            Some(cost) => self.check_price(chain, purchase, cost, fees).await,
            None => self.check_fees(chain, purchase, fees).await,
        }
    }

    /// A price needs a limit, and so then does every fee. The refusal gives the whole cost at once.
    async fn check_price(
        &self,
        chain: &Chain,
        purchase: &Purchase,
        cost: Fee,
        fees: &[Fee],
    ) -> Result<(), Error> {
        let mut amounts = Vec::new();
        let mut flags = Vec::new();
        let mut is_above_a_limit = false;
        let mut shortfall = None;
        for total in Fee::totals([cost].iter().chain(fees).copied()) {
            let currency = Currency::of(chain, total.token).await?;
            amounts.push(currency.describe(total.amount));
            let limit = self.limits.get(&total.token);
            if limit.is_none_or(|limit| total.amount > *limit) {
                is_above_a_limit |= limit.is_some();
                let amount = currency.whole(total.amount);
                flags.push(format!("--max-spend {}={amount}", total.token));
            }
            let token = DatatokenContract(total.token);
            let balance = token.balance(chain, purchase.consumer).await?;
            if balance < total.amount {
                shortfall = Some(format!(
                    "this account has only {}",
                    currency.describe(balance)
                ));
            }
        }
        let flags = flags.join(" ");
        let consent = match is_above_a_limit {
            _ if flags.is_empty() => None,
            true => Some(format!(
                "that is above --max-spend, and {flags} would pay it"
            )),
            false => Some(format!("add {flags} to pay that")),
        };
        let problems: Vec<_> = consent.into_iter().chain(shortfall).collect();
        if problems.is_empty() {
            return Ok(());
        }
        Err(Error::Input(format!(
            "the order costs {}, with all fees; {}",
            amounts.join(" and "),
            problems.join("; ")
        )))
    }

    async fn check_fees(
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
    let currency = Currency::of(chain, fee.token).await?;
    let symbol = currency
        .symbol
        .as_ref()
        .map(|symbol| format!(", whose symbol is {symbol}"));
    let whole = currency.decimals.map(|_| {
        format!(
            " ({} whole tokens){}",
            currency.whole(fee.amount),
            symbol.unwrap_or_default()
        )
    });
    Ok(format!(
        "{} units of token {}{}",
        fee.amount,
        fee.token,
        whole.unwrap_or_default()
    ))
}
