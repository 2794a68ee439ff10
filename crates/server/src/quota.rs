//! How much room the writes may take that anyone can make for free: logs, claims, credentials and
//! new nonces.

use std::time::Duration;

use axum::http::StatusCode;
use ddokit_store::Store;

use crate::{caller::Caller, refusal::Refusal, shares::Shares};

/// One caller may take this part of the quota in a day, so that it takes many to fill it.
const SHARES: u64 = 64;
/// The largest request must fit.
const MIN_SHARE_BYTES: u64 = 4 << 20;
const DAY: Duration = Duration::from_hours(24);

pub(crate) struct Quota {
    bytes: u64,
    shares: Shares,
}

impl Quota {
    pub(crate) fn new(bytes: u64) -> Self {
        Self {
            bytes,
            shares: Shares::new(share(bytes), DAY),
        }
    }

    /// Fails if a write of this size would exceed the quota or the caller's share.
    pub(crate) async fn admit(
        &self,
        store: &Store,
        caller: Caller,
        bytes: u64,
    ) -> Result<(), Refusal> {
        if store.anonymous_usage().await? + bytes > self.bytes {
            let reason = format!(
                "this server's quota of {} MiB for anonymous writes is used up; its operator can \
                 raise it with --write-quota",
                self.bytes >> 20
            );
            return Err(Refusal::new(StatusCode::INSUFFICIENT_STORAGE, reason));
        }
        self.take_share(caller, bytes)
    }

    pub(crate) fn take_share(&self, caller: Caller, bytes: u64) -> Result<(), Refusal> {
        if self.shares.take(caller, bytes) {
            return Ok(());
        }
        let reason = format!(
            "one address may write {} MiB a day here; try again later",
            share(self.bytes) >> 20
        );
        Err(Refusal::new(StatusCode::TOO_MANY_REQUESTS, reason))
    }
}

fn share(quota: u64) -> u64 {
    MIN_SHARE_BYTES.max(quota / SHARES)
}

#[cfg(test)]
mod tests {
    use ddokit_testkit::{Database, Engine};

    use super::*;

    #[tokio::test]
    async fn all_may_write_the_quota_and_one_address_a_64th_of_it_or_4_mib() {
        let database = Database::new(Engine::Sqlite);
        let store = Store::open(&database.location).await.unwrap();
        let admits = async |quota: &Quota, address: [u8; 4], bytes: u64| {
            quota
                .admit(&store, Caller(address.into()), bytes)
                .await
                .is_ok()
        };
        for (bytes, share) in [(1 << 30, 16 << 20), (8 << 20, 4 << 20)] {
            let quota = Quota::new(bytes);
            assert!(admits(&quota, [127, 0, 0, 1], bytes).await);
            assert!(!admits(&quota, [127, 0, 0, 1], bytes + 1).await);
            assert!(admits(&quota, [192, 0, 2, 1], share).await);
            assert!(!admits(&quota, [192, 0, 2, 1], 1).await);
            assert!(admits(&quota, [192, 0, 2, 2], 1).await);
        }
    }
}
