//! How many bytes each caller may have stored in a period, so that it takes many to fill a limit.

use std::{num::NonZeroU32, time::Duration};

use governor::DefaultKeyedRateLimiter;

use crate::caller::Caller;

const UNIT_BYTES: u64 = 256;
const MAX_REMEMBERED_CALLERS: usize = 100_000;

pub(crate) struct Shares(Option<DefaultKeyedRateLimiter<Caller>>);

impl Shares {
    /// A caller may take all of its share at once.
    pub(crate) fn new(bytes: u64, period: Duration) -> Self {
        let units = NonZeroU32::new(u32::try_from(bytes / UNIT_BYTES).unwrap_or(u32::MAX));
        let rate = units.and_then(|units| {
            Some(governor::Quota::with_period(period / units.get())?.allow_burst(units))
        });
        Self(rate.map(DefaultKeyedRateLimiter::keyed))
    }

    /// `false` if the caller has too little left. Callers on this machine may be a proxy's, so they
    /// have no share of their own.
    pub(crate) fn take(&self, caller: Caller, bytes: u64) -> bool {
        let units = NonZeroU32::new(bytes.div_ceil(UNIT_BYTES) as u32).unwrap_or(NonZeroU32::MIN);
        let Some(shares) = self.0.as_ref().filter(|_| !caller.0.is_loopback()) else {
            return true;
        };
        if shares.len() > MAX_REMEMBERED_CALLERS {
            shares.retain_recent();
        }
        matches!(shares.check_key_n(&caller, units), Ok(Ok(())))
    }
}
