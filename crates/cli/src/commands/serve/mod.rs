//! `serve`.

mod chains;

use std::{path::PathBuf, pin::pin, time::Duration};

use alloy_primitives::Address;
use clap::Args;
use ddokit_client::{Hosts, Wallet};
use ddokit_ddo::parse_address;
use ddokit_server::{Config, Server, Storage, TrustedProxy};
use ddokit_store::Store;
use eyre::WrapErr;
use serde_json::json;
use tokio::{net::TcpListener, sync::oneshot};

use self::chains::Chains;
use crate::{context::Context, failure::bad_input, keys};

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    listen: Listen,
    /// Let publishers' URLs lead to private and loopback addresses
    #[arg(long)]
    allow_private_hosts: bool,
    /// Decrypt documents only for this address; may be repeated [default: for anyone]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address, value_delimiter = ',')]
    allow_decrypter: Vec<Address>,
    /// Index, decrypt and serve only this address's assets; may be repeated [default: anyone's]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address, value_delimiter = ',')]
    allow_publisher: Vec<Address>,
    /// Index only documents with the proof of this validator or another that is named
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address, value_delimiter = ',')]
    allow_validator: Vec<Address>,
    /// Follow a did:oyd only to this repository; may be repeated [default: to any public host]
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    allow_location: Vec<String>,
    /// A file or URL with a JSON array of {"did", "reason"} to flag
    #[arg(long, value_name = "SOURCE")]
    purgatory_assets: Option<String>,
    /// A file or URL with a JSON array of {"address", "reason"} whose assets to flag
    #[arg(long, value_name = "SOURCE")]
    purgatory_accounts: Option<String>,
    /// How often to read those lists again [default: 3600]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    purgatory_refresh: Option<Duration>,
    /// How often to ask each node for new blocks [default: 2, or 0.2 for one on this machine]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    poll_interval: Option<Duration>,
    /// A gateway for ipfs files; may be repeated, and they are tried in turn [default:
    /// https://ipfs.io]
    #[arg(
        long,
        value_name = "URL",
        env = "DDOKIT_IPFS_GATEWAY",
        hide_env_values = true,
        value_delimiter = ','
    )]
    ipfs_gateway: Vec<String>,
    /// A gateway for arweave files; may be repeated [default: https://arweave.net]
    #[arg(
        long,
        value_name = "URL",
        env = "DDOKIT_ARWEAVE_GATEWAY",
        hide_env_values = true,
        value_delimiter = ','
    )]
    arweave_gateway: Vec<String>,
    /// Serve an order's files only once it has this many blocks, its own included; 0 is read as 1
    #[arg(
        long,
        value_name = "N",
        default_value_t = 1,
        value_parser = clap::value_parser!(u64).range(..=ddokit_chain::MAX_CONFIRMATIONS)
    )]
    order_confirmations: u64,
    /// Never index; serve what other servers put in the database
    #[arg(long)]
    no_index: bool,
    /// Read the chains again from their start; the old assets are served until that is done
    #[arg(long, conflicts_with = "no_index")]
    reindex: bool,
    /// Derive the cached assets again from their kept events, which takes no node and loses nothing
    #[arg(long, conflicts_with = "no_index")]
    refold: bool,
    /// Requests a second from one address, 0 for any number [default: 100, and any number from this
    /// machine]
    #[arg(long, value_name = "REQUESTS")]
    rate_limit: Option<u32>,
    /// Believe X-Forwarded-For from this address or network; may be repeated
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',')]
    trusted_proxy: Vec<TrustedProxy>,
    /// The room that did:oyd logs and credentials, did:ockam claims and nonces may take
    /// [default: 1024]
    #[arg(long, value_name = "MIB")]
    write_quota: Option<u32>,
    /// Keep the files that publishers upload in this directory, or at s3://BUCKET/PREFIX
    #[arg(
        long,
        value_name = "PLACE",
        env = "DDOKIT_STORAGE",
        hide_env_values = true
    )]
    storage: Option<String>,
    /// The room that uploads may take [default: 10240]
    #[arg(long, value_name = "MIB")]
    storage_quota: Option<u32>,
    /// Remove an upload that no asset has come to use after this long [default: 86400]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    keep_unused_uploads: Option<Duration>,
    /// The storage, once it is open.
    #[arg(skip)]
    opened_storage: Option<Storage>,
    /// Log each request: its caller, method, route, status and time
    #[arg(long)]
    log_requests: bool,
    /// A keystore with a key that this provider had before, so that it still decrypts; may be
    /// repeated [env: DDOKIT_FORMER_PRIVATE_KEYS, with the keys themselves]
    #[arg(long, value_name = "FILE")]
    former_keystore: Vec<PathBuf>,
}

#[derive(Args)]
pub(super) struct Listen {
    /// Where the server listens; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8030")]
    listen: String,
}

pub(super) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .trim()
        .parse()
        .ok()
        .filter(|seconds| (0.01..=1e7).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("expected a number of seconds, such as 0.5")
}

impl Listen {
    /// The socket, and its URL.
    pub(super) async fn bind(&self) -> eyre::Result<(TcpListener, String)> {
        let advice = || {
            format!(
                "cannot listen on {}; choose another HOST:PORT with --listen",
                self.listen
            )
        };
        let listener = TcpListener::bind(self.listen.trim())
            .await
            .wrap_err_with(advice)?;
        let url = format!("http://{}", listener.local_addr()?);
        Ok((listener, url))
    }
}

impl Serve {
    pub(crate) async fn run(mut self, context: &Context) -> eyre::Result<()> {
        raise_open_file_limit();
        if let Some(place) = self.storage.as_deref().filter(|it| !it.trim().is_empty()) {
            let storage = Storage::open(place).await;
            let unusable = |error| bad_input(format!("--storage cannot be used: {error}"));
            self.opened_storage = Some(storage.map_err(unusable)?);
        }
        let stored = stored_chains(context.database()).await;
        context.stored_chains.get_or_init(|| stored);
        let mut chains = Chains::connect(context).await?;
        if let Some(reason) = chains.reasons().first().filter(|_| self.reindex) {
            eyre::bail!("--reindex needs the chain's node, so nothing was changed: {reason}");
        }
        let wallets = self.wallets(context, &chains).await?;
        let address = (!chains.is_empty()).then(|| wallets[0].address().to_string());
        // The database is migrated only once nothing else can fail.
        let (listener, url) = self.listen.bind().await?;
        let listener = listener.into_std()?;
        let store = Store::connect(context.database()).await?;

        let mut config = self.config(&store, &wallets, &chains);
        if self.ipfs_gateway.is_empty() && !chains.is_empty() {
            tracing::warn!(
                "ipfs files are fetched through {}, which may refuse programs; name one or more \
                 gateways with --ipfs-gateway",
                config.ipfs_gateway
            );
        }
        config.reindex = self.reindex;
        config.refold = self.refold;
        let mut server = Server::prepare(config).await.map_err(bad_input)?;
        let mut stop = pin!(stop_signal()?);
        let as_whom = address
            .as_ref()
            .map_or(String::new(), |address| format!(" as {address}"));
        context.output.result(
            &json!({"url": url, "providerAddress": address}),
            format_args!("serving at {url}{as_whom}; the explorer is at {url}/explorer"),
        )?;

        // When a node comes up, a server that has its chain takes the socket over.
        loop {
            let (end, ended) = oneshot::channel::<()>();
            let socket = TcpListener::from_std(listener.try_clone()?)?;
            let running = tokio::spawn(server.run(socket, async { drop(ended.await) }));
            server = tokio::select! {
                next = self.next_server(context, &store, &wallets, &mut chains) => next,
                () = &mut stop => {
                    drop((end, listener));
                    return Ok(running.await?);
                }
            };
        }
    }

    async fn next_server(
        &self,
        context: &Context,
        store: &Store,
        wallets: &[Wallet],
        chains: &mut Chains,
    ) -> Server {
        chains.changed(context).await;
        loop {
            match Server::prepare(self.config(store, wallets, chains)).await {
                Ok(server) => return server,
                Err(error) => tracing::error!("{error}"),
            }
            tokio::time::sleep(Duration::from_secs(5)).await;
        }
    }

    /// The provider's key, and then its former ones.
    async fn wallets(&self, context: &Context, chains: &Chains) -> eyre::Result<Vec<Wallet>> {
        if chains.is_empty() {
            tracing::info!(
                "no chain is set, so only did:oyd and did:ockam are served; give --rpc-url for \
                 did:op"
            );
            return Ok(vec![Wallet::random()]);
        }
        let mut wallets = vec![context.wallet().await?];
        wallets.extend(keys::former_from_environment()?);
        for path in &self.former_keystore {
            let wallet = keys::from_keystore(path, context.flags.password_file.as_deref());
            wallets.push(wallet.wrap_err("--former-keystore")?);
        }
        Ok(wallets)
    }

    fn config(&self, store: &Store, wallets: &[Wallet], chains: &Chains) -> Config {
        let mut config = Config::new(store.clone(), wallets[0].clone(), Vec::new());
        config.former_wallets = wallets[1..].to_vec();
        config.missing_nodes = chains.reasons();
        for contracts in chains.connected.iter().cloned() {
            config.factories.extend(contracts.factory);
            config.registries.extend(contracts.registry);
            config.v3.extend(contracts.v3);
        }
        config.decrypters = self.allow_decrypter.clone();
        config.publishers = self.allow_publisher.clone();
        config.validators = self.allow_validator.clone();
        config.purgatory.assets = self.purgatory_assets.clone();
        config.purgatory.accounts = self.purgatory_accounts.clone();
        config.purgatory.refresh = self.purgatory_refresh.unwrap_or(config.purgatory.refresh);
        config.index = !self.no_index;
        config.poll = self.poll_interval;
        config.order_confirmations = self.order_confirmations.max(1);
        config.rate_limit = self.rate_limit;
        if let [first, others @ ..] = &self.ipfs_gateway[..] {
            config.ipfs_gateway = first.clone();
            config.ipfs_fallbacks = others.to_vec();
        }
        if let [first, others @ ..] = &self.arweave_gateway[..] {
            config.arweave_gateway = first.clone();
            config.arweave_fallbacks = others.to_vec();
        }
        config.hosts = if self.allow_private_hosts {
            Hosts::Any
        } else {
            Hosts::Public
        };

        config.locations = self.allow_location.clone();
        config.trusted_proxies = self.trusted_proxy.clone();
        config.write_quota = self
            .write_quota
            .map_or(config.write_quota, |mib| u64::from(mib) << 20);
        config.storage = self.opened_storage.clone();
        config.storage_quota = self
            .storage_quota
            .map_or(config.storage_quota, |mib| u64::from(mib) << 20);
        config.unused_upload_lifetime = self
            .keep_unused_uploads
            .unwrap_or(config.unused_upload_lifetime);
        config.logs_requests = self.log_requests;
        config
    }
}

/// None if the database is new or fails. Opening it for good then says why.
async fn stored_chains(database: &str) -> Vec<u64> {
    if !crate::local::exists(database) {
        return Vec::new();
    }
    let asking = async { Store::connect(database).await?.chain_ids().await };
    asking.await.unwrap_or_default()
}

/// The usual soft limit of 1,024 is far below the hard one, and too low for a server.
fn raise_open_file_limit() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, getrlimit, setrlimit};
        // Enough for every connection, and the most that macOS allows.
        const WANTED: u64 = 10_240;
        let mut limit = getrlimit(Resource::Nofile);
        let possible = limit.maximum.map_or(WANTED, |maximum| maximum.min(WANTED));
        limit.current = limit.current.map(|current| current.max(possible));
        // If it fails, the server takes fewer connections, and says so.
        let _ = setrlimit(Resource::Nofile, limit);
    }
}

/// Completes on Ctrl-C or SIGTERM. From this call on, neither kills the process.
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        })
    }
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
