//! `/health` and `/metrics`.

use std::time::Duration;

use axum::{Json, extract::State, http::header, response::IntoResponse};
use ddokit_ddo::cache::Health;
use ddokit_indexer::report;
use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, gauge::Gauge, histogram::Histogram},
    registry::Registry,
};
use utoipa_axum::routes;

use crate::{
    App,
    openapi::{Routes, Unavailable},
    refusal::Refusal,
};

type Labels = Vec<(&'static str, String)>;

pub(crate) struct Metrics {
    requests: Family<Labels, Counter>,
    durations: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            requests: Family::default(),
            durations: Histogram::new([0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0]),
        }
    }
}

impl Metrics {
    pub(crate) fn observe(&self, route: &str, status: u16, elapsed: Duration) {
        self.requests
            .get_or_create(&vec![
                ("route", route.to_owned()),
                ("status", status.to_string()),
            ])
            .inc();
        self.durations.observe(elapsed.as_secs_f64());
    }
}

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(health))
        .routes(routes!(metrics))
}

/// Each chain's lag
///
/// The status is 200 as long as the database answers. A cache that lags still serves, so a load
/// balancer should keep it.
#[utoipa::path(
    get,
    path = "/health",
    responses((status = 200, description = "The database answers", body = Health), Unavailable),
)]
async fn health(State(app): State<App>) -> Result<Json<Health>, Refusal> {
    Ok(Json(
        report::health(&app.store, Some(&app.indexed_chains())).await?,
    ))
}

/// Prometheus metrics
#[utoipa::path(
    get,
    path = "/metrics",
    responses((status = 200, description = "OpenMetrics text")),
)]
async fn metrics(State(app): State<App>) -> Result<impl IntoResponse, Refusal> {
    let [head, lag, trouble, documents] = [(); 4].map(|()| Family::<Labels, Gauge>::default());
    let rpc = Family::<Labels, Counter>::default();
    let on = |chain_id: u64| vec![("chain", chain_id.to_string())];
    for cursor in app.store.cursors().await? {
        let labels = on(cursor.chain_id);
        head.get_or_create(&labels).set(cursor.head as i64);
        lag.get_or_create(&labels).set(cursor.lag() as i64);
        trouble
            .get_or_create(&labels)
            .set(report::trouble(&cursor).is_some().into());
        for (status, count) in app.store.status_counts(cursor.chain_id).await? {
            documents
                .get_or_create(
                    &[
                        on(cursor.chain_id),
                        vec![("status", status.name().to_owned())],
                    ]
                    .concat(),
                )
                .set(count as i64);
        }
    }
    for chain_id in app.chain_ids() {
        rpc.get_or_create(&on(chain_id)).inc_by(
            app.chains()
                .find(|chain| chain.id() == chain_id)
                .map_or(0, |chain| chain.requests()),
        );
    }

    let mut registry = Registry::with_prefix("ddokit");
    registry.register("chain_head_block", "The node's newest block", head);
    registry.register("chain_lag_blocks", "Blocks that are not indexed yet", lag);
    registry.register(
        "chain_trouble",
        "1 while something keeps the indexer from going on",
        trouble,
    );
    registry.register(
        "documents",
        "Documents written on chain, by verdict",
        documents,
    );
    registry.register(
        "rpc_requests",
        "Requests that this process sent to the node",
        rpc,
    );
    registry.register(
        "http_requests",
        "Requests that this process answered",
        app.metrics.requests.clone(),
    );
    registry.register(
        "http_request_seconds",
        "Time to the start of a reply",
        app.metrics.durations.clone(),
    );
    let mut text = String::new();
    encode(&mut text, &registry).expect("writing to memory cannot fail");
    Ok((
        [(
            header::CONTENT_TYPE,
            "application/openmetrics-text; version=1.0.0; charset=utf-8",
        )],
        text,
    ))
}
