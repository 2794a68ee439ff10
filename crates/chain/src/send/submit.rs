//! Getting a transaction into the node's pool.
//!
//! A call is signed under another nonce only once the blocks show that some other transaction has used the first. A
//! node's word is not enough: a gateway may send the same bytes twice, and report the second try's refusal.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{
    Sender,
    nonces::Reservation,
    pending::{Broadcast, Fate, PendingTransaction, poll_pause},
};
use crate::{AnySigner, Error, rpc::RETRY_PAUSES};

const MAX_NONCE_CLASHES: u32 = 64;
/// After this long the head that the transaction was priced at is too old to search from.
const STALE_AFTER: Duration = Duration::from_secs(5);
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);

impl Sender<AnySigner> {
    /// Submits under the first nonce that is free. With `since`, gives `None` instead, once they are mined, if nonces
    /// from that one on were used by transactions that this sender did not send.
    pub(super) async fn submit(
        &self,
        pending: &mut PendingTransaction<'_>,
        since: Option<u64>,
    ) -> Result<Option<Reservation<'_>>, Error> {
        let start = Instant::now();
        let _turn = self.nonces.turn.lock().await;
        let mut lowest = 0;
        for _ in 0..MAX_NONCE_CLASHES {
            let reservation = self.nonces.reserve(self.next_nonce().await?.max(lowest));
            let nonce = reservation.nonce;
            if since.is_some_and(|since| !self.nonces.are_own(since..nonce)) {
                return self.await_count(nonce).await.map(|()| None);
            }
            if start.elapsed() > STALE_AFTER {
                pending.signed_at = self.chain.latest_block().await?.number;
            }
            pending.nonce = nonce;
            pending.versions.clear();
            if self.offer(pending).await? {
                self.nonces.note_own(nonce);
                return Ok(Some(reservation));
            }
            lowest = nonce + 1;
        }
        Err(Error::Blocked(self.address()))
    }

    async fn next_nonce(&self) -> Result<u64, Error> {
        let next = self.count("pending").await?;
        // A node that lags has not counted our last transaction.
        let mined =
            if self.chain.own_block.recent().is_some() { self.chain.nonce_of(self.address()).await? } else { 0 };
        Ok(next.max(mined))
    }

    /// Broadcasts under one nonce until the node has the transaction or may have it. False if another has used the nonce.
    async fn offer(&self, pending: &mut PendingTransaction<'_>) -> Result<bool, Error> {
        let start = Instant::now();
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            let refusal = match pending.broadcast().await {
                Ok(Broadcast::Out) => return Ok(true),
                Ok(Broadcast::NonceRefused) => None,
                Err(refusal @ (Error::Rpc { .. } | Error::InsufficientFunds(_))) => Some(refusal),
                Err(error) => return Err(error),
            };
            let mined = match self.count("latest").await {
                Ok(mined) => mined,
                Err(_) => return refusal.map_or(Ok(true), Err),
            };
            if mined < pending.nonce {
                // Pools limit how many transactions an account has in flight, and each says so in other words.
                self.await_count(mined + 1).await?;
                continue;
            }
            if mined > pending.nonce {
                match pending.fate().await {
                    Ok(Fate::Replaced) => return Ok(false),
                    Ok(Fate::Mined) => return Ok(true),
                    // Without proof the wait for a receipt is what is safe.
                    _ => match pauses.next() {
                        Some(pause) => sleep(pause).await,
                        None => return Ok(true),
                    },
                }
                continue;
            }
            match refusal {
                // Another transaction is in the pool under this nonce.
                None if start.elapsed() < self.fees.timeout => sleep(poll_pause(start).max(SHORTEST_PAUSE)).await,
                None => return Err(Error::Blocked(self.address())),
                Some(refusal @ Error::Rpc { .. }) => sleep(pauses.next().ok_or(refusal)?).await,
                Some(refusal) => return Err(refusal),
            }
        }
    }
}
