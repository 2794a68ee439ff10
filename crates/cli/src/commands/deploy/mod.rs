//! `deploy`.

mod journal;

use std::path::absolute;

use alloy_primitives::Address;
use clap::Args;
use ddokit_chain::{Attempts, Factory, Registry, Sender};
use eyre::WrapErr;
use serde_json::{Value, json};
use url::Url;

pub(super) use self::journal::Journal;
use crate::{
    context::{Context, Sending},
    foundry, input,
    settings::{self, number, text},
};

#[derive(Args)]
pub(crate) struct Deploy {
    #[command(flatten)]
    sending: Sending,
}

pub(super) struct Deployment {
    pub(super) factory: Factory,
    pub(super) registry: Registry,
    /// The factory's dispenser and exchange, which Ocean's clients have to be told.
    offer_contracts: [Address; 2],
}

impl Deployment {
    /// Deploys the contracts, skipping the steps that the journal shows an earlier run to have
    /// taken.
    pub(super) async fn create(sender: &Sender, journal: &Journal) -> eyre::Result<Self> {
        let earlier = journal.content().clone();
        let record = |tx| journal.update(|content| content.factory.push(tx));
        let factory = Factory::deploy_without_templates(
            sender,
            Attempts {
                earlier: &earlier.factory,
                record: &record,
            },
        )
        .await?;

        let unfinished = || {
            format!(
                "the deploy of factory {} is unfinished; run it again to go on",
                factory.address()
            )
        };
        let record = |tx| journal.update(|content| content.registry.push(tx));
        let registry = Registry::deploy_once(
            sender,
            Attempts {
                earlier: &earlier.registry,
                record: &record,
            },
        );
        let registry = registry.await.wrap_err_with(unfinished)?;
        factory
            .deploy_templates(sender)
            .await
            .wrap_err_with(unfinished)?;
        Self::of(factory, registry).await
    }

    /// Contracts that are deployed already.
    pub(super) async fn of(factory: Factory, registry: Registry) -> eyre::Result<Self> {
        Ok(Self {
            offer_contracts: factory.offer_contracts().await?,
            factory,
            registry,
        })
    }

    pub(super) fn json(&self) -> Value {
        let factory = &self.factory;
        json!({
            "chainId": factory.chain().id(),
            "factory": factory.address().to_string(),
            "registry": self.registry.address().to_string(),
            "dispenser": self.offer_contracts[0].to_string(),
            "exchange": self.offer_contracts[1].to_string(),
            "startBlock": factory.start_block(),
        })
    }

    pub(super) fn settings(&self) -> Vec<(&'static str, Option<toml_edit::Value>)> {
        let factory = &self.factory;
        vec![
            ("chain_id", number(factory.chain().id())),
            ("factory", text(factory.address())),
            ("registry", text(self.registry.address())),
            ("start_block", number(factory.start_block())),
        ]
    }
}

impl Deploy {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        if context
            .settings_path
            .parent()
            .is_some_and(|parent| !parent.is_empty() && !parent.is_dir())
        {
            return Err(input::file_error(
                &context.settings_path,
                "its directory does not exist",
            ));
        }
        let sender = context.sender(&self.sending).await?;
        let journal = Journal::open(&sender);
        let deployment = Deployment::create(&sender, &journal).await?;
        // Printed first, so that the addresses are not lost if the file cannot be written.
        context.output.members(&deployment.json())?;

        let flags = &context.flags;
        let file = &context.file;
        let mut changes = deployment.settings();
        if file.chain_id.is_some_and(|id| id != sender.chain().id()) {
            // anvil's well-known key must not be used on the new chain, which may be a real one.
            changes.push(("dev_account", None));
        }
        match flags
            .rpc_url
            .as_deref()
            .map(str::trim)
            .filter(|url| Some(*url) != file.rpc_url.as_deref())
        {
            Some(url)
                if foundry::split_rpc_urls(url).into_iter().all(|url| {
                    is_local(url) || foundry::alias(url).is_ok_and(|alias| alias.is_some())
                }) =>
            {
                changes.push(("rpc_url", text(url)))
            }
            Some(_) => tracing::info!(
                "the RPC URL is not saved, since it may hold a key; keep it in ETH_RPC_URL"
            ),
            None => {}
        }
        if flags.account.is_some() || flags.keystore.is_some() {
            changes.push(("account", flags.account.as_ref().and_then(text)));
            // If the settings are in a directory above, a relative path would be read from there.
            let is_above = context.settings_path.is_absolute();
            let keystore = flags.keystore.as_ref().map(|path| {
                if is_above {
                    absolute(path)
                } else {
                    Ok(path.clone())
                }
            });
            changes.push((
                "keystore",
                keystore.transpose()?.and_then(|path| text(path.display())),
            ));
        }
        warn_of_replacement(context, &deployment).await;
        settings::save(&context.settings_path, changes)?;
        journal.close();
        tracing::info!("saved in {}", context.settings_path.display());
        Ok(())
    }
}

/// Warns before a live factory is replaced in the settings, which may be the only record of its
/// address.
async fn warn_of_replacement(context: &Context, new: &Deployment) {
    let file = &context.file;
    let chain = new.factory.chain();
    let saved = file.contracts();
    let Some(old) = saved.factory else { return };
    // A factory on another chain cannot be checked, so it counts as live.
    let is_gone = file.chain_id.is_none_or(|id| id == chain.id())
        && (old == new.factory.address()
            || matches!(
                Factory::new(chain, old).flavor().await,
                Err(ddokit_chain::Error::WrongContract { .. })
            ));
    if is_gone {
        return;
    }
    let registry = saved
        .registry
        .map(|registry| format!(" --registry {registry}"))
        .unwrap_or_default();
    let start_block = saved
        .start_block
        .map(|block| format!(" --start-block {block}"))
        .unwrap_or_default();
    tracing::warn!(
        "this replaces a live factory on chain {} in {}; its assets stay there, and are reached \
         with --factory {old}{registry}{start_block}",
        file.chain_id.unwrap_or(chain.id()),
        context.settings_path.display(),
    );
}

/// Whether a URL is on this machine and has no part that could be a key.
fn is_local(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| {
        ddokit_fetch::is_loopback(&url)
            && url.as_str() == format!("{}/", url.origin().ascii_serialization())
    })
}
