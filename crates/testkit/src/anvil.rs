use std::{path::PathBuf, process::Stdio};

use alloy_primitives::{Address, B256, Bytes, U64, U256, address};
use alloy_sol_types::SolCall;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::{post, root};

/// The chain id that ocean.js knows as its local one.
pub const CHAIN_ID: u64 = 8996;

/// anvil's first accounts and their well-known private keys.
pub const ACCOUNTS: [(Address, &str); 4] = [
    (
        address!("0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266"),
        "0xac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80",
    ),
    (
        address!("0x70997970C51812dc3A010C7d01b50e0d17dc79C8"),
        "0x59c6995e998f97a5a0044966f0945389dc9e86dae88c7a8412f4603b6b78690d",
    ),
    (
        address!("0x3C44CdDdB6a900fa2b585dd299e03d12FA4293BC"),
        "0x5de4111afa1a4b94908f83103eb1f1706367c2e68ca870fc3fb9a804cdab365a",
    ),
    (
        address!("0x90F79bf6EB2c4f870365E785982E1f101E93b906"),
        "0x7c852118294e51e653712a81e05800f419141751be58f605c371e15141b007a6",
    ),
];

/// A chain of its own: anvil, unless a constructor says otherwise.
pub struct Anvil {
    /// Its RPC URL.
    pub url: String,
    _process: Child,
}

impl Anvil {
    /// Starts one on the Prague fork.
    pub async fn start() -> Self {
        Self::with(&["--hardfork", "prague"]).await
    }

    /// Starts one whose blocks hold thousands of transactions.
    pub async fn roomy() -> Self {
        Self::with(&[
            "--hardfork",
            "prague",
            "--order",
            "fifo",
            "--gas-limit",
            "10000000000",
        ])
        .await
    }

    /// Starts one with these arguments.
    pub async fn with(arguments: &[&str]) -> Self {
        Self::with_id(CHAIN_ID, arguments).await
    }

    /// Starts one with another chain id.
    pub async fn with_id(chain_id: u64, arguments: &[&str]) -> Self {
        let mut command = Command::new(Self::tool("anvil"));
        command
            .args(["--port", "0", "--chain-id", &chain_id.to_string()])
            .args(arguments);
        Self::spawn(command).await
    }

    /// Starts Hardhat, with blocks of 200M gas and anvil's accounts.
    pub async fn hardhat(hardfork: &str) -> Self {
        Self::peer("hardhat.mjs", hardfork).await
    }

    /// Starts Ganache, with anvil's accounts.
    pub async fn ganache(hardfork: &str) -> Self {
        Self::peer("ganache.mjs", hardfork).await
    }

    async fn peer(script: &str, hardfork: &str) -> Self {
        let mut command = Command::new("node");
        command
            .arg(root().join("tests/peers").join(script))
            .args([&CHAIN_ID.to_string(), hardfork]);
        Self::spawn(command).await
    }

    async fn spawn(mut command: Command) -> Self {
        let mut process = command
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let url = loop {
            if let Some(address) = lines
                .next_line()
                .await
                .unwrap()
                .expect("the node starts")
                .strip_prefix("Listening on ")
            {
                break format!("http://{address}");
            }
        };
        tokio::spawn(async move {
            tokio::io::copy_buf(&mut lines.into_inner(), &mut tokio::io::sink()).await
        });
        Self {
            url,
            _process: process,
        }
    }

    /// The native binary of one of Foundry's tools.
    pub fn tool(name: &str) -> PathBuf {
        let packages = root()
            .join("node_modules/@foundry-rs")
            .read_dir()
            .expect("`npm ci` has been run");
        packages
            .map(|package| package.unwrap().path().join("bin").join(name))
            .find(|path| path.is_file())
            .unwrap()
    }

    /// The result of a request that must succeed.
    pub async fn rpc(&self, method: &str, params: Value) -> Value {
        let mut reply = post(
            &self.url,
            &json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}),
        )
        .await
        .json();
        assert!(reply["error"].is_null(), "{method}: {reply}");
        reply["result"].take()
    }

    /// The result of a request that gives a number.
    pub async fn number(&self, method: &str, params: Value) -> u64 {
        serde_json::from_value::<U64>(self.rpc(method, params).await)
            .unwrap()
            .to()
    }

    /// The number of its newest block.
    pub async fn head(&self) -> u64 {
        self.number("eth_blockNumber", json!([])).await
    }

    /// The gas that a mined transaction used.
    pub async fn gas_used(&self, tx: &Value) -> f64 {
        serde_json::from_value::<U64>(
            self.rpc("eth_getTransactionReceipt", json!([tx])).await["gasUsed"].take(),
        )
        .unwrap()
        .into()
    }

    /// Mines empty blocks.
    pub async fn mine(&self, blocks: u64) {
        // anvil takes Hardhat's name for it too.
        self.rpc("hardhat_mine", json!([U64::from(blocks)])).await;
    }

    /// Whether each transaction is mined at once.
    pub async fn automine(&self, on: bool) {
        self.rpc("evm_setAutomine", json!([on])).await;
    }

    /// How many transactions an account has had mined, or with `"pending"`, sent.
    pub async fn sent(&self, account: Address, tag: &str) -> u64 {
        self.number("eth_getTransactionCount", json!([account, tag]))
            .await
    }

    /// Sends from one of anvil's own accounts, and returns the receipt of a transaction that must
    /// succeed.
    pub async fn send(&self, from: Address, to: Option<Address>, data: impl Into<Bytes>) -> Value {
        let receipt = self
            .rpc(
                "eth_sendTransactionSync",
                json!([{"from": from, "to": to, "data": data.into()}]),
            )
            .await;
        assert_eq!(receipt["status"], "0x1", "{receipt}");
        receipt
    }

    /// Has a stranger's contract log `count` events with this topic and `bytes` of data, in one
    /// transaction.
    pub async fn flood(&self, topic: B256, count: u32, bytes: u32) {
        // Creation code: count down to 0, with a LOG1 in each round.
        let code = format!("62{count:06x}5b7f{topic:x}62{bytes:06x}5fa1600190038060045700");
        let gas = U64::from(4_000_000 + u64::from(count) * (1000 + 8 * u64::from(bytes)));
        let transaction = json!({"from": ACCOUNTS[0].0, "data": format!("0x{code}"), "gas": gas});
        let sent = self.rpc("eth_sendTransaction", json!([transaction])).await;
        let count = async || {
            self.rpc("eth_getTransactionByHash", json!([sent])).await["blockNumber"]
                .as_str()
                .map(drop)
        };
        crate::eventually("the flood", count).await;
    }

    /// Mines these calls of one account in one block.
    pub async fn send_in_one_block(&self, from: Address, calls: Vec<(Address, Vec<u8>)>) {
        let first = self.sent(from, "pending").await;
        let end = first + calls.len() as u64;
        self.automine(false).await;
        for (nonce, (to, data)) in (first..).zip(calls) {
            let call = json!({
                "from": from,
                "to": to,
                "gas": U64::from(1_400_000 + 50 * data.len()),
                "data": Bytes::from(data),
                "nonce": U64::from(nonce),
            });
            self.rpc("eth_sendTransaction", json!([call])).await;
        }
        self.mine(1).await;
        self.automine(true).await;
        assert_eq!(self.sent(from, "latest").await, end);
    }

    /// What a contract answers to a call.
    pub async fn call<C: SolCall>(&self, to: Address, call: C) -> C::Return {
        let request = json!([{"to": to, "data": Bytes::from(call.abi_encode())}, "latest"]);
        let reply: Bytes = serde_json::from_value(self.rpc("eth_call", request).await).unwrap();
        C::abi_decode_returns(&reply).unwrap()
    }

    /// Deploys a contract of `tests/forge/fixtures/Fixtures.sol`, which `forge build` has compiled.
    pub async fn deploy_fixture(&self, from: Address, name: &str) -> Address {
        self.deploy(from, &format!("Fixtures.sol/{name}"), &[])
            .await
    }

    /// Deploys a token to pay with, of which `holder` has 1,000. It has 6 decimals, and `Money` and
    /// `SilentMoney` are its names in `tests/forge/fixtures/Tokens.sol`.
    pub async fn deploy_money(&self, name: &str, holder: Address) -> Address {
        let from = ACCOUNTS[0].0;
        let decimals = B256::with_last_byte(6);
        let artifact = format!("Tokens.sol/{name}");
        let money = self.deploy(from, &artifact, decimals.as_slice()).await;
        let mint = crate::abi::mintCall {
            account: holder,
            value: U256::from(1_000_000_000),
        };
        self.send(from, Some(money), mint.abi_encode()).await;
        money
    }

    async fn deploy(&self, from: Address, artifact: &str, arguments: &[u8]) -> Address {
        let artifact = std::fs::read(root().join(format!("out/{artifact}.json")))
            .expect("`forge build` has been run");
        let code: Bytes = serde_json::from_slice::<Value>(&artifact).unwrap()["bytecode"]["object"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap();
        let mut receipt = self.send(from, None, [&code, arguments].concat()).await;
        serde_json::from_value(receipt["contractAddress"].take()).unwrap()
    }

    /// Runs a script of `tests/interop` with this chain's URL as its first argument, and returns
    /// the JSON that it prints.
    pub async fn node(&self, script: &str, arguments: &[&str]) -> Value {
        let output = Command::new("node")
            .arg(root().join("tests/interop").join(script))
            .arg(&self.url)
            .args(arguments)
            .output()
            .await
            .unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        serde_json::from_slice(&output.stdout).unwrap()
    }
}
