//! The ddokit HTTP server: an Ocean provider.
//!
//! ```no_run
//! # async fn example(factory: ddokit_chain::Factory, wallet: ddokit_chain::Wallet) -> Result<(), Box<dyn std::error::Error>> {
//! let store = ddokit_store::Store::open("ddokit.db").await?;
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:8030").await?;
//! let config = ddokit_server::Config::new(store, wallet, vec![factory]);
//! ddokit_server::serve(listener, config, std::future::pending()).await?;
//! # Ok(()) }
//! ```

mod hosting;
mod provider;
mod refusal;
mod request;

use std::{io, sync::Arc, time::Duration};

use alloy_primitives::Address;
use axum::{Json, Router, extract::DefaultBodyLimit, http::StatusCode, routing::get};
use ddokit_chain::{Factory, Registry, Wallet};
use ddokit_client::Hosts;
use ddokit_store::Store;
use serde_json::json;
use tokio::net::TcpListener;
use tower_http::{cors::CorsLayer, timeout::TimeoutLayer};

use crate::refusal::Refusal;

// A document of the largest size as hex, and the request around it.
const MAX_BODY_BYTES: usize = 2 * ddokit_ddo::json::MAX_DOCUMENT_BYTES + (64 << 10);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);

/// What a server serves.
#[non_exhaustive]
pub struct Config {
    /// Its database.
    pub store: Store,
    /// The key that documents and files are encrypted to. Whatever it encrypted is lost with it.
    pub wallet: Wallet,
    /// The factories whose NFTs it serves.
    pub factories: Vec<Factory>,
    /// The registries whose OEP-7 documents it hosts. None by default.
    pub registries: Vec<Registry>,
    /// Who may have documents decrypted. Empty, the default, admits anyone.
    pub decrypters: Vec<Address>,
    /// The hosts that strangers' URLs may lead to. Only public ones by default.
    pub hosts: Hosts,
}

impl Config {
    /// A configuration with the defaults.
    pub fn new(store: Store, wallet: Wallet, factories: Vec<Factory>) -> Self {
        Self { store, wallet, factories, registries: Vec::new(), decrypters: Vec::new(), hosts: Hosts::Public }
    }
}

type App = Arc<Config>;

/// Serves until `shutdown` completes, then finishes the requests that are under way.
pub async fn serve(
    listener: TcpListener,
    config: Config,
    shutdown: impl Future<Output = ()> + Send + 'static,
) -> io::Result<()> {
    let router = Router::new()
        .merge(provider::routes())
        .merge(hosting::routes())
        .route("/health", get(async || Json(json!({"status": "ok"}))))
        .fallback(async || Refusal::new(StatusCode::NOT_FOUND, "there is no such route; GET / lists them"))
        .method_not_allowed_fallback(async || {
            Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "this route takes another method")
        })
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, REQUEST_TIMEOUT))
        // No route relies on cookies, so any page may call any route.
        .layer(CorsLayer::very_permissive().allow_credentials(false))
        .with_state(Arc::new(config));
    axum::serve(listener, router).with_graceful_shutdown(shutdown).await
}
