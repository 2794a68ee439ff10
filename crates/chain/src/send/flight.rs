//! One transaction, from signing to its receipt.

use std::time::Duration;

use alloy_primitives::{B256, Bytes, keccak256};
use ethers_core::types::{Eip1559TransactionRequest, TransactionRequest, transaction::eip2718::TypedTransaction};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::{Call, Recorder, Sender, fees::Price};
use crate::{
    Error, Receipt,
    bindings::h160,
    rpc::{Fault, NodeError},
};

const METHOD: &str = "eth_sendRawTransaction";
const NONCE_TAKEN: [&str; 6] =
    ["nonce too low", "nonce is too low", "oldnonce", "replacement", "already been used", "same nonce"];
const ALREADY_KNOWN: [&str; 4] = ["already known", "known transaction", "already imported", "alreadyknown"];
const FIRST_CHECK: Duration = Duration::from_secs(1);
// Behind a load balancer, one node may count the nonce before another has the receipt.
const RECEIPT_GRACE: Duration = Duration::from_secs(10);

pub(super) struct Flight<'a> {
    pub(super) sender: &'a Sender,
    pub(super) call: &'a Call,
    pub(super) record: Recorder<'a>,
    pub(super) gas: u64,
    pub(super) nonce: u64,
    pub(super) price: Price,
    /// Every version that was signed, since any of them may be the one that is mined.
    pub(super) hashes: Vec<B256>,
}

pub(super) enum Broadcast {
    /// The node has the transaction, or may have it.
    Out,
    /// Another transaction has the nonce.
    NonceTaken,
}

impl Flight<'_> {
    pub(super) async fn broadcast(&mut self) -> Result<Broadcast, Error> {
        let raw = self.sign();
        let hash = keccak256(&raw);
        if !self.hashes.contains(&hash) {
            (self.record)(hash).map_err(|error| Error::NotRecorded(error.to_string()))?;
            self.hashes.push(hash);
        }
        let error: NodeError = match self.sender.chain.rpc.attempt::<Value>(METHOD, &json!([raw])).await {
            // Without a JSON-RPC answer there is no telling, so the same bytes are sent again while waiting.
            Ok(_) | Err(Fault::Transport(_) | Fault::Node(NodeError { code: None, .. })) => return Ok(Broadcast::Out),
            Err(Fault::Node(error)) => error,
        };
        // Some nodes report an error and keep the transaction all the same.
        if error.mentions(&ALREADY_KNOWN) || self.is_known(hash).await? {
            Ok(Broadcast::Out)
        } else if error.mentions(&NONCE_TAKEN) {
            Ok(Broadcast::NonceTaken)
        } else if error.lacks_funds() {
            Err(Error::InsufficientFunds(self.sender.address()))
        } else {
            Err(Fault::Node(error).into_error(METHOD))
        }
    }

    /// Waits for a receipt, sending again if the node lost the transaction and re-pricing if it is stuck.
    pub(super) async fn land(mut self) -> Result<Receipt, Error> {
        let (sender, start) = (self.sender, Instant::now());
        let (mut priced_at, mut next_check, mut nonce_used_at) = (start, start + FIRST_CHECK, None);
        loop {
            for hash in self.hashes.iter().rev() {
                if let Some(receipt) = sender.chain.receipt(*hash).await? {
                    return Ok(receipt);
                }
            }
            let (now, newest) = (Instant::now(), self.hashes[self.hashes.len() - 1]);
            if nonce_used_at.is_some_and(|at| now - at > RECEIPT_GRACE) {
                return Err(Error::Replaced(newest));
            }
            if nonce_used_at.is_none() && now - start >= sender.fees.timeout {
                return Err(Error::Stuck(newest));
            }
            let reprice = now - priced_at >= sender.fees.reprice_after;
            if nonce_used_at.is_none() && (reprice || now >= next_check) {
                next_check = now + (now - start).max(FIRST_CHECK);
                if sender.chain.transaction_count(sender.address(), "latest").await? > self.nonce {
                    nonce_used_at = Some(now);
                    continue;
                }
                if reprice {
                    priced_at = now;
                    self.reprice().await?;
                }
                // A refusal changes nothing: an earlier version may still be mined.
                if let Err(error @ Error::NotRecorded(_)) = self.broadcast().await {
                    return Err(error);
                }
            }
            sleep(poll_pause(start)).await;
        }
    }

    /// Raises the price if the ceiling allows, and says whether it did.
    pub(super) async fn reprice(&mut self) -> Result<bool, Error> {
        let fees = &self.sender.fees;
        let Some(price) = fees.raised(self.price, fees.market(&self.sender.chain).await?) else { return Ok(false) };
        tracing::info!(
            "re-pricing the transaction with nonce {} to {:.3} gwei",
            self.nonce,
            price.max_fee as f64 / 1e9
        );
        self.price = price;
        Ok(true)
    }

    async fn is_known(&self, hash: B256) -> Result<bool, Error> {
        Ok(!self.sender.chain.rpc.request::<Value>("eth_getTransactionByHash", json!([hash])).await?.is_null())
    }

    fn sign(&self) -> Bytes {
        let mut tx: TypedTransaction = match self.price {
            Price { max_fee, tip: Some(tip) } => {
                Eip1559TransactionRequest::new().max_fee_per_gas(max_fee).max_priority_fee_per_gas(tip).into()
            }
            Price { max_fee, tip: None } => TransactionRequest::new().gas_price(max_fee).into(),
        };
        tx.set_chain_id(self.sender.chain.id())
            .set_nonce(self.nonce)
            .set_gas(self.gas)
            .set_data(self.call.data.to_vec().into());
        if let Some(to) = self.call.to {
            tx.set_to(h160(to));
        }
        self.sender.wallet.sign_transaction(&tx)
    }
}

/// Quick at first, for a local chain, then slower, for a metered node.
pub(super) fn poll_pause(start: Instant) -> Duration {
    (start.elapsed() / 3).clamp(Duration::from_millis(5), Duration::from_secs(2))
}
