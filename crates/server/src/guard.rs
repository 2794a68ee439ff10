//! What surrounds every request: a rate limit, a time limit, a count and a log line.

use std::{
    num::NonZeroU32,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::{Duration, Instant},
};

use axum::{
    extract::{MatchedPath, Request, State},
    http::{HeaderValue, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use governor::{DefaultKeyedRateLimiter, Quota};

use crate::{App, caller::Caller, connections::Client, explorer, refusal::Refusal};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const DEFAULT_RATE: u32 = 100;
const BURST_SECONDS: NonZeroU32 = NonZeroU32::new(10).expect("10 is not 0");
const SWEEP_EVERY: u32 = 4096;

pub(crate) struct Limiter {
    buckets: Option<DefaultKeyedRateLimiter<Caller>>,
    /// Behind a proxy on this machine, every client comes from the loopback address. So that
    /// address is limited only if the operator has set a rate.
    exempts_loopback: bool,
    checks: AtomicU32,
}

impl Limiter {
    pub(crate) fn new(rate: Option<u32>) -> Self {
        let quota = NonZeroU32::new(rate.unwrap_or(DEFAULT_RATE))
            .map(|rate| Quota::per_second(rate).allow_burst(rate.saturating_mul(BURST_SECONDS)));
        Self {
            buckets: quota.map(DefaultKeyedRateLimiter::keyed),
            exempts_loopback: rate.is_none(),
            checks: AtomicU32::new(0),
        }
    }

    fn admits(&self, caller: Caller) -> bool {
        let Some(buckets) = self
            .buckets
            .as_ref()
            .filter(|_| !(self.exempts_loopback && caller.0.is_loopback()))
        else {
            return true;
        };
        if self
            .checks
            .fetch_add(1, Ordering::Relaxed)
            .is_multiple_of(SWEEP_EVERY)
        {
            buckets.retain_recent();
        }
        buckets.check_key(&caller).is_ok()
    }
}

pub(crate) async fn around(State(app): State<App>, mut request: Request, next: Next) -> Response {
    let start = Instant::now();
    // The route's pattern is logged, because the path and query are a stranger's text, and may hold
    // a signature or parameters.
    let methods = ["GET", "HEAD", "POST", "PUT", "DELETE"];
    let method = methods
        .into_iter()
        .find(|known| request.method() == *known)
        .unwrap_or("other");
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    let peer = request
        .extensions()
        .get::<Arc<Client>>()
        .map(|client| client.address);
    let caller = peer.map(|peer| Caller::behind(&app.trusted_proxies, peer, request.headers()));
    if let Some(caller) = caller {
        request.extensions_mut().insert(caller);
    }
    let mut response = if caller.is_none_or(|caller| app.limiter.admits(caller)) {
        let uri = request.uri().clone();
        let late = |_| {
            let reason = "the request took more than 60 seconds";
            explorer::refuse(&uri, Refusal::new(StatusCode::REQUEST_TIMEOUT, reason))
        };
        tokio::time::timeout(REQUEST_TIMEOUT, next.run(request))
            .await
            .unwrap_or_else(late)
    } else {
        let message = format!(
            "too many requests from this address; the limit is {} a second",
            app.rate_limit.unwrap_or(DEFAULT_RATE)
        );
        let refusal = explorer::refuse(
            request.uri(),
            Refusal::new(StatusCode::TOO_MANY_REQUESTS, message),
        );
        ([(header::RETRY_AFTER, "1")], refusal).into_response()
    };
    response.headers_mut().insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );

    let status = response.status().as_u16();
    let elapsed = start.elapsed();
    app.metrics.observe(route, status, elapsed);
    let ms = elapsed.as_millis() as u64;
    match caller.filter(|_| app.logs_requests) {
        Some(Caller(from)) => tracing::info!(%from, method, route, status, ms, "request"),
        None => tracing::debug!(method, route, status, ms, "request"),
    }
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_gets_a_burst_of_1000_and_then_100_a_second_but_loopback_any_number() {
        let limiter = Limiter::new(None);
        let admitted = |address: [u8; 4]| {
            let admits = |_: &u32| limiter.admits(Caller(address.into()));
            (0..5000).take_while(admits).count()
        };
        let start = Instant::now();
        let count = admitted([192, 0, 2, 1]);
        let refilled = start.elapsed().as_millis() as usize / 10 + 1;
        assert!((1000..=1000 + refilled).contains(&count), "{count}");
        assert_eq!(admitted([127, 0, 0, 1]), 5000);
    }
}
