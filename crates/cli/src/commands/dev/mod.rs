//! `dev`: a whole local stack in one process and its child.

mod kept;

use std::{
    env,
    path::{Path, PathBuf},
    process::Stdio,
};

use clap::Args;
use ddokit_chain::{Chain, Factory, Fees, Registry, Sender, Wallet};
use ddokit_client::Hosts;
use ddokit_server::{Config, Server, Storage};
use ddokit_store::Store;
use eyre::{WrapErr, bail, eyre};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use self::kept::{KeptChain, Stack};
use super::{
    deploy::{Deployment, Journal},
    serve::{Listen, stop_signal},
};
use crate::{
    context::Context,
    failure::bad_input,
    foundry,
    settings::{self, number, text},
};

// The only local chain id that ocean.js has a configuration for.
const CHAIN_ID: &str = "8996";
const PUBLISHER_ACCOUNT: u8 = 0;
const PROVIDER_ACCOUNT: u8 = 9;
/// For the uploads and a kept chain, beside the settings.
const DIRECTORY: &str = "ddokit-dev";

#[derive(Args)]
pub(crate) struct Dev {
    #[command(flatten)]
    listen: Listen,
    /// Go on with the chain, assets and uploads of the last start that had this flag, and keep them
    #[arg(long)]
    keep: bool,
    /// anvil's port; 0 picks a free one
    #[arg(long, value_name = "PORT", default_value_t = 8545)]
    anvil_port: u16,
    /// The anvil binary [default: the one in node_modules, or else on PATH]
    #[arg(long, env = "DDOKIT_ANVIL", value_name = "FILE")]
    anvil: Option<PathBuf>,
}

impl Dev {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let path = &context.settings_path;
        if path.exists() && context.file.dev_account.is_none() {
            return Err(bad_input(format!(
                "{} holds settings that `dev` would replace; run it in another directory, or give \
                 --config",
                path.display()
            )));
        }
        let stop = stop_signal()?;
        let (listener, url) = self.listen.bind().await?;
        let (mut anvil, rpc_url) =
            start_anvil(&self.anvil.unwrap_or_else(find_anvil), self.anvil_port).await?;
        let chain = Chain::connect(&rpc_url).await?;
        let directory = path.with_file_name(DIRECTORY);
        let storage = Storage::open(&directory.join("uploads").to_string_lossy()).await;
        let storage = storage.wrap_err_with(|| format!("cannot write {}", directory.display()))?;
        let file = directory.join("chain.json");
        if file.exists() && !self.keep {
            tracing::warn!(
                "this is a new chain; --keep goes on with the one in {}",
                file.display()
            );
        }
        let mut kept = self.keep.then(|| KeptChain::new(file, &rpc_url));
        let (deployment, stack) = deploy_or_load(&chain, kept.as_ref(), &url).await?;
        if let Some(kept) = &mut kept {
            kept.save(&chain, &stack).await?;
        }

        let mut config = Config::new(
            Store::open(context.database()).await?,
            Wallet::anvil(PROVIDER_ACCOUNT),
            vec![deployment.factory.clone()],
        );
        config.registries = vec![deployment.registry.clone()];
        config.hosts = Hosts::Any;
        config.storage = Some(storage);
        config.storage_quota = u64::MAX;
        // An upload that this chain does not use may be a kept chain's.
        config.unused_upload_lifetime = std::time::Duration::MAX;
        forget_another_chain(&config.store, &chain).await?;
        let server = Server::prepare(config).await?;

        let mut changes = deployment.settings();
        changes.extend([
            ("rpc_url", text(&rpc_url)),
            ("provider", text(&url)),
            ("dev_account", number(PUBLISHER_ACCOUNT.into())),
        ]);
        settings::save(path, changes)?;
        let mut json = deployment.json();
        json["rpcUrl"] = rpc_url.into();
        json["provider"] = url.into();
        json["account"] = Wallet::anvil(PUBLISHER_ACCOUNT)
            .address()
            .to_string()
            .into();
        context.output.members(&json)?;
        let overriding = ["ETH_RPC_URL", "ETH_KEYSTORE", "ETH_KEYSTORE_ACCOUNT"];
        for name in overriding
            .into_iter()
            .filter(|name| foundry::variable(name).is_some())
        {
            tracing::warn!(
                "{name} is set and outranks {}; unset it where you run the other commands",
                path.display()
            );
        }
        tracing::info!(
            "ready: ddokit commands in this directory use this stack through {}; Ctrl-C stops it",
            path.display()
        );

        let saving = async {
            match &mut kept {
                Some(kept) => kept.keep_saving(&chain, &stack).await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            biased;
            () = server.run(listener, stop) => {}
            // Ctrl-C reaches anvil too, and it then ends with success.
            status = anvil.wait() => if !status?.success() {
                bail!("anvil stopped");
            },
            never = saving => match never {}
        }
        if let Some(kept) = &mut kept {
            tokio::select! {
                saved = kept.save(&chain, &stack) => if let Err(error) = saved {
                    tracing::warn!("the last blocks may not be kept: {error:#}");
                },
                _ = anvil.wait() => {}
            }
        }
        Ok(anvil.kill().await?)
    }
}

/// Empties the cache unless it is this chain's. The last run's chain may be gone, or may have been
/// kept without its last blocks.
async fn forget_another_chain(store: &Store, chain: &Chain) -> eyre::Result<()> {
    let newest = store
        .checkpoints(chain.id(), 1)
        .await
        .unwrap_or_default()
        .pop();
    if let Some((number, hash)) = newest
        && chain
            .block(number)
            .await?
            .is_some_and(|block| block.hash == hash)
    {
        return Ok(());
    }
    // An empty scope fits no indexer, so it starts over.
    Ok(store.reset_chain(chain.id(), "", 0).await.map(drop)?)
}

async fn deploy_or_load(
    chain: &Chain,
    kept: Option<&KeptChain>,
    url: &str,
) -> eyre::Result<(Deployment, Stack)> {
    if let Some(kept) = kept
        && let Some(stack) = kept.load().await?
    {
        if stack.provider != url {
            tracing::warn!(
                "the kept assets name the provider {}, so they cannot be opened at {url}; choose \
                 that address with --listen",
                stack.provider
            );
        }
        let factory = Factory::new(chain, stack.factory).with_start_block(stack.start_block);
        let registry = Registry::new(chain, stack.registry).with_start_block(stack.start_block);
        return Ok((Deployment::of(factory, registry).await?, stack));
    }
    let sender = Sender::new(chain, Wallet::anvil(PUBLISHER_ACCOUNT), Fees::default());
    let deployment = Deployment::create(&sender, &Journal::none()).await?;
    let stack = Stack {
        factory: deployment.factory.address(),
        registry: deployment.registry.address(),
        start_block: deployment.factory.start_block(),
        provider: url.to_owned(),
    };
    Ok((deployment, stack))
}

/// Finds npm's native anvil binary. Killing npm's launcher script would leave anvil running.
fn find_anvil() -> PathBuf {
    let starts = [
        env::current_dir().unwrap_or_default(),
        env::current_exe().unwrap_or_default(),
    ];
    let packages = starts
        .iter()
        .flat_map(|start| start.ancestors())
        .flat_map(|directory| directory.join("node_modules/@foundry-rs").read_dir());
    let mut binaries = packages
        .flatten()
        .flatten()
        .map(|package| package.path().join("bin/anvil"));
    binaries
        .find(|binary| binary.is_file())
        .unwrap_or_else(|| "anvil".into())
}

async fn start_anvil(binary: &Path, port: u16) -> eyre::Result<(Child, String)> {
    let mut anvil = Command::new(binary)
        .args([
            "--host",
            "127.0.0.1",
            "--port",
            &port.to_string(),
            "--chain-id",
            CHAIN_ID,
            // For a kept chain.
            "--no-request-size-limit",
        ])
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .wrap_err(
            "cannot start anvil; install Foundry, or run `npm install @foundry-rs/anvil` here, or \
             give --anvil",
        )?;
    let mut lines = BufReader::new(
        anvil
            .stdout
            .take()
            .ok_or_else(|| eyre!("anvil has no output"))?,
    )
    .lines();
    while let Some(line) = lines.next_line().await? {
        if let Some(address) = line.strip_prefix("Listening on ") {
            // anvil logs every request, and would block once the pipe is full.
            tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
            return Ok((anvil, format!("http://{}", address.trim())));
        }
    }
    bail!(
        "anvil did not start; if port {port} is taken, choose another with --anvil-port, or stop \
         the anvil that a killed `ddokit dev` has left there"
    )
}
