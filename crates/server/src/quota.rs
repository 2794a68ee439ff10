//! How much room the writes may take that anyone can make for free: logs, claims and new nonces.

use std::{num::NonZeroU32, time::Duration};

use axum::http::StatusCode;
use ddokit_store::Store;
use governor::DefaultKeyedRateLimiter;

use crate::{caller::Caller, refusal::Refusal};

/// One caller may take this part of the quota in a day, so that it takes many to fill it.
const SHARES: u64 = 64;
/// The largest request must fit.
const MIN_SHARE_BYTES: u64 = 4 << 20;
const UNIT_BYTES: u64 = 256;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const MAX_REMEMBERED_CALLERS: usize = 100_000;

pub(crate) struct Quota {
    bytes: u64,
    shares: Option<DefaultKeyedRateLimiter<Caller>>,
}

impl Quota {
    pub(crate) fn new(bytes: u64) -> Self {
        let units = NonZeroU32::new(u32::try_from(share(bytes) / UNIT_BYTES).unwrap_or(u32::MAX));
        let rate = units.and_then(|units| {
            Some(governor::Quota::with_period(DAY / units.get())?.allow_burst(units))
        });
        Self {
            bytes,
            shares: rate.map(DefaultKeyedRateLimiter::keyed),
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

    /// Callers on this machine may be a proxy's, so they have no share of their own.
    pub(crate) fn take_share(&self, caller: Caller, bytes: u64) -> Result<(), Refusal> {
        let units = NonZeroU32::new(bytes.div_ceil(UNIT_BYTES) as u32).unwrap_or(NonZeroU32::MIN);
        let Some(shares) = self.shares.as_ref().filter(|_| !caller.0.is_loopback()) else {
            return Ok(());
        };
        if shares.len() > MAX_REMEMBERED_CALLERS {
            shares.retain_recent();
        }
        if let Ok(Ok(())) = shares.check_key_n(&caller, units) {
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
