//! All that goes wrong around the server, besides its node's faults.

use std::future::pending;

use alloy_primitives::{Address, B256, hex};
use alloy_sol_types::SolEvent;
use axum::Router;
use ddokit_chain::Wallet;
use ddokit_testkit::{ACCOUNTS, Fault, Proxy, Relay, Stack, Stub, abi::*, did_of, zeros};
use serde_json::json;
use tokio::net::TcpStream;

use super::node::{MAX_LOGS, faults};
use crate::greedy_clients::connect;

const STRANGER: Address = ACCOUNTS[0].0;

#[derive(Clone, Copy)]
pub(super) enum Trouble {
    FloodOfLogs,
    ManyLargeVersions,
    HangingDecryptors,
    ClientsThatNeverRead,
    BadSignatures,
    SlowSearches,
    DenseBodies,
    NodeDown,
    ClosedConnections,
    SilentConnections,
    FullDisk,
}

pub(super) const TROUBLES: [Trouble; 11] = [
    Trouble::FloodOfLogs,
    Trouble::ManyLargeVersions,
    Trouble::HangingDecryptors,
    Trouble::ClientsThatNeverRead,
    Trouble::BadSignatures,
    Trouble::SlowSearches,
    Trouble::DenseBodies,
    Trouble::NodeDown,
    Trouble::ClosedConnections,
    Trouble::SilentConnections,
    Trouble::FullDisk,
];

pub(super) struct Troubles {
    nodes: [Proxy; 2],
    /// Only PostgreSQL has one.
    relay: Option<Relay>,
    decryptors: Vec<Stub>,
    sockets: Vec<TcpStream>,
}

impl Troubles {
    /// The stack's next server reaches its nodes and its database through them.
    pub(super) async fn around(stack: &mut Stack) -> Self {
        let node = async || Proxy::start(&stack.anvil.url, |_| Fault::None).await;
        let nodes = [node().await, node().await];
        let urls = format!("{},{}", nodes[0].url, nodes[1].url);
        stack.cli = stack.cli.with("ETH_RPC_URL", urls);
        stack.cli = stack.cli.with("MALLOC_ARENA_MAX", 2).after("trap '' XFSZ");
        let mut relay = None;
        if stack.database.location.starts_with("postgres") {
            let started = relay.insert(Relay::start(stack.database.socket()).await);
            stack.cli = stack.cli.with("DDOKIT_DATABASE", &started.url);
        }
        Self {
            nodes,
            relay,
            decryptors: Vec::new(),
            sockets: Vec::new(),
        }
    }

    pub(super) fn mend_nodes(&self) {
        for node in &self.nodes {
            node.set(|_| Fault::None);
        }
    }

    pub(super) fn impair_nodes(&self, seed: u64) {
        for node in &self.nodes {
            node.set(faults(seed));
        }
    }

    pub(super) async fn cause(&mut self, stack: &Stack, trouble: Trouble) {
        match trouble {
            Trouble::FloodOfLogs => {
                let topic = MetadataCreated::SIGNATURE_HASH;
                stack.anvil.flood(topic, MAX_LOGS as u32 + 1, 0).await
            }
            Trouble::ManyLargeVersions => {
                let (nft, token) = stack.create_nft(STRANGER).await;
                let encrypt: Encrypt = |bytes| Wallet::anvil(3).encrypt(bytes);
                let version = set_large_metadata(nft, token, "Sealed", Some(encrypt));
                let versions = vec![(nft, version); 12];
                stack.anvil.send_in_one_block(STRANGER, versions).await;
            }
            Trouble::HangingDecryptors => {
                for _ in 0..4 {
                    let decryptor = Stub::start(Router::new().fallback(pending::<()>)).await;
                    let (nft, _) = stack.create_nft(STRANGER).await;
                    let write = set_metadata(&decryptor.url, 2, b"noise", B256::ZERO);
                    stack.anvil.send(STRANGER, Some(nft), write).await;
                    self.decryptors.push(decryptor);
                }
            }
            Trouble::ClientsThatNeverRead => {
                self.send(stack, 10, &post("api/aquarius/assets/query", "{}"))
                    .await;
                self.send(stack, 10, "").await;
            }
            Trouble::BadSignatures => {
                let request = format!(
                    "GET /api/services/download?documentId={}&serviceId=0&fileIndex=0&\
                     transferTxId={}&consumerAddress={STRANGER}&nonce=1&signature={} \
                     HTTP/1.1\r\n\r\n",
                    did_of(STRANGER),
                    B256::ZERO,
                    hex::encode_prefixed([27; 65])
                );
                self.send(stack, 20, &request).await;
            }
            Trouble::SlowSearches => {
                let phrase = ["*?"; 64].join("\\-");
                let slow = json!({"query": {"query_string": {"query": phrase, "phrase_slop": 16}}});
                let request = post("api/aquarius/assets/query", &slow.to_string());
                self.send(stack, 5, &request).await;
            }
            Trouble::DenseBodies => {
                let body = format!("{{\"logs\": {}}}", zeros(240_000));
                self.send(stack, 4, &post("doc", &body)).await;
            }
            // Until the next restart.
            Trouble::NodeDown => self.nodes[0].set(|_| Fault::Html),
            Trouble::ClosedConnections if self.relay.is_some() => {
                stack.database.close_connections().await
            }
            Trouble::ClosedConnections => {}
            Trouble::SilentConnections => self.relay.iter().for_each(Relay::fail_over),
            // The blocks that come meanwhile cannot be stored.
            Trouble::FullDisk => {
                stack.server.set_disk_full(true);
                stack.create_nft(STRANGER).await;
                tokio::time::sleep(std::time::Duration::from_millis(300)).await;
                stack.server.set_disk_full(false);
            }
        }
    }

    /// Sends a request several times, and reads no reply.
    async fn send(&mut self, stack: &Stack, times: usize, request: &str) {
        for _ in 0..times {
            self.sockets.push(connect(&stack.server, request).await);
        }
    }
}

fn post(route: &str, body: &str) -> String {
    let length = body.len();
    format!("POST /{route} HTTP/1.1\r\ncontent-length: {length}\r\n\r\n{body}")
}
