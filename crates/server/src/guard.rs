//! What surrounds every request: a rate limit, a time limit, a count and a log line.

use std::{
    net::{IpAddr, Ipv6Addr},
    num::NonZeroU32,
    sync::atomic::{AtomicU32, Ordering},
    time::{Duration, Instant},
};

use axum::{
    extract::{MatchedPath, Request, State},
    http::{HeaderValue, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use governor::{DefaultKeyedRateLimiter, Quota};

use crate::{App, connections::Peer, explorer, refusal::Refusal};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const DEFAULT_RATE: u32 = 100;
const BURST_SECONDS: NonZeroU32 = NonZeroU32::new(10).expect("10 is not 0");
const SWEEP_EVERY: u32 = 4096;

pub(crate) struct Limiter {
    buckets: Option<DefaultKeyedRateLimiter<IpAddr>>,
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

    fn admits(&self, peer: IpAddr) -> bool {
        let peer = peer.to_canonical();
        let Some(buckets) = self
            .buckets
            .as_ref()
            .filter(|_| !(self.exempts_loopback && peer.is_loopback()))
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
        // One subscriber has a whole /64.
        let key = if let IpAddr::V6(ip) = peer {
            Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into()
        } else {
            peer
        };
        buckets.check_key(&key).is_ok()
    }
}

pub(crate) async fn around(State(app): State<App>, request: Request, next: Next) -> Response {
    let start = Instant::now();
    let method = request.method().clone();
    // The route's pattern is logged, because the path and query are a stranger's text.
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    let mut response = if request
        .extensions()
        .get()
        .is_none_or(|Peer(peer)| app.limiter.admits(peer.ip()))
    {
        let late = |_| {
            Refusal::new(
                StatusCode::REQUEST_TIMEOUT,
                "the request took more than 60 seconds",
            )
            .into_response()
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
    tracing::debug!(%method, route, status, ms = elapsed.as_millis() as u64, "request");
    response
}
