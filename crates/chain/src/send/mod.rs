//! Sending transactions: simulated first, with nonces that survive a failure, and re-priced when stuck.

mod fees;
mod flight;

use std::{
    collections::BTreeSet,
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use alloy_primitives::{Address, B256, Bytes, U64};
use ethers_core::abi::AbiEncode;
use serde_json::json;
use tokio::{
    sync::OnceCell,
    time::{Instant, sleep},
};

pub use self::fees::Fees;
use self::flight::{Broadcast, Flight, poll_pause};
use crate::{
    Chain, Error, Receipt, Wallet,
    rpc::{Fault, RETRY_PAUSES},
};

const MAX_NONCE_CLASHES: u32 = 64;
// Twenty raises by a quarter are 87 times the market's price.
const MAX_CANCEL_RAISES: u32 = 20;
// EIP-7825.
const MAX_TRANSACTION_GAS: u64 = 1 << 24;

type Recorder<'a> = &'a (dyn Fn(B256) -> io::Result<()> + Sync);

/// A transaction's target and input.
#[derive(Clone, Debug)]
pub struct Call {
    to: Option<Address>,
    data: Bytes,
}

impl Call {
    /// A call of the contract at `to`.
    pub fn new(to: Address, data: impl Into<Bytes>) -> Self {
        Self { to: Some(to), data: data.into() }
    }

    /// The creation of a contract.
    pub(crate) fn create(code: impl Into<Bytes>) -> Self {
        Self { to: None, data: code.into() }
    }

    /// Appends bytes that the contract ignores, so that two calls with the same arguments are two transactions.
    #[doc(hidden)]
    pub fn tagged(self, tag: B256) -> Self {
        Self { data: [&self.data[..], tag.as_slice()].concat().into(), ..self }
    }

    pub(crate) fn of(to: Address, call: impl AbiEncode) -> Self {
        Self::new(to, call.encode())
    }
}

/// An account that sends. Clones share its nonces, and any number of sends may be under way at once.
#[derive(Clone, Debug)]
pub struct Sender {
    chain: Chain,
    wallet: Wallet,
    fees: Fees,
    nonces: Arc<Nonces>,
}

/// No counter is kept, so none can drift: a nonce is the node's next one that no send of ours is waiting on.
#[derive(Debug, Default)]
struct Nonces {
    /// Held from choosing a nonce until the node has answered, so that a refused send leaves no gap.
    turn: tokio::sync::Mutex<()>,
    in_flight: Mutex<BTreeSet<u64>>,
    settled: OnceCell<()>,
}

struct Reservation<'a>(&'a Nonces, u64);

impl Nonces {
    fn in_flight(&self) -> MutexGuard<'_, BTreeSet<u64>> {
        self.in_flight.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn reserve(&self, mut nonce: u64) -> Reservation<'_> {
        let mut in_flight = self.in_flight();
        while !in_flight.insert(nonce) {
            nonce += 1;
        }
        Reservation(self, nonce)
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.0.in_flight().remove(&self.1);
    }
}

impl Sender {
    /// Sends from `wallet` on `chain`.
    pub fn new(chain: &Chain, wallet: Wallet, fees: Fees) -> Self {
        Self { chain: chain.clone(), wallet, fees, nonces: Arc::default() }
    }

    /// The account.
    pub fn address(&self) -> Address {
        self.wallet.address()
    }

    /// Its key.
    pub fn wallet(&self) -> &Wallet {
        &self.wallet
    }

    /// Its chain.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// Simulates, sends, and waits until the transaction is mined and has succeeded.
    pub async fn send(&self, call: &Call) -> Result<Receipt, Error> {
        self.send_recorded(call, &|_| Ok(())).await
    }

    /// As [`send`](Self::send), unless what the call would bring about is `done`. Returns the transaction, if any.
    #[doc(hidden)]
    pub async fn send_unless(&self, done: bool, call: &Call) -> Result<Option<B256>, Error> {
        if done { Ok(None) } else { Ok(Some(self.send(call).await?.transaction_hash)) }
    }

    /// As [`send`](Self::send), and hands each signed version's hash to `record` before the node sees it.
    #[doc(hidden)]
    pub async fn send_recorded(&self, call: &Call, record: Recorder<'_>) -> Result<Receipt, Error> {
        self.settle().await?;
        let mut flight = self.prepare(call, record).await?;
        let _reservation = self.launch(&mut flight).await?;
        let receipt = flight.land().await?;
        if receipt.status == 1 {
            return Ok(receipt);
        }
        let reason = match self.estimate(call).await {
            Err(Error::Reverted(reason)) => reason,
            _ => "it ran out of gas, or the chain's state has changed since".to_owned(),
        };
        Err(Error::Failed { tx: receipt.transaction_hash, reason })
    }

    /// Waits, the first time that it is called, for what the account had already sent. A run that was killed may have
    /// left transactions behind, and what is on chain can be trusted only once they are mined.
    #[doc(hidden)]
    pub async fn settle(&self) -> Result<(), Error> {
        self.nonces
            .settled
            .get_or_try_init(async || self.await_count(self.count("pending").await?).await)
            .await
            .copied()
    }

    /// Replaces each of the account's unmined transactions with an empty one, and waits until one or the other is
    /// mined. Returns how many there were.
    pub async fn cancel_pending(&self) -> Result<u64, Error> {
        let (mined, pending) = (self.count("latest").await?, self.count("pending").await?);
        let nothing = Call::new(self.address(), Bytes::new());
        for nonce in mined..pending {
            let mut flight = Flight { nonce, ..self.prepare(&nothing, &|_| Ok(())).await? };
            for _ in 0..MAX_CANCEL_RAISES {
                let outbid =
                    matches!(flight.broadcast().await?, Broadcast::NonceTaken) && self.count("latest").await? <= nonce;
                if !outbid || !flight.reprice().await? {
                    break;
                }
            }
        }
        self.await_count(pending).await?;
        Ok(pending.saturating_sub(mined))
    }

    /// Deploys embedded bytecode, and returns the contract's address and block.
    pub(crate) async fn deploy(&self, bytecode: &str) -> Result<(Address, u64), Error> {
        let code: Bytes = bytecode.trim().parse().expect("the embedded bytecode is hex");
        let receipt = self.send(&Call::create(code)).await?;
        let missing =
            || Error::Rpc { method: "eth_getTransactionReceipt", message: "it names no new contract".to_owned() };
        Ok((receipt.contract_address.ok_or_else(missing)?, receipt.block_number))
    }

    async fn prepare<'a>(&'a self, call: &'a Call, record: Recorder<'a>) -> Result<Flight<'a>, Error> {
        let (estimate, price) = tokio::try_join!(self.estimate(call), self.fees.market(&self.chain))?;
        // The margin covers what changes between the estimate and the block.
        let gas = estimate.saturating_add(estimate / 5).min(MAX_TRANSACTION_GAS).max(estimate);
        Ok(Flight { sender: self, call, record, gas, nonce: 0, price, hashes: Vec::new() })
    }

    async fn launch(&self, flight: &mut Flight<'_>) -> Result<Reservation<'_>, Error> {
        let _turn = self.nonces.turn.lock().await;
        let (mut lowest, mut pauses) = (0, RETRY_PAUSES.into_iter());
        for _ in 0..MAX_NONCE_CLASHES {
            let reservation = self.nonces.reserve(self.count("pending").await?.max(lowest));
            flight.nonce = reservation.1;
            loop {
                match flight.broadcast().await {
                    Ok(Broadcast::Out) => return Ok(reservation),
                    Ok(Broadcast::NonceTaken) => break lowest = flight.nonce + 1,
                    // Again with the same nonce: were the first try kept after all, only one of them could be mined.
                    Err(error @ Error::Rpc { .. }) => sleep(pauses.next().ok_or(error)?).await,
                    Err(error) => return Err(error),
                }
            }
        }
        Err(Error::Blocked(self.address()))
    }

    async fn estimate(&self, call: &Call) -> Result<u64, Error> {
        let params = json!([{"from": self.address(), "to": call.to, "data": call.data}]);
        match self.chain.rpc.persist::<U64>("eth_estimateGas", &params).await {
            Ok(gas) => Ok(gas.to()),
            Err(Fault::Node(error)) if error.lacks_funds() && error.revert_data().is_none() => {
                Err(Error::InsufficientFunds(self.address()))
            }
            Err(fault) => Err(fault.into_error("eth_estimateGas")),
        }
    }

    async fn await_count(&self, count: u64) -> Result<(), Error> {
        let (start, mut told) = (Instant::now(), false);
        while self.count("latest").await? < count {
            if start.elapsed() >= self.fees.timeout {
                return Err(Error::Blocked(self.address()));
            }
            if !std::mem::replace(&mut told, true) {
                tracing::info!("waiting for earlier transactions of {}", self.address());
            }
            sleep(poll_pause(start)).await;
        }
        Ok(())
    }

    async fn count(&self, tag: &str) -> Result<u64, Error> {
        self.chain.transaction_count(self.address(), tag).await
    }
}
