//! The settings that every command shares, and what is built from them.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
    time::Duration,
};

use alloy_primitives::{Address, B256, utils::parse_units};
use clap::Args;
use ddokit_chain::{Chain, Connection, Fees, Sender, Wallet};
use ddokit_client::{Cache, Did, Error, Factory, Publisher, Resolver, cache::ServedContracts};
use tokio::sync::OnceCell;

use crate::{
    failure::bad_input,
    foundry, input, keys,
    output::Output,
    scan_progress,
    settings::{self, ContractSettings, Settings},
};

/// Short, because a server must answer its own clients in time, and its indexer retries by itself.
const SERVER_OUTAGE_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Args)]
#[command(next_help_heading = "Settings")]
pub(crate) struct Globals {
    /// The chain's JSON-RPC node, or its alias in foundry.toml; several that commas separate take
    /// over from one another
    #[arg(
        long,
        global = true,
        env = "ETH_RPC_URL",
        hide_env_values = true,
        value_name = "URL"
    )]
    pub(crate) rpc_url: Option<String>,
    /// The most requests in flight to a node [default: 16]
    #[arg(
        long,
        global = true,
        env = "DDOKIT_RPC_CONCURRENCY",
        value_parser = clap::value_parser!(u16).range(1..=256),
        value_name = "N"
    )]
    rpc_concurrency: Option<u16>,
    /// Read again the blocks that earlier scans found empty
    #[arg(long, global = true)]
    rescan: bool,
    #[command(flatten)]
    pub(crate) contracts: ContractSettings,
    /// The server that encrypts v4 documents and hosts OEP-7 ones
    #[arg(
        long,
        global = true,
        env = "DDOKIT_PROVIDER",
        hide_env_values = true,
        value_name = "URL"
    )]
    provider: Option<String>,
    /// A SQLite file or a postgres:// URL [default: ddokit.db]
    #[arg(
        long,
        global = true,
        env = "DDOKIT_DATABASE",
        hide_env_values = true,
        value_name = "LOCATION"
    )]
    pub(crate) database: Option<String>,
    /// A keystore in ~/.foundry/keystores [env: ETH_KEYSTORE_ACCOUNT]
    #[arg(long, global = true, value_name = "NAME", conflicts_with = "keystore")]
    pub(crate) account: Option<String>,
    /// A JSON keystore [env: ETH_KEYSTORE]
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) keystore: Option<PathBuf>,
    /// One of the public test accounts of `ddokit dev`'s chain; 0 is the usual one
    #[arg(
        long,
        global = true,
        value_name = "N",
        value_parser = clap::value_parser!(u8).range(..10),
        conflicts_with_all = ["account", "keystore"]
    )]
    dev_account: Option<u8>,
    /// A file that holds the keystore's password
    #[arg(
        long,
        global = true,
        env = "ETH_PASSWORD",
        hide_env_values = true,
        value_name = "FILE"
    )]
    pub(crate) password_file: Option<PathBuf>,
    /// The settings file [default: ddokit.toml, here or in a directory above]
    #[arg(long, global = true, env = "DDOKIT_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print results, and errors, as JSON
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

/// The flags of a command that sends transactions.
#[derive(Args)]
#[command(next_help_heading = "Transactions")]
pub(crate) struct Sending {
    /// The most to offer for a unit of gas, re-pricing included
    #[arg(long, value_name = "GWEI", value_parser = gwei)]
    max_fee: Option<u128>,
    /// The tip to start from [default: the node's suggestion]
    #[arg(long, value_name = "GWEI", value_parser = gwei)]
    priority_fee: Option<u128>,
    /// Raise the price of a transaction that has waited this long [default: 45]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..))]
    reprice_after: Option<u64>,
    /// Stop waiting for a transaction after this long [default: 300]
    #[arg(long, value_name = "SECONDS")]
    pub(crate) timeout: Option<u64>,
    /// First replace this account's unmined transactions with empty ones
    #[arg(long)]
    pub(crate) cancel_pending: bool,
}

fn gwei(text: &str) -> Result<u128, &'static str> {
    let wei = parse_units(text.trim(), "gwei")
        .ok()
        .filter(|wei| !wei.is_negative())
        .and_then(|wei| wei.get_absolute().try_into().ok());
    wei.ok_or("expected an amount of gwei, such as 1.5")
}

pub(crate) struct Context {
    pub(crate) flags: Globals,
    pub(crate) file: Settings,
    /// Where `file` is, or is to be written.
    pub(crate) settings_path: PathBuf,
    pub(crate) output: Output,
    /// The chains in a server's database.
    pub(crate) stored_chains: OnceLock<Vec<u64>>,
    pub(crate) is_server: bool,
    chain: OnceCell<Chain>,
    providers_contracts: OnceCell<Result<ServedContracts, Error>>,
    sender: OnceLock<Sender>,
}

/// What the context must know about the command that is run.
#[derive(Clone, Copy)]
pub(crate) struct CommandTraits {
    pub(crate) is_dev: bool,
    pub(crate) is_server: bool,
    pub(crate) writes_settings: bool,
}

impl Context {
    pub(crate) fn new(
        flags: Globals,
        output: Output,
        command: CommandTraits,
    ) -> eyre::Result<Self> {
        let here = Path::new(settings::DEFAULT_FILE);
        let settings_path = match &flags.config {
            Some(path) if !command.writes_settings && path != here && !path.exists() => {
                return Err(input::file_error(path, "there is no such settings file"));
            }
            Some(path) => path.clone(),
            // A local stack must not take over the settings of the project around it.
            None if command.is_dev => here.to_owned(),
            None => {
                settings::find_upwards(settings::DEFAULT_FILE).unwrap_or_else(|| here.to_owned())
            }
        };
        let mut file = Settings::load(&settings_path)?;
        if flags.config.is_none()
            && settings_path != here
            && let Some(directory) = settings_path.parent()
        {
            file.rebase(directory);
        }
        Ok(Self {
            flags,
            file,
            settings_path,
            output,
            is_server: command.is_server,
            stored_chains: OnceLock::new(),
            chain: OnceCell::new(),
            providers_contracts: OnceCell::new(),
            sender: OnceLock::new(),
        })
    }

    pub(crate) fn rpc_url(&self) -> Option<&str> {
        flag_or_file(&self.flags.rpc_url, &self.file.rpc_url)
    }

    pub(crate) fn provider(&self) -> Option<&str> {
        flag_or_file(&self.flags.provider, &self.file.provider)
    }

    pub(crate) fn database(&self) -> &str {
        flag_or_file(&self.flags.database, &self.file.database)
            .unwrap_or(settings::DEFAULT_DATABASE)
    }

    pub(crate) async fn chain(&self) -> eyre::Result<&Chain> {
        let url = self.rpc_url().ok_or_else(|| {
            bad_input(
                "no chain is set; give --rpc-url or ETH_RPC_URL, or start one with `ddokit dev`",
            )
        })?;
        self.chain
            .get_or_try_init(async || self.connect(url, foundry::rpc_headers()?).await)
            .await
    }

    /// What the provider names on that chain, if one is set. It is asked once.
    pub(crate) async fn providers_contracts(
        &self,
    ) -> eyre::Result<Option<Result<ServedContracts, Error>>> {
        let Some(url) = self.provider() else {
            return Ok(None);
        };
        let chain = self.chain().await?;
        let ask = async || Cache::new(url)?.contracts(chain).await;
        Ok(Some(
            self.providers_contracts.get_or_init(ask).await.clone(),
        ))
    }

    /// Connects to a chain, given its nodes' URLs or their aliases in `foundry.toml`. The headers
    /// go to the first.
    pub(crate) async fn connect(
        &self,
        url: &str,
        headers: Vec<(String, String)>,
    ) -> eyre::Result<Chain> {
        let mut connection = Connection::default();
        connection.headers = headers;
        connection.concurrency = self.flags.rpc_concurrency.unwrap_or(connection.concurrency);
        if self.is_server {
            connection.outage_timeout = SERVER_OUTAGE_TIMEOUT;
        } else {
            connection.scan_memory = ddokit_client::home().map(|home| home.join("scans"));
            connection.rescan = self.flags.rescan;
            connection.on_progress = Some(Arc::new(scan_progress::display(self.output)));
        }
        let urls = foundry::split_rpc_urls(url)
            .into_iter()
            .map(foundry::rpc_url);
        connection.fallbacks = urls.collect::<Result<_, _>>()?;
        connection.fallback_chains = match self.file.chain_id {
            Some(chain_id) if self.file.rpc_url.as_deref().map(str::trim) == Some(url) => {
                vec![chain_id]
            }
            _ => self.stored_chains.get().cloned().unwrap_or_default(),
        };
        let first = connection.fallbacks.remove(0);
        Ok(Chain::connect_with(&first, connection).await?)
    }

    /// The last few transactions that this command has had mined.
    pub(crate) fn mined(&self) -> Vec<B256> {
        self.sender.get().map(Sender::mined).unwrap_or_default()
    }

    /// The account that it sends from, once it has a sender.
    pub(crate) fn account(&self) -> Option<Address> {
        self.sender.get().map(Sender::address)
    }

    pub(crate) async fn wallet(&self) -> eyre::Result<Wallet> {
        if let Some(index) = self.flags.dev_account {
            if self.file.dev_account.is_none() || !self.is_on_saved_chain().await? {
                return Err(bad_input(
                    "--dev-account is only for the chain of `ddokit dev`, since everybody knows \
                     those keys; run it in that directory",
                ));
            }
            return Ok(Wallet::anvil(index));
        }
        if let Some(wallet) = self.explicit_wallet()? {
            return Ok(wallet);
        }
        let saved =
            keys::keystore_path(self.file.account.as_deref(), self.file.keystore.as_deref());
        if let Some(path) = keys::foundry_keystore()?.or(saved) {
            return keys::from_keystore(&path, self.flags.password_file.as_deref());
        }
        match self.file.dev_account {
            Some(index) if self.is_on_saved_chain().await? => Ok(Wallet::anvil(index)),
            _ => Err(bad_input(format!(
                "no key is set; give --account or --keystore, or set {}",
                keys::KEY_VARIABLE
            ))),
        }
    }

    async fn is_on_saved_chain(&self) -> eyre::Result<bool> {
        Ok(self.file.chain_id == Some(self.chain().await?.id()))
    }

    pub(crate) async fn sender(&self, sending: &Sending) -> eyre::Result<Sender> {
        let mut fees = Fees::default();
        fees.max_fee = sending.max_fee;
        fees.priority_fee = sending.priority_fee;
        fees.reprice_after = sending
            .reprice_after
            .map_or(fees.reprice_after, Duration::from_secs);
        fees.timeout = sending.timeout.map_or(fees.timeout, Duration::from_secs);
        let sender = Sender::new(self.chain().await?, self.wallet().await?, fees);
        self.sender.get_or_init(|| sender.clone());
        if sending.cancel_pending {
            tracing::info!(
                "cleared {} pending transactions",
                sender.cancel_pending().await?
            );
        }
        Ok(sender)
    }

    /// For an asset that exists.
    pub(crate) async fn publisher(&self, did: &Did, sending: &Sending) -> eyre::Result<Publisher> {
        self.publisher_on(self.factory(Some(did)).await?, sending)
            .await
    }

    pub(crate) async fn publisher_on(
        &self,
        factory: Factory,
        sending: &Sending,
    ) -> eyre::Result<Publisher> {
        let publisher = Publisher::new(factory, self.sender(sending).await?);
        Ok(match self.provider() {
            Some(url) => publisher.provider(url)?,
            None => publisher,
        })
    }

    /// Signs with a throwaway key unless a flag or `DDOKIT_PRIVATE_KEY` names one: reading should
    /// ask for no password.
    pub(crate) async fn resolver(&self) -> eyre::Result<Resolver> {
        let resolver = self.contracts().await?.resolver()?;
        Ok(match self.explicit_wallet()? {
            Some(wallet) => resolver.decrypter(wallet),
            None => resolver,
        })
    }

    fn explicit_wallet(&self) -> eyre::Result<Option<Wallet>> {
        match keys::keystore_path(
            self.flags.account.as_deref(),
            self.flags.keystore.as_deref(),
        ) {
            Some(path) => keys::from_keystore(&path, self.flags.password_file.as_deref()).map(Some),
            None => keys::from_environment(),
        }
    }
}

/// The flag's value, or else the file's. An empty value counts as unset.
fn flag_or_file<'a>(flag: &'a Option<String>, file: &'a Option<String>) -> Option<&'a str> {
    [flag, file]
        .into_iter()
        .flatten()
        .map(|text| text.trim())
        .find(|text| !text.is_empty())
}
