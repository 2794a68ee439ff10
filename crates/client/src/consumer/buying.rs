//! Getting the datatoken that an order takes, and paying for both.

use alloy_primitives::Address;
use ddokit_chain::{DatatokenContract, Fee, Offer, Purchase, Quote};

use super::{Consumer, Order, Plan, spending};
use crate::{Currency, Error};

impl Consumer {
    /// The offer to take, or `None` if the account holds a datatoken. So one that an interrupted run
    /// has bought is not bought again.
    pub(super) async fn choose_offer(&self, purchase: &Purchase) -> Result<Option<Offer>, Error> {
        let chain = self.factory.chain();
        let account = purchase.consumer;
        let token = DatatokenContract(purchase.datatoken);
        if token.balance(chain, account).await? >= DatatokenContract::ORDER_PRICE {
            return Ok(None);
        }
        let offers = token.offers(&self.factory).await?;
        let open = offers.iter().filter(|offer| offer.serves(account));
        match (
            open.min_by_key(|offer| self.spending.rank(offer.cost)),
            offers.last(),
        ) {
            (Some(offer), _) => Ok(Some(offer.clone())),
            (None, Some(closed)) => Err(no_offer(account, closed)),
            (None, None) => Err(Error::NoDatatoken {
                account,
                datatoken: token.0,
            }),
        }
    }

    /// Approves what is due, takes the offer if there is one, and orders.
    ///
    /// With `mined_count`, it stops and returns `None` if another process has sent from the account
    /// since that was read.
    pub(super) async fn pay(
        &self,
        plan: &Plan,
        offer: Option<&Offer>,
        quote: &Quote,
        mined_count: Option<u64>,
    ) -> Result<Option<Order>, Error> {
        let purchase = &plan.purchase;
        let token = DatatokenContract(purchase.datatoken);
        let fees = token.fees(self.factory.chain(), quote).await?;
        self.spending
            .check(self.factory.chain(), purchase, offer, &fees)
            .await?;
        self.approve(purchase, offer, &fees).await?;

        let calls = match offer {
            Some(offer) => offer.calls(purchase, quote),
            None => vec![token.start_order(purchase, quote)],
        };
        let mut price = None;
        let mut tx = None;
        for call in &calls {
            let receipt = match mined_count {
                Some(count) => self.sender.send_unless_overtaken(call, count).await?,
                None => Some(self.sender.send(call).await?),
            };
            let Some(receipt) = receipt else {
                return Ok(None);
            };
            price = price.or(offer.and_then(|offer| offer.paid_in(&receipt)));
            tx = Some(receipt.transaction_hash);
        }
        Ok(tx.map(|tx| Order {
            reused: false,
            price,
            fees,
            ..plan.reused_order(tx)
        }))
    }

    /// Each allowance is exact, so that a fee which is raised meanwhile cannot be drawn.
    async fn approve(
        &self,
        purchase: &Purchase,
        offer: Option<&Offer>,
        fees: &[Fee],
    ) -> Result<(), Error> {
        let chain = self.factory.chain();
        let mut by_datatoken = fees.to_vec();
        let mut allowances = Vec::new();
        if let Some((offer, cost)) = offer.zip(offer.and_then(|offer| offer.cost)) {
            let currency = Currency::of(chain, cost.token).await?;
            tracing::warn!("paying a price of {}", currency.describe(cost.amount));
            match offer.spender() {
                spender if spender == purchase.datatoken => by_datatoken.push(cost),
                exchange => allowances.push((exchange, cost)),
            }
        }
        for fee in fees {
            let described = spending::describe(chain, fee).await?;
            tracing::warn!("paying a fee of {described}");
        }
        let by_datatoken = Fee::totals(by_datatoken).into_iter();
        allowances.extend(by_datatoken.map(|total| (purchase.datatoken, total)));
        for (spender, total) in allowances {
            for call in
                DatatokenContract::approvals(chain, purchase.consumer, spender, total).await?
            {
                self.sender.send(&call).await?;
            }
        }
        Ok(())
    }
}

fn no_offer(account: Address, closed: &Offer) -> Error {
    let reason = match closed.obstacle {
        Some(obstacle) => obstacle.to_string(),
        None => format!("only for {}", closed.only_for.unwrap_or_default()),
    };
    Error::NoOffer(format!(
        "{account} holds less than the one token that an order takes, and the offer of one is \
         {reason}; the publisher can set a price, or mint it one"
    ))
}
