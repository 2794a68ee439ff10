use alloy_primitives::Address;
use serde_json::Value;

use crate::{Anvil, Cli, Server};

/// Whose factory a stack has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contracts {
    /// ddokit's.
    Ours,
    /// Ocean's published bytecode.
    Ocean,
}

/// A chain, a factory and a server whose key is account 3's, with a command line that publishes as account 1.
pub struct Stack {
    /// The chain.
    pub anvil: Anvil,
    /// The factory.
    pub factory: Address,
    /// The server.
    pub server: Server,
    /// The command line.
    pub cli: Cli,
}

impl Stack {
    /// Starts it all.
    pub async fn start(binary: &str, contracts: Contracts) -> Self {
        let anvil = Anvil::start().await;
        let cli = Cli::new(binary).with("ETH_RPC_URL", &anvil.url);
        let deployed = match contracts {
            Contracts::Ours => cli.as_account(0).json("deploy").await,
            Contracts::Ocean => anvil.node("deploy-ocean.mjs", &["v4"]).await,
        };
        let factory: Address = deployed["factory"].as_str().unwrap().parse().unwrap();
        let cli = cli.with("DDOKIT_FACTORY", factory);
        let server = cli.as_account(3).serve("serve --allow-private-hosts").await;
        let cli = cli.as_account(1).with("DDOKIT_PROVIDER", &server.url);
        Self { anvil, factory, server, cli }
    }

    /// Kills the server with SIGKILL, and starts another with these flags at the same URL.
    pub async fn restart(&mut self, flags: &str) {
        self.server.kill().await;
        self.server = self
            .cli
            .as_account(3)
            .serve(&format!("serve --allow-private-hosts {} {flags}", self.server.same_port()))
            .await;
    }

    /// Publishes a draft with these flags, and returns its DID and NFT.
    pub async fn publish(&self, draft: &Value, flags: &str) -> (String, Address) {
        self.cli.write("draft.json", draft);
        let published = self.cli.json(&format!("publish draft.json {flags}")).await;
        (published["did"].as_str().unwrap().to_owned(), published["nftAddress"].as_str().unwrap().parse().unwrap())
    }

    /// Updates an asset with these flags, and returns what that printed.
    pub async fn update(&self, did: &str, draft: &Value, flags: &str) -> Value {
        self.cli.write("update.json", draft);
        self.cli.json(&format!("update {did} update.json {flags}")).await
    }

    /// Resolves without a key.
    pub async fn resolve(&self, did: &str) -> Value {
        self.cli.keyless().json(&format!("resolve {did}")).await
    }
}
