//! Verifying an order from its datatoken's logs, and finding one that is still valid.

use std::collections::HashMap;

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::SolEvent;
use ddokit_ddo::{Asset, Denial, model::Service};
use futures_util::future::try_join_all;
use jiff::Timestamp;

use crate::{
    Chain, Error, Factory, Filter, Log, Receipt,
    events::{OrderReused, OrderStarted, decode},
};

/// The most confirmations that a provider may ask of an order.
pub const MAX_CONFIRMATIONS: u64 = 10_000;
const MAX_REUSES: usize = 8;
const MAX_BATCHES_BETWEEN_TIME_CHECKS: u64 = 64;

/// What an order has to be for.
#[derive(Clone, Copy, Debug)]
pub struct Purchase {
    /// The service's datatoken.
    pub datatoken: Address,
    /// The service's position in the document.
    pub service_index: usize,
    /// For how many seconds an order holds; 0 for ever.
    pub timeout: u64,
    /// Who has to be its consumer or its payer.
    pub consumer: Address,
}

/// Why a transaction is not a valid order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[non_exhaustive]
pub enum OrderProblem {
    /// The node does not know it.
    #[error("the order's transaction is unknown or not mined")]
    Unknown,
    /// The datatoken logged no order in it.
    #[error("that transaction made no order on this service's datatoken")]
    NoOrder,
    /// It is somebody else's.
    #[error("the order was made neither by nor for this consumer")]
    OtherConsumer,
    /// It is for another position in `services`.
    #[error("the order is for another service")]
    OtherService,
    /// Its time is up. Reusing it does not restart the clock.
    #[error("the order has expired")]
    Expired,
    /// Too few blocks have been mined on top of it yet.
    #[error("the order does not have enough confirmations yet")]
    Unconfirmed,
}

impl Purchase {
    /// The terms on which `consumer` may order a service, given with its position as
    /// [`Ddo::service`] finds it.
    ///
    /// The consumer orders by these terms and the provider checks by them. They are denied if the
    /// asset's state or credentials keep the consumer out, or if the service's datatoken is not the
    /// asset's own. Only access lists take requests.
    ///
    /// [`Ddo::service`]: ddokit_ddo::Ddo::service
    pub async fn of(
        chain: &Chain,
        asset: &Asset,
        (service_index, service): (usize, Service<'_>),
        consumer: Address,
    ) -> Result<Result<Self, Denial>, Error> {
        let lists = asset.ddo.access_lists(service);
        let asking = lists
            .iter()
            .map(|list| chain.is_on_access_list(*list, consumer));
        let answers: HashMap<_, _> = lists.iter().zip(try_join_all(asking).await?).collect();
        let is_member = |list| answers.get(&list).copied().flatten();
        let admission = asset
            .ddo
            .admits_member(asset.nft.state, service, consumer, &is_member);
        Ok(admission
            .and_then(|()| asset.datatoken_of(service))
            .map(|token| Self {
                datatoken: token.address,
                service_index,
                timeout: service.timeout().unwrap_or(0),
                consumer,
            }))
    }

    /// Checks that `tx` made this order, or reused one that is still within its time. Does not wait
    /// for it.
    pub async fn check(&self, chain: &Chain, tx: B256) -> Result<Result<(), OrderProblem>, Error> {
        self.check_confirmed(chain, tx, 1).await
    }

    /// As [`check`](Self::check), for an order that counts only with this many confirmations, of
    /// which its own block is the first. Its time runs from the last of them.
    pub async fn check_confirmed(
        &self,
        chain: &Chain,
        mut tx: B256,
        confirmations: u64,
    ) -> Result<Result<(), OrderProblem>, Error> {
        let (head, now) = now(chain).await?;
        for _ in 0..MAX_REUSES {
            let Some(receipt) = chain.receipt(tx).await? else {
                return Ok(Err(OrderProblem::Unknown));
            };
            let waited = confirmation_time(chain, &receipt, confirmations, head).await?;
            // An order that is still waiting has used none of its time.
            let now = waited.map_or(0, |seconds| now.saturating_sub(seconds));
            // Any contract can log what looks like an order.
            let logs = || {
                receipt
                    .logs
                    .iter()
                    .filter(|log| log.address == self.datatoken)
            };
            // Of several orders, take a valid one, or else the one that passed the most checks.
            let best = logs()
                .filter_map(|log| self.check_log(log, now))
                .max_by_key(|verdict| (verdict.is_ok(), verdict.err()));
            match (best, logs().find_map(decode::<OrderReused>)) {
                (Some(verdict), _) => return Ok(verdict.and(waited.map(drop))),
                (None, Some(reuse)) => tx = reuse.order,
                (None, None) => break,
            }
        }
        Ok(Err(OrderProblem::NoOrder))
    }

    /// The newest order for this consumer that holds for `margin` seconds more. Looks back no
    /// further than `since`.
    pub async fn find(
        &self,
        factory: &Factory,
        since: Option<Timestamp>,
        margin: u64,
    ) -> Result<Option<B256>, Error> {
        let chain = factory.chain();
        let (head, now) = now(chain).await?;
        let oldest = self
            .earliest_valid_time(now)
            .max(since.map_or(0, |time| time.as_second().unsigned_abs()));

        let filter = Filter {
            addresses: vec![self.datatoken],
            topics: vec![
                vec![OrderStarted::SIGNATURE_HASH],
                vec![self.consumer.into_word()],
            ],
        };
        let mut scan = chain
            .scan_history(filter, factory.start_block()..=head)
            .await?;
        let is_too_old = async |block| {
            chain
                .known_block(block)
                .await
                .map(|block| block.timestamp < oldest)
        };
        let mut batches = 0u64;
        loop {
            let batch = match scan.next().await {
                Ok(Some(batch)) => batch,
                Ok(None) => break,
                // The scan may have gone further back than it had to.
                Err(Error::Pruned(block)) if is_too_old(block).await == Ok(true) => break,
                Err(error) => return Err(error),
            };
            if let Some(log) = batch
                .logs
                .iter()
                .rfind(|log| self.check_log(log, now + margin) == Some(Ok(())))
            {
                return Ok(Some(log.transaction_hash));
            }
            // A block's time costs a request, so it is checked at growing intervals.
            batches += 1;
            let is_due = batches.is_power_of_two()
                || batches.is_multiple_of(MAX_BATCHES_BETWEEN_TIME_CHECKS);
            if is_due && oldest > 0 && is_too_old(*batch.blocks.start()).await? {
                break;
            }
        }
        Ok(None)
    }

    /// An order that was made before this time has expired.
    fn earliest_valid_time(&self, now: u64) -> u64 {
        if self.timeout == 0 {
            0
        } else {
            now.saturating_sub(self.timeout)
        }
    }

    fn check_log(&self, log: &Log, now: u64) -> Option<Result<(), OrderProblem>> {
        let order = decode::<OrderStarted>(log)?;
        Some(if ![order.consumer, order.payer].contains(&self.consumer) {
            Err(OrderProblem::OtherConsumer)
        } else if order.serviceIndex != U256::from(self.service_index) {
            Err(OrderProblem::OtherService)
        } else if order.time < U256::from(self.earliest_valid_time(now)) {
            Err(OrderProblem::Expired)
        } else {
            Ok(())
        })
    }
}

/// How many seconds a transaction took to get its confirmations.
async fn confirmation_time(
    chain: &Chain,
    receipt: &Receipt,
    confirmations: u64,
    head: u64,
) -> Result<Result<u64, OrderProblem>, Error> {
    if confirmations <= 1 {
        return Ok(Ok(0));
    }
    let last = receipt.block_number.saturating_add(confirmations - 1);
    if last > head {
        return Ok(Err(OrderProblem::Unconfirmed));
    }
    let first = chain.block(receipt.block_number).await?;
    Ok(match first.zip(chain.block(last).await?) {
        // A node may still give the receipt from a block that a reorg has removed.
        Some((first, _)) if first.hash != receipt.block_hash => Err(OrderProblem::Unknown),
        Some((first, last)) => Ok(last.timestamp.saturating_sub(first.timestamp)),
        None => Err(OrderProblem::Unconfirmed),
    })
}

/// The head's number, and the later of its time and the system's. An idle chain's clock stands
/// still, and a test chain's may run ahead.
async fn now(chain: &Chain) -> Result<(u64, u64), Error> {
    let head = chain.head().await?;
    Ok((
        head.number,
        head.timestamp
            .max(Timestamp::now().as_second().unsigned_abs()),
    ))
}
