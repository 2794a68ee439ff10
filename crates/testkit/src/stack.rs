use alloy_primitives::Address;
use alloy_sol_types::SolEvent;
use serde_json::Value;

use crate::{Anvil, Cli, Database, Engine, Server, abi};

/// Whose factory a stack has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contracts {
    /// ddokit's.
    Ours,
    /// Ocean's published bytecode.
    Ocean,
}

/// A chain, a factory and a server whose key is account 3's, with a command line that publishes as
/// account 1.
pub struct Stack {
    /// The chain.
    pub anvil: Anvil,
    /// The factory.
    pub factory: Address,
    /// Whose it is.
    pub contracts: Contracts,
    /// The server.
    pub server: Server,
    /// The command line.
    pub cli: Cli,
    /// The server's database.
    pub database: Database,
}

impl Stack {
    /// Starts it all, on SQLite.
    pub async fn start(binary: &str, contracts: Contracts) -> Self {
        Self::on(binary, contracts, Engine::Sqlite).await
    }

    /// Starts it all.
    pub async fn on(binary: &str, contracts: Contracts, engine: Engine) -> Self {
        Self::on_chain(binary, Anvil::start().await, contracts, engine).await
    }

    /// Starts the rest on a chain that is there.
    pub async fn on_chain(
        binary: &str,
        anvil: Anvil,
        contracts: Contracts,
        engine: Engine,
    ) -> Self {
        let database = Database::new(engine);
        let cli = Cli::new(binary)
            .with("ETH_RPC_URL", &anvil.url)
            .with("DDOKIT_DATABASE", &database.location);
        let deployed = match contracts {
            Contracts::Ours => cli.as_account(0).json("deploy").await,
            Contracts::Ocean => anvil.node("deploy-ocean.mjs", &["v4"]).await,
        };
        let factory: Address = deployed["factory"].as_str().unwrap().parse().unwrap();
        let cli = cli.with("DDOKIT_FACTORY", factory);
        let server = cli.as_account(3).serve("serve --allow-private-hosts").await;
        let cli = cli.as_account(1).with("DDOKIT_PROVIDER", &server.url);
        Self {
            anvil,
            factory,
            contracts,
            server,
            cli,
            database,
        }
    }

    /// Kills the server with SIGKILL, and starts another with these flags at the same URL.
    pub async fn restart(&mut self, flags: &str) {
        self.serve_anew(&format!("--allow-private-hosts {flags}"))
            .await;
    }

    /// Restarts the server with no flags, so that it refuses private hosts.
    pub async fn restart_guarded(&mut self) {
        self.serve_anew("").await;
    }

    async fn serve_anew(&mut self, flags: &str) {
        self.server.kill().await;
        self.server = self
            .cli
            .as_account(3)
            .serve(&format!("serve {} {flags}", self.server.same_port()))
            .await;
    }

    /// What the cache serves for a DID, once it has indexed the head.
    pub async fn cached(&self, did: &str) -> Value {
        self.synced().await;
        self.server.cache(&format!("assets/ddo/{did}")).await.json()
    }

    /// What `state/ddo` answers to a query, once the cache has indexed the head.
    pub async fn status(&self, query: &str) -> Value {
        self.synced().await;
        self.server
            .cache(&format!("state/ddo?{query}"))
            .await
            .json()
    }

    /// Creates an NFT without a document and a datatoken, and returns both.
    pub async fn create_nft(&self, owner: Address) -> (Address, Address) {
        let mut receipt = self
            .anvil
            .send(owner, Some(self.factory), abi::create_nft(owner))
            .await;
        let logs: Vec<alloy_primitives::Log> =
            serde_json::from_value(receipt["logs"].take()).unwrap();
        let created = logs
            .iter()
            .find_map(|log| abi::TokenCreated::decode_log_data(log).ok())
            .unwrap();
        (created.nft, created.token)
    }

    /// Creates NFTs in one block, each with a datatoken.
    pub async fn create_nfts(&self, owner: Address, count: usize) -> Vec<(Address, Address)> {
        let calls = vec![(self.factory, abi::create_nft(owner)); count];
        self.anvil.send_in_one_block(owner, calls).await;
        let filter = serde_json::json!([{"topics": [abi::TokenCreated::SIGNATURE_HASH]}]);
        let logs: Vec<alloy_primitives::Log> =
            serde_json::from_value(self.anvil.rpc("eth_getLogs", filter).await).unwrap();
        let created = logs
            .iter()
            .map(|log| abi::TokenCreated::decode_log_data(log).unwrap());
        created
            .map(|created| (created.nft, created.token))
            .collect()
    }

    /// Waits until the server has indexed the chain's head.
    pub async fn synced(&self) {
        self.server.reaches(&self.anvil).await;
    }

    /// Publishes a draft with these flags, and returns its DID and NFT.
    pub async fn publish(&self, draft: &Value, flags: &str) -> (String, Address) {
        self.cli.write("draft.json", draft);
        let published = self.cli.json(&format!("publish draft.json {flags}")).await;
        (
            published["did"].as_str().unwrap().to_owned(),
            published["nftAddress"].as_str().unwrap().parse().unwrap(),
        )
    }

    /// Updates an asset with these flags, and returns what that printed.
    pub async fn update(&self, did: &str, draft: &Value, flags: &str) -> Value {
        self.cli.write("update.json", draft);
        self.cli
            .json(&format!("update {did} update.json {flags}"))
            .await
    }

    /// Resolves without a key.
    pub async fn resolve(&self, did: &str) -> Value {
        self.cli.keyless().json(&format!("resolve {did}")).await
    }
}
