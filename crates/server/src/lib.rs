//! The ddokit HTTP server: a provider, a metadata cache with its indexers, a DID resolver, and a
//! home for OEP-7 documents, `did:oyd` and `did:ockam`.
//!
//! ```no_run
//! # use ddokit_chain::{Factory, Wallet};
//! # type Error = Box<dyn std::error::Error>;
//! # async fn example(factory: Factory, wallet: Wallet) -> Result<(), Error> {
//! use ddokit_server::{Config, Server};
//!
//! let store = ddokit_store::Store::open("ddokit.db").await?;
//! let server = Server::prepare(Config::new(store, wallet, vec![factory])).await?;
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:8030").await?;
//! server.run(listener, std::future::pending()).await;
//! # Ok(()) }
//! ```

pub mod backup;
mod cache;
mod caller;
mod config;
mod connections;
mod explorer;
mod guard;
mod hosting;
mod identifiers;
mod log_budget;
mod monitor;
mod ockam;
mod openapi;
mod oyd;
mod provider;
mod quota;
mod refusal;
mod reply;
mod request;
mod shares;
mod turns;
mod uploads;

use std::{borrow::Cow, ops::Deref, sync::Arc};

use alloy_primitives::B256;
use axum::{
    Router,
    extract::DefaultBodyLimit,
    http::{StatusCode, Uri},
    middleware::{from_fn, from_fn_with_state},
};
use ddokit_client::{
    Did, Opener, Resolver,
    ockam::Registry,
    oyd::{Oyd, Repository},
};
use ddokit_ddo::{AssetId, cache::CachedAsset};
use ddokit_indexer::{Indexer, Purgatory, Rules, refold_unfollowed, report};
use futures_util::FutureExt;
use tokio::{
    net::TcpListener,
    sync::{Semaphore, watch},
    task::JoinSet,
};
use tower_http::cors::CorsLayer;

pub use ddokit_indexer::PurgatorySources;

pub use crate::{caller::TrustedProxy, config::Config, uploads::Storage};
use crate::{
    openapi::{Routes, tagged},
    refusal::Refusal,
};

// A document of the largest size as hex, and the request around it.
const MAX_BODY_BYTES: usize = 2 * ddokit_ddo::json::MAX_DOCUMENT_BYTES + (64 << 10);
const LARGE_PAGES_AT_ONCE: usize = 2;

/// A server that has all that it needs but a socket.
pub struct Server {
    app: App,
    purgatory: Purgatory,
    /// False if a list could not be read, so that its last good copy is in use.
    purgatory_is_fresh: bool,
}

/// A server cannot start with these settings.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(String);

impl From<ddokit_store::Error> for StartError {
    fn from(error: ddokit_store::Error) -> Self {
        Self(error.to_string())
    }
}

type App = Arc<Shared>;

/// What every route can reach.
struct Shared {
    config: Config,
    opener: Opener,
    resolver: Resolver,
    oyd: Oyd,
    repository: Repository,
    registry: Registry,
    /// The reply to `GET /`.
    about: axum::body::Bytes,
    upstream: provider::Upstream,
    uploads: Option<Arc<uploads::Uploads>>,
    probes: provider::Probes,
    failures: provider::Failures,
    quota: quota::Quota,
    session_shares: shares::Shares,
    /// For the pages that are read whole.
    large_pages: Semaphore,
    /// For the requests that keep an asset while they wait for something else.
    large_assets: turns::Turns,
    comparisons: turns::Turns,
    limiter: guard::Limiter,
    metrics: monitor::Metrics,
}

impl Deref for Shared {
    type Target = Config;

    fn deref(&self) -> &Config {
        &self.config
    }
}

impl Shared {
    /// Fails if the quota has no room for this body as a log's record or a credential.
    async fn admit_record(
        &self,
        caller: caller::Caller,
        body: &request::Body,
    ) -> Result<(), Refusal> {
        let bytes = body.0.len() as u64 + ddokit_store::RECORD_OVERHEAD_BYTES;
        self.quota.admit(&self.store, caller, bytes).await
    }

    /// The cache's copy of an asset, for a request that keeps it while it waits for something else.
    async fn cached_asset(&self, id: AssetId) -> Result<Option<CachedAsset>, ddokit_store::Error> {
        self.cached_row(id.0).await
    }

    /// The same for any generation, by its [`report::row_id`].
    async fn cached_row(&self, row_id: B256) -> Result<Option<CachedAsset>, ddokit_store::Error> {
        let size = |reply: &Option<String>| {
            let reply = reply.as_deref().unwrap_or_default();
            ddokit_did::json::parsed_size(reply.as_bytes())
        };
        let reply = self.large_assets.read(|| self.store.reply(row_id), size);
        reply.await?.as_deref().map(report::parse_reply).transpose()
    }

    /// One page compares versions at a time, since an old one may be of any size.
    async fn wait_to_compare(&self, versions: usize) {
        if versions > 1 {
            self.comparisons.wait(turns::MAX_BYTES).await;
        }
    }

    /// The resolver for a route that anyone may call. Of the encrypted versions of `did`, it opens
    /// only those that `decrypt` would open for anyone, and the one that the cache serves.
    async fn public_resolver(&self, did: Option<&Did>) -> Cow<'_, Resolver> {
        if self.decrypters.is_empty() && self.publishers.is_empty() {
            return Cow::Borrowed(&self.resolver);
        }
        let cached = match did.and_then(|did| AssetId::try_from(did).ok()) {
            Some(id) => self.cached_asset(id).await.ok().flatten(),
            None => None,
        };
        let served = cached
            .and_then(CachedAsset::into_asset)
            .map(|asset| asset.event.tx);
        let only = (!self.decrypters.is_empty()).then(|| Vec::from_iter(served));
        let opener = self
            .opener
            .clone()
            .withholding(self.publishers.clone(), only);
        Cow::Owned(self.resolver.clone().opener(opener))
    }
}

impl Server {
    /// Reads the purgatory lists, so that nothing is served unflagged.
    pub async fn prepare(config: Config) -> Result<Self, StartError> {
        config.store.check_encoding().await?;
        let uploads = uploads::Uploads::new(&config).map(Arc::new);
        let upstream = provider::Upstream::new(&config, uploads.clone()).map_err(StartError)?;
        let (purgatory, purgatory_is_fresh) = config
            .purgatory
            .load(&config.store)
            .await
            .map_err(StartError)?;
        let large_assets = turns::Turns::default();
        let opener = Opener::new(config.hosts)
            .within(Arc::new(large_assets.clone()))
            .provider(config.wallet.clone())
            .former_keys(&config.former_wallets);
        let logs = Arc::new(log_budget::Budgeted::new(config.store.clone()));
        let oyd = Oyd::new()
            .public_store(logs.clone())
            .hosts(config.hosts)
            .only(&config.locations)
            .within_memory(log_budget::MAX_REMOTE_BYTES);
        let resolver = Resolver::new()
            .opener(opener.clone())
            .store(logs.clone())
            .method(oyd.clone());
        let resolver = config
            .factories
            .iter()
            .cloned()
            .fold(resolver, Resolver::factory);
        let resolver = config
            .registries
            .iter()
            .cloned()
            .fold(resolver, Resolver::registry);
        let resolver = config.v3.iter().cloned().fold(resolver, Resolver::v3);
        let shared = Shared {
            opener,
            resolver,
            oyd,
            repository: Repository::new(logs.clone()),
            registry: Registry::new(logs),
            about: provider::about(&config),
            upstream,
            uploads,
            probes: provider::Probes::default(),
            failures: provider::Failures::default(),
            quota: quota::Quota::new(config.write_quota),
            session_shares: oyd::session_shares(),
            large_pages: Semaphore::new(LARGE_PAGES_AT_ONCE),
            large_assets,
            comparisons: turns::Turns::default(),
            limiter: guard::Limiter::new(config.rate_limit),
            metrics: monitor::Metrics::default(),
            config,
        };
        // Last, so that a start that fails has changed nothing.
        shared.store.migrate().await?;
        if shared.reindex {
            reindex(&shared).await?;
        }
        if shared.refold {
            shared.store.request_refold().await?;
        }
        Ok(Self {
            app: Arc::new(shared),
            purgatory,
            purgatory_is_fresh,
        })
    }

    /// Serves and indexes until `shutdown` completes, then gives the requests that are under way 10
    /// seconds.
    pub async fn run(self, listener: TcpListener, shutdown: impl Future<Output = ()>) {
        let Self {
            app,
            purgatory,
            purgatory_is_fresh,
        } = self;
        let mut background = JoinSet::new();
        background.spawn(app.store.clone().keep_searchable().map(drop));
        background.spawn(app.store.clone().keep_probing().map(drop));
        background.spawn(uploads::keep_sweeping(app.clone()));
        if app.index {
            let (lists, purgatory) = watch::channel(Arc::new(purgatory));
            let mut rules = Rules::new(app.opener.clone());
            rules.publishers = app.publishers.clone();
            rules.validators = app.validators.clone();
            for chain_id in app.indexed_chains() {
                background.spawn(
                    Indexer::new(
                        app.store.clone(),
                        app.contracts_on(chain_id),
                        rules.clone(),
                        purgatory.clone(),
                    )
                    .poll_every(app.poll)
                    .run(),
                );
            }
            background.spawn(refold_unfollowed(
                app.store.clone(),
                app.indexed_chains(),
                app.opener.clone(),
            ));
            let app = app.clone();
            background.spawn(async move {
                app.purgatory
                    .keep_fresh(&app.store, &lists, purgatory_is_fresh)
                    .await
            });
        }
        connections::serve(listener, router(app), async {
            shutdown.await;
            // First, so that another server can take the chains over while this one drains.
            background.shutdown().await;
        })
        .await;
    }
}

/// Has the chains that this server indexes read anew, and any whose cursor is damaged.
async fn reindex(config: &Config) -> Result<(), StartError> {
    let store = &config.store;
    for chain in config.followed_chains() {
        ddokit_indexer::reindex(store, chain)
            .await
            .map_err(StartError)?;
    }
    for chain_id in store.chain_ids().await? {
        if let Err(ddokit_store::Error::Damaged { .. }) = store.cursor(chain_id).await {
            store.reindex_chain(chain_id, 0).await?;
        }
    }
    Ok(())
}

fn routes() -> Routes {
    Routes::new()
        .merge(tagged(
            "provider",
            provider::routes().layer(from_fn(turns::around)),
        ))
        .merge(tagged("uploads", uploads::routes()))
        .merge(tagged("cache", cache::routes()))
        .merge(tagged("hosting", hosting::routes()))
        .merge(tagged(
            "resolution",
            identifiers::routes().layer(from_fn(turns::around)),
        ))
        .merge(tagged("did:oyd", oyd::routes()))
        .merge(tagged(
            "did:ockam",
            ockam::routes().layer(from_fn(turns::around)),
        ))
        .merge(tagged(
            "explorer",
            explorer::routes().layer(from_fn(turns::around)),
        ))
        .merge(tagged(
            "operation",
            monitor::routes().merge(openapi::routes()),
        ))
}

fn router(app: App) -> Router {
    // OwnYourData's tools append to a location as it was typed, which may be with a final slash.
    let after_a_slash = Router::from(oyd::routes());
    Router::from(routes())
        .nest("//", after_a_slash)
        .fallback(async |uri: Uri| {
            let reason = match explorer::is_for_a_page(&uri) {
                true => "there is no such page",
                false => "there is no such route; GET /openapi.json lists them",
            };
            explorer::refuse(&uri, Refusal::new(StatusCode::NOT_FOUND, reason))
        })
        .method_not_allowed_fallback(async |uri: Uri| {
            let reason = "this route takes another method";
            explorer::refuse(&uri, Refusal::new(StatusCode::METHOD_NOT_ALLOWED, reason))
        })
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(from_fn_with_state(app.clone(), guard::around))
        // No route relies on cookies, so any page may call any route.
        .layer(
            CorsLayer::very_permissive()
                .allow_credentials(false)
                .expose_headers(tower_http::cors::Any),
        )
        .with_state(app)
}
