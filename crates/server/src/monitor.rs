//! `/health`, `/ready` and `/metrics`.

use std::time::Duration;

use axum::{
    Json,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
};
use ddokit_ddo::cache::Health;
use ddokit_indexer::report;
use ddokit_store::cache::Cursor;
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::{ConstGauge, Gauge},
        histogram::Histogram,
    },
    registry::Registry,
};
use serde::Serialize;
use tokio::time::timeout;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    App,
    openapi::{Routes, Unavailable},
    refusal::Refusal,
};

const MAX_READY_LAG: u64 = 64;
/// Well within the 10 seconds that Prometheus waits by default.
const METRICS_TIMEOUT: Duration = Duration::from_secs(6);
const NO_WRITES: &str =
    "the database takes no writes, as on a full disk; the server's log has the cause";
const NO_SEARCH: &str = "the search index cannot be updated; the server's log has the cause";

#[derive(Serialize, ToSchema)]
struct Ready {
    ready: bool,
}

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
        .routes(routes!(ready))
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
    // Which chain a node serves is not known until it answers, so the stored ones stand in.
    let followed = app.indexed_chains();
    let mut listed = followed.clone();
    if !app.missing_nodes.is_empty() {
        listed.extend(app.store.chain_ids().await?);
    }
    let mut health = report::health(&app.store, Some(&listed)).await?;
    for (_, chain) in health
        .chains
        .iter_mut()
        .filter(|(id, _)| !followed.contains(id))
    {
        chain.error = app.missing_nodes.first().cloned();
    }
    for error in &app.missing_nodes {
        health.add_error(error.clone());
    }
    if !app.store.takes_writes() {
        health.add_error(NO_WRITES.to_owned());
    }
    if app.store.has_search_failed() {
        health.add_error(NO_SEARCH.to_owned());
    }
    Ok(Json(health))
}

/// Whether this server should get requests
///
/// It should once its database takes writes, its search index is built, and it has caught up with
/// each chain. A node that goes down later changes nothing, since the cache still serves.
#[utoipa::path(
    get,
    path = "/ready",
    responses((status = 200, description = "It should", body = Ready), Unavailable),
)]
async fn ready(State(app): State<App>) -> Result<Json<Ready>, Refusal> {
    let not_ready = |reason: &str| Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, reason));
    let cursors = app.store.cursors().await?;
    if !app.store.takes_writes() {
        return not_ready(NO_WRITES);
    }
    if app.store.has_search_failed() {
        return not_ready(NO_SEARCH);
    }
    if !app.store.is_searchable() {
        return not_ready("the search index is being built");
    }
    if let Some(error) = app.missing_nodes.first().filter(|_| cursors.is_empty()) {
        return not_ready(error);
    }
    for chain_id in app.indexed_chains() {
        let cursor = cursors
            .iter()
            .find(|cursor| cursor.chain_id == chain_id && cursor.checked_at > 0);
        let has_caught_up = |cursor: &Cursor| {
            cursor.held_until > 0
                || (cursor.next_block > cursor.start_block && cursor.lag() <= MAX_READY_LAG)
        };
        if !cursor.is_some_and(has_caught_up) {
            return not_ready(&format!(
                "chain {chain_id} is not indexed up to its head yet"
            ));
        }
    }
    Ok(Json(Ready { ready: true }))
}

/// Prometheus metrics
#[utoipa::path(
    get,
    path = "/metrics",
    responses((status = 200, description = "OpenMetrics text")),
)]
async fn metrics(State(app): State<App>) -> impl IntoResponse {
    let [head, lag, trouble, documents] = [(); 4].map(|()| Family::<Labels, Gauge>::default());
    let rpc = Family::<Labels, Counter>::default();
    let on = |chain_id: u64| vec![("chain", chain_id.to_string())];
    let is_unreached = |cursor: &Cursor| {
        !app.missing_nodes.is_empty() && !app.indexed_chains().contains(&cursor.chain_id)
    };
    // The metrics are needed most while the database fails.
    let cursors = timeout(METRICS_TIMEOUT, app.store.cursors()).await;
    let cursors = cursors.ok().and_then(Result::ok);
    let is_up = cursors.is_some();
    let is_writable = is_up && app.store.takes_writes();
    let usage = if is_up {
        app.store.anonymous_usage().await.ok()
    } else {
        None
    };
    for cursor in cursors.unwrap_or_default() {
        let labels = on(cursor.chain_id);
        head.get_or_create(&labels).set(cursor.head as i64);
        lag.get_or_create(&labels).set(cursor.lag() as i64);
        trouble.get_or_create(&labels).set(
            (report::trouble(&cursor).is_some() || !is_writable || is_unreached(&cursor)).into(),
        );
        for (status, count) in app
            .store
            .status_counts(cursor.chain_id)
            .await
            .unwrap_or_default()
        {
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
    for (name, help, value) in [
        (
            "database_up",
            "1 while the database answers",
            Some(is_up.into()),
        ),
        (
            "database_writable",
            "1 unless a write has failed in the last 10 seconds",
            Some(is_writable.into()),
        ),
        (
            "missing_nodes",
            "Chains whose node has not answered since the start",
            Some(app.missing_nodes.len() as u64),
        ),
        (
            "anonymous_bytes",
            "The room that counts against the quota",
            usage,
        ),
        ("anonymous_quota_bytes", "That quota", Some(app.write_quota)),
    ] {
        if let Some(value) = value {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
    }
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
    (
        [(
            header::CONTENT_TYPE,
            "application/openmetrics-text; version=1.0.0; charset=utf-8",
        )],
        text,
    )
}
