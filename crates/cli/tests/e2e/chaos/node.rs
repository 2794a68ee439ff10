//! A node that errs, lags, caps its replies and goes mute.

use alloy_primitives::U64;
use ddokit_testkit::{Fault, span};
use fastrand::Rng;
use serde_json::{Value, json};

/// The most logs in one of its replies.
pub(super) const MAX_LOGS: usize = 200;

pub(super) fn faults(seed: u64) -> impl FnMut(&Value) -> Fault + Send {
    let mut rng = Rng::with_seed(seed);
    let mut newest = 0;
    let mut highest = 0;
    // For how many more requests the node gives no logs at all.
    let mut mute_for = 0;
    move |request| {
        mute_for = if rng.u16(..400) == 0 {
            150
        } else {
            mute_for.max(1) - 1
        };
        if mute_for > 0 {
            return Fault::Result(json!([])).on_logs(request);
        }
        let with = |params: Value| {
            Fault::Replace(
                json!({"jsonrpc": "2.0", "id": 1, "method": request["method"], "params": params}),
            )
        };
        newest = span(request).map_or(newest, |span| *span.end());
        highest = newest.max(highest);
        let may_lag = newest + 32 > highest;
        match (rng.u8(..100), span(request)) {
            (0..3, _) => Fault::Error(429, -32005, "project ID request rate exceeded".into()),
            (3..6, _) => Fault::error(-32603, "internal error"),
            (6..9, _) => Fault::Drop,
            (9..11, _) => Fault::Html,
            // A node that is three blocks behind, and does not say so.
            (11..40, Some(span)) if may_lag && span.end() - span.start() < 3 => {
                Fault::Result(json!([]))
            }
            (11..40, Some(span)) if may_lag && span.end() - span.start() < 12 => {
                let mut filter = request["params"][0].clone();
                filter["toBlock"] = json!(U64::from(span.end() - 3));
                with(json!([filter]))
            }
            (11..20, None) if request["params"][0] == "latest" => {
                with(json!([U64::from(newest.saturating_sub(3)), false]))
            }
            (_, Some(span)) if span.end() - span.start() >= 12 => {
                Fault::cap(request, 12, "the query is not to our liking")
            }
            _ => Fault::MaxLogs(MAX_LOGS).on_logs(request),
        }
    }
}
