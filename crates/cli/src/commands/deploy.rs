//! `deploy`.

use clap::Args;
use ddokit_chain::{Factory, Registry, Sender};
use eyre::WrapErr;
use serde_json::{Value, json};
use url::Url;

use crate::{
    context::{Context, Sending},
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
}

impl Deployment {
    pub(super) async fn create(sender: &Sender) -> eyre::Result<Self> {
        let factory = Factory::deploy(sender).await?;
        let failed = || format!("the factory is at {}, but the registry was not deployed", factory.address());
        Ok(Self { registry: Registry::deploy(sender).await.wrap_err_with(failed)?, factory })
    }

    pub(super) fn json(&self) -> Value {
        let factory = &self.factory;
        json!({"chainId": factory.chain().id(), "factory": factory.address().to_string(), "registry": self.registry.address().to_string(), "startBlock": factory.start_block()})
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
        let sender = context.sender(&self.sending).await?;
        let deployment = Deployment::create(&sender).await?;
        // Printed first, so that the addresses are not lost if the file cannot be written.
        context.output.members(&deployment.json())?;

        let (flags, file) = (&context.flags, &context.file);
        let mut changes = deployment.settings();
        if file.chain_id.is_some_and(|id| id != sender.chain().id()) {
            // Above all, anvil's public key must not follow the file to a real chain.
            changes.push(("dev_account", None));
        }
        match flags.rpc_url.as_deref().map(str::trim).filter(|url| Some(*url) != file.rpc_url.as_deref()) {
            Some(url) if is_local(url) => changes.push(("rpc_url", text(url))),
            Some(_) => tracing::info!("the RPC URL is not saved, since it may hold a key; keep it in ETH_RPC_URL"),
            None => {}
        }
        if flags.account.is_some() || flags.keystore.is_some() {
            changes.push(("account", flags.account.as_ref().and_then(text)));
            changes.push(("keystore", flags.keystore.as_ref().and_then(|path| text(path.display()))));
        }
        settings::save(&flags.config, changes)?;
        let replaced = file.factory.map(|old| format!(", in place of factory {old}")).unwrap_or_default();
        tracing::info!("saved in {}{replaced}", flags.config.display());
        Ok(())
    }
}

/// Whether a URL is on this machine and has no part that could be a key.
fn is_local(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| {
        ddokit_fetch::is_loopback(&url) && url.as_str() == format!("{}/", url.origin().ascii_serialization())
    })
}
