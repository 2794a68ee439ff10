//! `serve`.

use std::time::Duration;

use alloy_primitives::Address;
use clap::Args;
use ddokit_client::{Hosts, Wallet};
use ddokit_ddo::parse_address;
use ddokit_server::{Config, Server};
use ddokit_store::Store;
use eyre::WrapErr;
use serde_json::json;
use tokio::net::TcpListener;

use crate::{context::Context, failure::bad_input};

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
    /// Forget the cached assets and read the chains again; all other data stays
    #[arg(long, conflicts_with = "no_index")]
    reindex: bool,
    /// Derive the cached assets again from their kept events, which takes no node and loses nothing
    #[arg(long, conflicts_with = "no_index")]
    refold: bool,
    /// Requests a second from one address, 0 for any number [default: 100, and any number from this
    /// machine]
    #[arg(long, value_name = "REQUESTS")]
    rate_limit: Option<u32>,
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
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let chains = context.served_contracts().await?;
        let wallet = if chains.is_empty() {
            tracing::info!(
                "no chain is set, so only did:oyd and did:ockam are served; give --rpc-url for \
                 did:op"
            );
            Wallet::random()
        } else {
            context.wallet().await?
        };
        let address = (!chains.is_empty()).then(|| wallet.address().to_string());
        let mut config = Config::new(Store::open(context.database()).await?, wallet, Vec::new());
        for contracts in chains {
            // A wrong address should stop the server now, not fail its first request.
            contracts.check().await?;
            config.factories.extend(contracts.factory);
            config.registries.extend(contracts.registry);
            config.v3.extend(contracts.v3);
        }
        config.decrypters = self.allow_decrypter;
        config.publishers = self.allow_publisher;
        config.validators = self.allow_validator;
        config.purgatory.assets = self.purgatory_assets;
        config.purgatory.accounts = self.purgatory_accounts;
        config.purgatory.refresh = self.purgatory_refresh.unwrap_or(config.purgatory.refresh);
        config.index = !self.no_index;
        config.poll = self.poll_interval;
        config.order_confirmations = self.order_confirmations.max(1);
        config.rate_limit = self.rate_limit;
        if let [first, others @ ..] = &self.ipfs_gateway[..] {
            config.ipfs_gateway = first.clone();
            config.ipfs_fallbacks = others.to_vec();
        } else if !config.factories.is_empty() {
            tracing::warn!(
                "ipfs files are fetched through {}, which may refuse programs; name one or more \
                 gateways with --ipfs-gateway",
                config.ipfs_gateway
            );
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

        config.locations = self.allow_location;
        config.reindex = self.reindex;
        config.refold = self.refold;
        let server = Server::prepare(config).await.map_err(bad_input)?;
        let (listener, url) = self.listen.bind().await?;
        let stop = stop_signal()?;
        context.output.result(
            &json!({"url": url, "providerAddress": address}),
            format_args!(
                "serving at {url}{}; the explorer is at {url}/explorer",
                address
                    .as_ref()
                    .map_or(String::new(), |address| format!(" as {address}"))
            ),
        )?;
        server.run(listener, stop).await;
        Ok(())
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
