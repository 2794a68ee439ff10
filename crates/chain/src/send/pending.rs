//! One transaction, from signing to its receipt.

use std::time::Duration;

use alloy_primitives::{B256, Bytes, U64, keccak256};
use ethers_core::types::{
    Eip1559TransactionRequest, TransactionRequest, transaction::eip2718::TypedTransaction,
};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout};

use super::{Call, Recorder, Sender, fees::Price};
use crate::{AnySigner, Chain, Error, Receipt, bindings::h160, rpc::Fault};

const METHOD: &str = "eth_sendRawTransaction";
const NONCE_ERRORS: [&str; 3] = ["nonce", "replacement", "already been used"];
const ALREADY_KNOWN: [&str; 4] = [
    "already known",
    "known transaction",
    "already imported",
    "alreadyknown",
];
const FIRST_RESEND_AFTER: Duration = Duration::from_secs(1);
/// The time that one poll is allowed, even when the overall timeout is nearly up.
const MIN_POLL_TIMEOUT: Duration = Duration::from_secs(3);
// Behind a load balancer, one node may count the nonce before another has the receipt.
const RECEIPT_GRACE: Duration = Duration::from_secs(10);
const MAX_BLOCKS_SEARCHED: u64 = 512;

pub(super) struct PendingTransaction<'a> {
    pub(super) sender: &'a Sender<AnySigner>,
    pub(super) call: &'a Call,
    pub(super) record: Recorder<'a>,
    pub(super) gas: u64,
    pub(super) nonce: u64,
    pub(super) price: Price,
    /// The head before the first version was signed.
    pub(super) signed_at: u64,
    /// Every version that was signed, since any of them may be the one that is mined.
    pub(super) versions: Vec<Signed>,
}

/// One version of a transaction. It is kept, because a signer may ask a person, or sign differently
/// each time.
#[derive(Clone)]
pub(super) struct Signed {
    price: Price,
    raw: Bytes,
    hash: B256,
}

pub(super) enum Broadcast {
    /// The node has the transaction, or may have it.
    Sent,
    /// The node refused this nonce. It also does so for a transaction that it has just mined.
    NonceRefused,
}

/// What the blocks show of a transaction.
#[derive(PartialEq, Eq)]
pub(super) enum Inclusion {
    Mined,
    /// Another transaction has used its nonce.
    Replaced,
    Unknown,
}

/// The timers of [`PendingTransaction::wait`].
struct WaitState {
    start: Instant,
    priced_at: Instant,
    next_resend: Instant,
    /// When the account's nonce was seen to have passed this one. It is cleared when the blocks are
    /// searched for the transaction that used it.
    nonce_used_at: Option<Instant>,
}

impl PendingTransaction<'_> {
    /// Hands the transaction to the node. An error means that the node has refused it and does not
    /// have it.
    pub(super) async fn broadcast(&mut self) -> Result<Broadcast, Error> {
        let chain = &self.sender.chain;
        let Signed { raw, hash, .. } = self.signed_at_price(self.price).await?;
        let error = match chain.rpc.attempt::<Value>(METHOD, &json!([raw])).await {
            Err(Fault::Node(error))
                if !error.is_from_gateway() && !error.mentions(&ALREADY_KNOWN) =>
            {
                error
            }
            // It is unknown whether the node got it. The same bytes are sent again while waiting.
            Err(Fault::Node(error)) if error.is_from_gateway() => {
                tracing::warn!(
                    "transaction {hash} may not have reached the node: {}",
                    error.message
                );
                return Ok(Broadcast::Sent);
            }
            _ => return Ok(Broadcast::Sent),
        };
        // Some nodes report an error and keep the transaction all the same.
        match chain.has_transaction(hash).await {
            Ok(true) => return Ok(Broadcast::Sent),
            Err(_) if !error.is_permanent() && !error.is_rate_limit() => {
                return Ok(Broadcast::Sent);
            }
            _ => {}
        }
        if error.mentions(&NONCE_ERRORS) {
            Ok(Broadcast::NonceRefused)
        } else if error.lacks_funds() {
            Err(Error::InsufficientFunds(self.sender.address()))
        } else {
            Err(Fault::Node(error).into_error(METHOD))
        }
    }

    /// Waits for a receipt, sending again if the node lost the transaction and re-pricing if it is
    /// stuck.
    ///
    /// Only the timeout, or proof that another transaction took the nonce, ends the wait without
    /// one.
    pub(super) async fn wait(&mut self) -> Result<Receipt, Error> {
        let start = Instant::now();
        let max_wait = self.sender.fees.timeout;
        let mut state = WaitState {
            start,
            priced_at: start,
            next_resend: start + FIRST_RESEND_AFTER,
            nonce_used_at: None,
        };
        let mut last_failure = None;
        loop {
            let left = max_wait.saturating_sub(start.elapsed());
            let poll = timeout(left.max(MIN_POLL_TIMEOUT), self.poll(&mut state)).await;
            match poll.unwrap_or(Err(Error::Transport(ddokit_fetch::Error::Timeout))) {
                Ok(Some(receipt)) => return Ok(receipt),
                Err(replaced @ Error::Replaced(_)) => return Err(replaced),
                Err(error) if last_failure.as_ref() != Some(&error) => {
                    tracing::warn!(
                        "still waiting for transaction {}: {error}",
                        self.newest_hash()
                    );
                    last_failure = Some(error);
                }
                _ => {}
            }
            if start.elapsed() >= max_wait {
                return Err(Error::Stuck(self.newest_hash()));
            }
            sleep(poll_interval(start)).await;
        }
    }

    /// Asks for the receipt once. If there is none, resends or re-prices the transaction if that is
    /// due.
    async fn poll(&mut self, state: &mut WaitState) -> Result<Option<Receipt>, Error> {
        let receipt = self.receipt().await;
        if let Ok(Some(receipt)) = receipt {
            return Ok(self
                .sender
                .chain
                .has_block_of(&receipt)
                .await?
                .then_some(receipt));
        }
        // Resend even if asking for the receipt failed: the node may never have got the
        // transaction.
        self.resend_if_due(state).await.and(receipt)
    }

    async fn receipt(&self) -> Result<Option<Receipt>, Error> {
        let mut outcome = Ok(None);
        for version in self.versions.iter().rev() {
            match self.sender.chain.receipt(version.hash).await {
                Ok(None) => {}
                found @ Ok(Some(_)) => return found,
                // A node that is building its index fails for every hash that it does not know.
                failure => outcome = failure,
            }
        }
        outcome
    }

    async fn resend_if_due(&mut self, state: &mut WaitState) -> Result<(), Error> {
        let now = Instant::now();
        if let Some(used_at) = state.nonce_used_at {
            if now - used_at < RECEIPT_GRACE {
                return Ok(());
            }
            // The nonce is checked again later, since a reorg may free it.
            state.nonce_used_at = None;
            return if self.search_blocks().await? == Inclusion::Replaced {
                Err(Error::Replaced(self.newest_hash()))
            } else {
                Ok(())
            };
        }
        let is_stuck = now - state.priced_at >= self.sender.fees.reprice_after;
        if !is_stuck && now < state.next_resend {
            return Ok(());
        }
        state.next_resend = now + (now - state.start).max(FIRST_RESEND_AFTER);
        if self.is_nonce_used().await? {
            state.nonce_used_at = Some(now);
            return Ok(());
        }
        let mut repriced = Ok(false);
        if is_stuck {
            state.priced_at = now;
            repriced = self.reprice().await;
        }
        // Resend even without a new price, since the node may have lost the transaction.
        self.broadcast().await.and(repriced).map(drop)
    }

    async fn is_nonce_used(&self) -> Result<bool, Error> {
        Ok(self.sender.count("latest").await? > self.nonce)
    }

    /// Searches the blocks since the signing for the transaction. A missing receipt proves nothing,
    /// because nodes index receipts late.
    pub(super) async fn search_blocks(&self) -> Result<Inclusion, Error> {
        #[derive(Deserialize)]
        struct Body {
            transactions: Vec<B256>,
        }
        let chain = &self.sender.chain;
        let head = chain.latest_block().await?.number;
        // Count at that same block, because the next request may reach another node.
        let is_used = chain
            .old_transaction_count(self.sender.address(), head)
            .await?
            > self.nonce;
        if !is_used || head.saturating_sub(self.signed_at) > MAX_BLOCKS_SEARCHED {
            return Ok(Inclusion::Unknown);
        }
        let bodies: Vec<_> = (self.signed_at..=head)
            .map(|number| {
                chain
                    .rpc
                    .request::<Body>("eth_getBlockByNumber", json!([U64::from(number), false]))
            })
            .collect();
        let bodies: Vec<Body> = stream::iter(bodies)
            .buffered(chain.rpc.concurrency())
            .try_collect()
            .await?;
        let is_ours = |tx: &B256| self.versions.iter().any(|version| version.hash == *tx);
        let is_mined = bodies
            .iter()
            .flat_map(|body| &body.transactions)
            .any(is_ours);
        Ok(if is_mined {
            Inclusion::Mined
        } else {
            Inclusion::Replaced
        })
    }

    fn newest_hash(&self) -> B256 {
        self.versions
            .last()
            .map(|version| version.hash)
            .unwrap_or_default()
    }

    /// Raises the price if the ceiling allows, and says whether it did.
    pub(super) async fn reprice(&mut self) -> Result<bool, Error> {
        let Sender { fees, chain, .. } = self.sender;
        let market = fees.market(chain, &chain.head().await?).await?;
        let Some(price) = fees.raised(self.price, market) else {
            return Ok(false);
        };
        tracing::info!(
            "re-pricing the transaction with nonce {} to {:.3} gwei",
            self.nonce,
            price.max_fee as f64 / 1e9
        );
        // Signed first, so that the old price stays if the signer refuses.
        self.signed_at_price(price).await?;
        self.price = price;
        Ok(true)
    }

    /// The version with this price. A new one is signed and recorded.
    async fn signed_at_price(&mut self, price: Price) -> Result<Signed, Error> {
        if let Some(version) = self.versions.iter().find(|version| version.price == price) {
            return Ok(version.clone());
        }
        let raw = self
            .sender
            .key
            .sign_transaction(&self.unsigned(price))
            .await?;
        let version = Signed {
            price,
            hash: keccak256(&raw),
            raw,
        };
        (self.record)(version.hash).map_err(|error| Error::NotRecorded(error.to_string()))?;
        self.versions.push(version.clone());
        Ok(version)
    }

    fn unsigned(&self, price: Price) -> TypedTransaction {
        let mut tx: TypedTransaction = match price {
            Price {
                max_fee,
                tip: Some(tip),
            } => Eip1559TransactionRequest::new()
                .max_fee_per_gas(max_fee)
                .max_priority_fee_per_gas(tip)
                .into(),
            Price { max_fee, tip: None } => TransactionRequest::new().gas_price(max_fee).into(),
        };
        tx.set_chain_id(self.sender.chain.id())
            .set_nonce(self.nonce)
            .set_gas(self.gas)
            .set_data(self.call.data.to_vec().into());
        if let Some(to) = self.call.to {
            tx.set_to(h160(to));
        }
        tx
    }
}

impl Chain {
    /// Whether the node has a transaction, mined or in its pool.
    pub(super) async fn has_transaction(&self, tx: B256) -> Result<bool, Error> {
        const METHOD: &str = "eth_getTransactionByHash";
        match self
            .rpc
            .request_with_retries::<Value>(METHOD, &json!([tx]))
            .await
        {
            Ok(transaction) => Ok(!transaction.is_null()),
            // geth says this once it has found nothing in its pool or in the newest blocks.
            Err(Fault::Node(error)) if error.mentions(&["indexing is in progress"]) => Ok(false),
            Err(fault) => Err(fault.into_error(METHOD)),
        }
    }

    /// Whether `latest` has reached a receipt's block. If so, no later read is from before it.
    pub(super) async fn has_block_of(&self, receipt: &Receipt) -> Result<bool, Error> {
        // A receipt from a block that is still being built has no block hash.
        let has_it = self.latest_block().await?.number >= receipt.block_number
            && !receipt.block_hash.is_zero();
        if has_it {
            self.own_block.set(receipt.block_number);
        }
        Ok(has_it)
    }
}

/// The pause between polls: short at first for a local chain, then longer for a metered node.
pub(super) fn poll_interval(start: Instant) -> Duration {
    (start.elapsed() / 3).clamp(Duration::from_millis(5), Duration::from_secs(2))
}
