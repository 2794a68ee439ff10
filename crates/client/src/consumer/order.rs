//! Finding an order that is still valid, or paying for a new one.

use std::time::{Duration, Instant};

use alloy_primitives::B256;
use ddokit_chain::{OrderProblem, Purchase, Quote};

use super::{Consumer, Order, Plan, Request, in_file};
use crate::Error;

/// An order is reused only if it has this long left, or a tenth of its timeout if that is less.
/// Otherwise it might expire before the download starts.
const REUSE_MARGIN_SECONDS: u64 = 10;
/// How often to look for an order while another process keeps sending from the account.
const MAX_ORDER_ATTEMPTS: u32 = 3;
/// How long to wait for confirmations on a chain that mines no block.
const IDLE_CHAIN_TIMEOUT: Duration = Duration::from_secs(300);

impl Consumer {
    /// `files` are tried before a new order is paid. With an `objection`, none is paid, and that is
    /// the error.
    pub(super) async fn find_or_place_order(
        &self,
        plan: &Plan,
        request: &Request,
        files: &[usize],
        objection: Option<Error>,
    ) -> Result<Order, Error> {
        let mut confirmations = plan.confirmations().await;
        if let Some(tx) = request.order {
            return match self.check_order(plan, tx, confirmations).await? {
                Ok(()) | Err(OrderProblem::Unconfirmed) => Ok(plan.reused_order(tx)),
                Err(problem) => Err(Error::Refused(problem.to_string())),
            };
        }
        // A run that was killed may have left an order pending, and not every node shows its pool.
        // So if another transaction of this account turns up, look for an order again.
        let mut attempts = 0;
        loop {
            attempts += 1;
            let mined_count = self.sender.mined_count().await?;
            if let Some(tx) = self.find_order(plan, confirmations).await? {
                return Ok(plan.reused_order(tx));
            }
            let offer = self.choose_offer(&plan.purchase).await?;
            let quote = self.quote(plan, request, files).await?;
            // The provider was unreachable at first, so the orders were judged by the wrong rule.
            if plan.confirmations().await != confirmations {
                confirmations = plan.confirmations().await;
                continue;
            }
            if let Some(objection) = objection {
                return Err(objection);
            }
            let guard = (attempts < MAX_ORDER_ATTEMPTS).then_some(mined_count);
            if let Some(order) = self.pay(plan, offer.as_ref(), &quote, guard).await? {
                return Ok(order);
            }
        }
    }

    /// Waits until the order has the confirmations that its provider asks for.
    pub(super) async fn await_confirmations(&self, plan: &Plan, tx: B256) -> Result<(), Error> {
        let confirmations = plan.confirmations().await;
        if confirmations <= 1 {
            return Ok(());
        }
        let chain = self.factory.chain();
        let pause = Duration::from_millis(if chain.is_local() { 100 } else { 2000 });
        let mut newest = None;
        loop {
            match self.check_order(plan, tx, confirmations).await? {
                Ok(()) => return Ok(()),
                Err(OrderProblem::Unconfirmed) => {}
                Err(problem) => {
                    return Err(Error::Refused(format!(
                        "{problem}; if a reorg has removed it, the same command orders again"
                    )));
                }
            }
            if newest.is_none() {
                tracing::info!(
                    "the provider waits for {confirmations} confirmations of order {tx}"
                );
            }
            let head = chain.head().await?.number;
            if is_idle(&mut newest, head, Instant::now()) {
                return Err(plan.provider.error(format_args!(
                    "it waits for {confirmations} confirmations of order {tx}, and no block is \
                     being mined; the same command goes on without paying again"
                )));
            }
            tokio::time::sleep(pause).await;
        }
    }

    pub(super) async fn is_valid(&self, plan: &Plan, tx: B256) -> bool {
        let confirmations = plan.confirmations().await;
        matches!(self.check_order(plan, tx, confirmations).await, Ok(Ok(())))
    }

    async fn check_order(
        &self,
        plan: &Plan,
        tx: B256,
        confirmations: u64,
    ) -> Result<Result<(), OrderProblem>, Error> {
        let chain = self.factory.chain();
        Ok(plan
            .purchase
            .check_confirmed(chain, tx, confirmations)
            .await?)
    }

    async fn find_order(&self, plan: &Plan, confirmations: u64) -> Result<Option<B256>, Error> {
        let purchase = plan.purchase;
        let created = plan.asset.nft.created;
        let margin = REUSE_MARGIN_SECONDS.min(purchase.timeout / 10);
        if confirmations <= 1 || purchase.timeout == 0 {
            return Ok(purchase.find(&self.factory, created, margin).await?);
        }
        // Its time runs from its last confirmation, which the order's own log does not tell.
        let of_any_age = Purchase {
            timeout: 0,
            ..purchase
        };
        let Some(tx) = of_any_age.find(&self.factory, created, 0).await? else {
            return Ok(None);
        };
        let with_margin = Purchase {
            timeout: purchase.timeout - margin,
            ..purchase
        };
        let verdict = with_margin
            .check_confirmed(self.factory.chain(), tx, confirmations)
            .await?;
        Ok(matches!(verdict, Ok(()) | Err(OrderProblem::Unconfirmed)).then_some(tx))
    }

    /// The provider's price. It tries each file for that, so no token is spent if one is dead.
    async fn quote(&self, plan: &Plan, request: &Request, files: &[usize]) -> Result<Quote, Error> {
        let purchase = &plan.purchase;
        plan.provider.order_confirmations().await?;
        let mut quote = None;
        for &file in files {
            quote = Some(plan.initialize(request, file).await?);
        }
        plan.provider.check_nonce(purchase.consumer).await?;
        let quote =
            quote.ok_or_else(|| plan.provider.error("it lists no file for this service"))?;
        // The order would show that too, but a datatoken may be bought before it is tried.
        if !quote.is_signed() {
            return Err(plan
                .provider
                .error("its fee is not signed by the provider that it names"));
        }
        Ok(quote)
    }
}

impl Plan {
    pub(super) async fn initialize(&self, request: &Request, file: usize) -> Result<Quote, Error> {
        self.provider
            .initialize(
                &self.file_request(request),
                self.purchase.consumer,
                Some(file),
            )
            .await
            .map_err(|error| in_file(file, error))
    }

    pub(super) fn reused_order(&self, tx: B256) -> Order {
        Order {
            tx,
            service: self.service.clone(),
            datatoken: self.purchase.datatoken,
            reused: true,
            price: None,
            fees: Vec::new(),
        }
    }

    /// An unreachable provider is no error here, since reusing an order does not need it.
    async fn confirmations(&self) -> u64 {
        self.provider.order_confirmations().await.unwrap_or(1)
    }
}

/// Whether the head has stood still for too long. `newest` has the last one, and since when.
fn is_idle(newest: &mut Option<(u64, Instant)>, head: u64, now: Instant) -> bool {
    newest.take_if(|(number, _)| *number != head);
    let (_, since) = newest.get_or_insert((head, now));
    now - *since > IDLE_CHAIN_TIMEOUT
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn confirmations_are_waited_for_until_5_minutes_pass_without_a_block() {
        let start = Instant::now();
        let mut newest = None;
        for (head, second, expected) in [
            (1, 0, false),
            (2, 400, false),
            (2, 700, false),
            (2, 701, true),
        ] {
            let now = start + Duration::from_secs(second);
            assert_eq!(is_idle(&mut newest, head, now), expected);
        }
    }
}
