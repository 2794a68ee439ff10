//! Getting a transaction into the node's pool.
//!
//! A call is signed with another nonce only once the blocks show that a different transaction has
//! used the first. A node's error is not enough: a gateway may send the same bytes twice, and
//! report that the second try was refused.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{
    Sender,
    nonces::{Reservation, Submitted},
    pending::{Broadcast, Inclusion, PendingTransaction, poll_interval},
};
use crate::{AnySigner, Error, rpc::RETRY_PAUSES};

const MAX_NONCE_CLASHES: u32 = 64;
/// After this long the head that the transaction was priced at is too old to search from.
const STALE_AFTER: Duration = Duration::from_secs(5);
const MIN_PAUSE: Duration = Duration::from_millis(100);

impl Sender<AnySigner> {
    /// Submits the transaction with the first nonce that is free.
    ///
    /// With `expected_nonce`, it first checks that all nonces from that one on were used by this
    /// sender. If not, it sends nothing, waits until those transactions are mined, and returns
    /// `None`.
    pub(super) async fn submit(
        &self,
        pending: &mut PendingTransaction<'_>,
        expected_nonce: Option<u64>,
    ) -> Result<Option<Reservation<'_>>, Error> {
        let start = Instant::now();
        let mut last = self.nonces.submit_lock.lock().await;
        let mut lowest = 0;
        for _ in 0..MAX_NONCE_CLASHES {
            // Only the node can say whether another process has sent.
            let previous = last
                .take()
                .filter(|last| expected_nonce.is_none() && self.nonces.can_follow(last, start));
            let (next, asked_at) = match previous {
                Some(previous) => (previous.nonce + 1, previous.asked_at),
                None => (self.next_nonce().await?, Instant::now()),
            };
            let reservation = self.nonces.reserve(next.max(lowest));
            let nonce = reservation.nonce;
            if expected_nonce
                .is_some_and(|expected_nonce| !self.nonces.are_own(expected_nonce..nonce))
            {
                return self.wait_for_mined_count(nonce).await.map(|()| None);
            }
            if start.elapsed() > STALE_AFTER {
                pending.signed_at = self.chain.latest_block().await?.number;
            }
            pending.nonce = nonce;
            pending.versions.clear();
            if self.broadcast_with_nonce(pending).await? {
                self.nonces.record_own(nonce);
                let at = Instant::now();
                *last = Some(Submitted {
                    nonce,
                    at,
                    asked_at,
                });
                return Ok(Some(reservation));
            }
            lowest = nonce + 1;
        }
        Err(Error::Blocked(self.address()))
    }

    async fn next_nonce(&self) -> Result<u64, Error> {
        let next = self.count("pending").await?;
        // A node that lags has not counted our last transaction.
        let mined = if self.chain.own_block.recent().is_some() {
            self.chain.nonce_of(self.address()).await?
        } else {
            0
        };
        Ok(next.max(mined))
    }

    /// Broadcasts with one nonce until the node has the transaction or may have it. Returns false
    /// if a different transaction has used the nonce.
    async fn broadcast_with_nonce(
        &self,
        pending: &mut PendingTransaction<'_>,
    ) -> Result<bool, Error> {
        let start = Instant::now();
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            let refusal = match pending.broadcast().await {
                Ok(Broadcast::Sent) => return Ok(true),
                Ok(Broadcast::NonceRefused) => None,
                Err(refusal @ (Error::Rpc { .. } | Error::InsufficientFunds(_))) => Some(refusal),
                Err(error) => return Err(error),
            };
            let mined = match self.count("latest").await {
                Ok(mined) => mined,
                Err(_) => return refusal.map_or(Ok(true), Err),
            };
            if mined < pending.nonce {
                // Pools limit how many transactions an account has in flight, and each says so in
                // other words.
                self.wait_for_mined_count(mined + 1).await?;
                continue;
            }
            if mined > pending.nonce {
                match pending.search_blocks().await {
                    Ok(Inclusion::Replaced) => return Ok(false),
                    Ok(Inclusion::Mined) => return Ok(true),
                    // It is unknown which transaction used the nonce. Waiting for a receipt is
                    // safe, and signing again is not.
                    _ => match pauses.next() {
                        Some(pause) => sleep(pause).await,
                        None => return Ok(true),
                    },
                }
                continue;
            }
            match refusal {
                // Another transaction is in the pool under this nonce.
                None if start.elapsed() < self.fees.timeout => {
                    sleep(poll_interval(start).max(MIN_PAUSE)).await
                }
                None => return Err(Error::Blocked(self.address())),
                Some(refusal @ Error::Rpc { .. }) => sleep(pauses.next().ok_or(refusal)?).await,
                Some(refusal) => return Err(refusal),
            }
        }
    }
}
