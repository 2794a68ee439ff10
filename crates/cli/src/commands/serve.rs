//! `serve`.

use alloy_primitives::Address;
use clap::Args;
use ddokit_client::Hosts;
use ddokit_ddo::parse_address;
use ddokit_server::Config;
use ddokit_store::Store;
use eyre::WrapErr;
use serde_json::json;
use tokio::net::TcpListener;

use crate::context::Context;

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    listen: Listen,
    /// Decrypt documents only for this address; may be repeated [default: for anyone]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address, value_delimiter = ',')]
    allow_decrypter: Vec<Address>,
    /// Let publishers' URLs lead to private and loopback addresses
    #[arg(long)]
    allow_private_hosts: bool,
}

#[derive(Args)]
pub(super) struct Listen {
    /// Where the server listens; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8030")]
    listen: String,
}

impl Listen {
    /// The socket, and its URL.
    pub(super) async fn bind(&self) -> eyre::Result<(TcpListener, String)> {
        let advice = || format!("cannot listen on {}; choose another HOST:PORT with --listen", self.listen);
        let listener = TcpListener::bind(self.listen.trim()).await.wrap_err_with(advice)?;
        let url = format!("http://{}", listener.local_addr()?);
        Ok((listener, url))
    }
}

impl Serve {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let stop = stop_signal()?;
        let (contracts, wallet) = (context.contracts().await?, context.wallet().await?);
        // A wrong address should stop the server now, not fail its first request.
        contracts.check().await?;
        let mut config = Config::new(Store::open(context.database()).await?, wallet, Vec::from_iter(contracts.factory));
        config.registries = Vec::from_iter(contracts.registry);
        config.decrypters = self.allow_decrypter;
        config.hosts = if self.allow_private_hosts { Hosts::Any } else { Hosts::Public };

        let (listener, url) = self.listen.bind().await?;
        let address = config.wallet.address().to_string();
        context
            .output
            .result(&json!({"url": url, "providerAddress": address}), format_args!("serving at {url} as {address}"))?;
        Ok(ddokit_server::serve(listener, config, stop).await?)
    }
}

/// Completes on Ctrl-C or SIGTERM. From this call on, neither kills the process.
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()> + Send + 'static> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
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
