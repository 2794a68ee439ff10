//! The file in which `dev --keep` has its chain from one start to the next.
//!
//! anvil's own `--state` overwrites its file in place, so a crash while it writes would lose the
//! chain.

use std::{fs, io, path::PathBuf, time::Duration};

use alloy_primitives::{Address, B256};
use ddokit_client::{Chain, Hosts, WholeFile};
use ddokit_fetch::{Fetcher, Request};
use eyre::{WrapErr, eyre};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::input;

const VERSION: u64 = 1;
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const TIMEOUT: Duration = Duration::from_secs(120);

/// What `dev` must know to go on with a chain.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Stack {
    pub(super) factory: Address,
    pub(super) registry: Address,
    pub(super) start_block: u64,
    /// Its assets have this URL on chain.
    pub(super) provider: String,
}

#[derive(Serialize, Deserialize)]
struct Content {
    version: u64,
    stack: Stack,
    /// What `anvil_dumpState` gave.
    state: String,
}

pub(super) struct KeptChain {
    path: PathBuf,
    rpc_url: String,
    fetcher: Fetcher,
    /// The head when it was last saved.
    saved: B256,
}

impl KeptChain {
    pub(super) fn new(path: PathBuf, rpc_url: &str) -> Self {
        Self {
            path,
            rpc_url: rpc_url.to_owned(),
            fetcher: Fetcher::new(Hosts::Any),
            saved: B256::ZERO,
        }
    }

    /// Gives anvil the chain, if one was kept.
    pub(super) async fn load(&self) -> eyre::Result<Option<Stack>> {
        let bytes = match fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(|error| input::file_error(&self.path, error))?,
        };
        let unusable = |reason: &str| {
            input::file_error(
                &self.path,
                format!("{reason}; delete it to start a new chain"),
            )
        };
        let content = serde_json::from_slice::<Content>(&bytes).ok();
        let content = content.filter(|content| content.version == VERSION);
        let content =
            content.ok_or_else(|| unusable("it is damaged, or a newer ddokit wrote it"))?;
        let loading = self.call("anvil_loadState", json!([content.state])).await;
        loading.map_err(|error| unusable(&format!("anvil cannot load it: {error}")))?;
        Ok(Some(content.stack))
    }

    /// Does nothing if there is no new block.
    pub(super) async fn save(&mut self, chain: &Chain, stack: &Stack) -> eyre::Result<()> {
        let head = chain.head().await?.hash;
        if head == self.saved {
            return Ok(());
        }
        let state = self.call("anvil_dumpState", json!([])).await?;
        let content = Content {
            version: VERSION,
            stack: stack.clone(),
            state: serde_json::from_value(state)?,
        };
        let path = self.path.clone();
        let text = serde_json::to_string(&content)?;
        let writing = move || WholeFile::begin(&path, &text)?.replace();
        let written = tokio::task::spawn_blocking(writing).await?;
        written.wrap_err_with(|| format!("cannot write {}", self.path.display()))?;
        self.saved = head;
        Ok(())
    }

    pub(super) async fn keep_saving(&mut self, chain: &Chain, stack: &Stack) -> ! {
        let mut pause = POLL_INTERVAL;
        loop {
            sleep(pause).await;
            let start = Instant::now();
            let outcome = self.save(chain, stack).await;
            // anvil does little else while it dumps a large chain.
            pause = POLL_INTERVAL.max(start.elapsed());
            if let Err(error) = outcome {
                tracing::warn!("the chain is not kept: {error:#}");
                pause = POLL_INTERVAL * 50;
            }
        }
    }

    async fn call(&self, method: &str, params: Value) -> eyre::Result<Value> {
        let body = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let request = Request::post(&self.rpc_url, "application/json", body.to_string().into())?;
        let reply = self
            .fetcher
            .send(request.timeout(TIMEOUT).max_bytes(usize::MAX));
        let mut reply: Value = serde_json::from_slice(&reply.await?.body)?;
        match reply["error"]["message"].as_str() {
            Some(message) => Err(eyre!("{}", ddokit_fetch::printable(message))),
            None => Ok(reply["result"].take()),
        }
    }
}
