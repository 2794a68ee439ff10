//! Sending transactions: simulated first, with nonces that survive a failure, and re-priced when
//! stuck.

mod call;
mod check_caller;
mod cost;
mod fees;
mod nonces;
mod pending;
mod simulate;
mod submit;

use std::{
    collections::VecDeque,
    io,
    sync::{Arc, Mutex, PoisonError, atomic::Ordering},
};

use alloy_primitives::{Address, B256, Bytes};
use tokio::{
    sync::OnceCell,
    time::{Instant, sleep},
};

pub(crate) use self::call::AllowedCaller;
pub use self::{call::Call, fees::Fees};
use self::{
    nonces::Nonces,
    pending::{Broadcast, PendingTransaction, poll_interval},
};
use crate::{AnySigner, Chain, Error, Key, Receipt, Wallet};

// Twenty raises by a quarter are 87 times the market's price.
const MAX_CANCEL_RAISES: u32 = 20;
const REMEMBERED_TRANSACTIONS: usize = 8;

pub(crate) type Recorder<'a> = &'a (dyn Fn(B256) -> io::Result<()> + Sync);

/// An account that sends. Clones share its nonces, and any number of sends may be under way at
/// once.
///
/// A plain `Sender` has the account's key, as a [`Wallet`]. A `Sender<AnySigner>` only asks a
/// signer for signatures. Whatever takes a sender takes both kinds.
#[derive(Clone, Debug)]
pub struct Sender<K = Wallet> {
    key: K,
    chain: Chain,
    fees: Fees,
    nonces: Arc<Nonces>,
    /// Whether the node simulates as the zero address, once that is known.
    hides_sender: Arc<OnceCell<bool>>,
    mined: Arc<Mutex<VecDeque<B256>>>,
}

impl Sender {
    /// Sends from `wallet` on `chain`.
    pub fn new(chain: &Chain, wallet: Wallet, fees: Fees) -> Self {
        Self::with_key(chain, wallet, fees)
    }

    /// Its key.
    pub fn wallet(&self) -> &Wallet {
        &self.key
    }
}

impl<K: Key> Sender<K> {
    fn with_key(chain: &Chain, key: K, fees: Fees) -> Self {
        Self {
            key,
            chain: chain.clone(),
            fees,
            nonces: Arc::default(),
            hides_sender: Arc::default(),
            mined: Arc::default(),
        }
    }

    /// The account.
    pub fn address(&self) -> Address {
        self.signer().address()
    }

    /// What it signs with.
    pub fn signer(&self) -> AnySigner {
        self.key.signer()
    }

    /// Its chain.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// This sender as a `Sender<AnySigner>`. The two share their nonces.
    #[doc(hidden)]
    pub fn to_any(&self) -> Sender<AnySigner> {
        Sender {
            key: self.signer(),
            chain: self.chain.clone(),
            fees: self.fees,
            nonces: self.nonces.clone(),
            hides_sender: self.hides_sender.clone(),
            mined: self.mined.clone(),
        }
    }

    /// The last few transactions that were mined, oldest first, so that a later error can name
    /// them.
    #[doc(hidden)]
    pub fn mined(&self) -> Vec<B256> {
        self.mined
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .copied()
            .collect()
    }

    /// Simulates, sends, and waits until the transaction has succeeded and its block is the node's
    /// too.
    ///
    /// Once the transaction is sent, no failure of the node ends the wait, and every error names
    /// the transaction.
    pub async fn send(&self, call: &Call) -> Result<Receipt, Error> {
        self.to_any().send_recorded(call, &|_| Ok(())).await
    }

    /// Replaces each of the account's unmined transactions with an empty one, and waits until one
    /// or the other is mined. Returns how many there were.
    pub async fn cancel_pending(&self) -> Result<u64, Error> {
        self.to_any().replace_pending().await
    }
}

impl Sender<AnySigner> {
    /// Sends on `chain` through an alloy signer, such as a hardware wallet or a KMS.
    ///
    /// The signer is asked once for each transaction, and once more each time that a stuck one is
    /// re-priced.
    pub fn with_signer(chain: &Chain, signer: impl Into<AnySigner>, fees: Fees) -> Self {
        Self::with_key(chain, signer.into(), fees)
    }

    /// As [`send`](Self::send), but sends nothing if `done` is true. Returns the transaction, if
    /// any.
    #[doc(hidden)]
    pub async fn send_unless(&self, done: bool, call: &Call) -> Result<Option<B256>, Error> {
        if done {
            Ok(None)
        } else {
            Ok(Some(self.send(call).await?.transaction_hash))
        }
    }

    /// As [`send`](Self::send), and hands each signed version's hash to `record` before the node
    /// sees it.
    #[doc(hidden)]
    pub async fn send_recorded(&self, call: &Call, record: Recorder<'_>) -> Result<Receipt, Error> {
        self.wait_for_earlier_transactions().await?;
        let mut pending = self.prepare(call, record).await?;
        let _reservation = self.submit(&mut pending, None).await?;
        self.confirm(pending).await
    }

    /// How many of the account's transactions are mined, for
    /// [`send_unless_overtaken`](Self::send_unless_overtaken).
    #[doc(hidden)]
    pub async fn mined_count(&self) -> Result<u64, Error> {
        self.wait_for_earlier_transactions().await?;
        self.count("latest").await
    }

    /// Whether any of the account's transactions came after that block. It is true too if the node
    /// lacks the state to tell.
    #[doc(hidden)]
    pub async fn may_have_sent_after(&self, block: u64) -> Result<bool, Error> {
        let now = self.mined_count().await?;
        if self.chain.head().await?.number <= block {
            return Ok(false);
        }
        let then = self.chain.old_transaction_count(self.address(), block);
        Ok(then.await.ok() != Some(now))
    }

    /// As [`send`](Self::send), unless another process has sent from this account since
    /// [`mined_count`](Self::mined_count) was read. Then it sends nothing, waits until those
    /// transactions are mined, and returns `None`. The caller must then read the chain's state
    /// again.
    #[doc(hidden)]
    pub async fn send_unless_overtaken(
        &self,
        call: &Call,
        mined_count: u64,
    ) -> Result<Option<Receipt>, Error> {
        let mut pending = self.prepare(call, &|_| Ok(())).await?;
        let Some(_reservation) = self.submit(&mut pending, Some(mined_count)).await? else {
            return Ok(None);
        };
        self.confirm(pending).await.map(Some)
    }

    async fn confirm(&self, mut pending: PendingTransaction<'_>) -> Result<Receipt, Error> {
        let receipt = pending.wait().await?;
        self.record_mined(&receipt);
        if receipt.status == 1 {
            return Ok(receipt);
        }
        let reason = match self.simulate(pending.call).await {
            Err(Error::Reverted(reason)) => reason,
            // A call keeps back a 64th of its gas from an inner call, so running out leaves some
            // unused.
            _ if receipt.gas_used >= pending.gas - pending.gas / 16 => {
                "it ran out of gas".to_owned()
            }
            _ => "the contract refused it, and a simulation does not show why".to_owned(),
        };
        Err(Error::Failed {
            tx: receipt.transaction_hash,
            reason,
        })
    }

    /// The receipt of a transaction that an earlier run signed. Waits for it if the node has it in
    /// its pool.
    ///
    /// [`Self::wait_for_earlier_transactions`] is not enough for that, because not every node
    /// includes its pool in an account's pending count.
    #[doc(hidden)]
    pub async fn earlier_receipt(&self, tx: B256) -> Result<Option<Receipt>, Error> {
        let start = Instant::now();
        loop {
            match self.chain.receipt(tx).await? {
                Some(receipt) if self.chain.has_block_of(&receipt).await? => {
                    return Ok(Some(receipt));
                }
                None if !self.chain.has_transaction(tx).await? => return Ok(None),
                _ if start.elapsed() >= self.fees.timeout => return Err(Error::Stuck(tx)),
                _ => sleep(poll_interval(start)).await,
            }
        }
    }

    /// Waits until the transactions that the account had already sent are mined. Only the first
    /// call waits. A run that was killed may have left some pending, and they may yet change the
    /// chain's state.
    #[doc(hidden)]
    pub async fn wait_for_earlier_transactions(&self) -> Result<(), Error> {
        let wait = async || {
            let sent = self.count("pending").await?;
            self.wait_for_mined_count(sent).await
        };
        self.nonces
            .earlier_are_mined
            .get_or_try_init(wait)
            .await
            .copied()
    }

    async fn replace_pending(&self) -> Result<u64, Error> {
        let mined = self.count("latest").await?;
        let pending = self.count("pending").await?;
        let self_transfer = Call::new(self.address(), Bytes::new());
        for nonce in mined..pending {
            let mut empty = PendingTransaction {
                nonce,
                ..self.prepare(&self_transfer, &|_| Ok(())).await?
            };
            for _ in 0..MAX_CANCEL_RAISES {
                let is_underpriced = matches!(empty.broadcast().await?, Broadcast::NonceRefused)
                    && self.count("latest").await? <= nonce;
                if !is_underpriced || !empty.reprice().await? {
                    break;
                }
            }
        }
        self.wait_for_mined_count(pending).await?;
        Ok(pending.saturating_sub(mined))
    }

    async fn prepare<'a>(
        &'a self,
        call: &'a Call,
        record: Recorder<'a>,
    ) -> Result<PendingTransaction<'a>, Error> {
        let market = async {
            let head = self.chain.head().await?;
            Ok::<_, Error>((head, self.fees.market(&self.chain, &head).await?))
        };
        // Not try_join: where several fail, the simulation has the best reason.
        let (simulation, estimate, market) =
            tokio::join!(self.simulate(call), self.estimate(call), market);
        simulation?;
        let (head, price) = market?;
        let gas = simulate::gas_limit(estimate?, &head)?;
        let signed_at = head.number;
        Ok(PendingTransaction {
            sender: self,
            call,
            record,
            gas,
            nonce: 0,
            price,
            signed_at,
            versions: Vec::new(),
        })
    }

    fn record_mined(&self, receipt: &Receipt) {
        let mut mined = self.mined.lock().unwrap_or_else(PoisonError::into_inner);
        if mined.len() == REMEMBERED_TRANSACTIONS {
            mined.pop_front();
        }
        mined.push_back(receipt.transaction_hash);
    }

    async fn wait_for_mined_count(&self, count: u64) -> Result<(), Error> {
        let start = Instant::now();
        while self.count("latest").await? < count {
            if start.elapsed() >= self.fees.timeout {
                return Err(Error::Blocked(self.address()));
            }
            if !self.nonces.has_waited.swap(true, Ordering::Relaxed) {
                tracing::info!("waiting for earlier transactions of {}", self.address());
            }
            sleep(poll_interval(start)).await;
        }
        Ok(())
    }

    async fn count(&self, tag: &str) -> Result<u64, Error> {
        self.chain.transaction_count(self.address(), tag).await
    }
}
