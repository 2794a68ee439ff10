//! The lists of assets and accounts that markets should flag.

use std::{collections::HashMap, fs::File, io::Read, sync::Arc, time::Duration};

use alloy_primitives::Address;
use ddokit_did::json;
use ddokit_fetch::{Fetcher, Hosts, Request, printable};
use ddokit_store::Store;
use serde_json::Value;
use tokio::sync::watch;

const MAX_LIST_BYTES: usize = 16 << 20;
const RETRY_PAUSE: Duration = Duration::from_secs(30);

/// Both lists: a reason for each DID and address, in lower case.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Purgatory(HashMap<String, String>);

/// Where the lists are: each in a file or at a URL.
#[derive(Clone)]
#[non_exhaustive]
pub struct PurgatorySources {
    /// A JSON array of `{"did", "reason"}`.
    pub assets: Option<String>,
    /// A JSON array of `{"address", "reason"}`.
    pub accounts: Option<String>,
    /// How often they are read again. An hour by default.
    pub refresh: Duration,
}

impl Default for PurgatorySources {
    fn default() -> Self {
        Self { assets: None, accounts: None, refresh: Duration::from_secs(3600) }
    }
}

impl Purgatory {
    /// Empty for an asset that neither list names.
    pub(crate) fn reason(&self, did: &str, publisher: Address) -> String {
        self.0.get(did).or_else(|| self.0.get(&format!("{publisher:#x}"))).cloned().unwrap_or_default()
    }
}

impl PurgatorySources {
    /// Reads both lists. For one that cannot be read, the store's last good copy counts, and the flag is false.
    /// The error is that of a list with no such copy.
    #[doc(hidden)]
    pub async fn load(&self, store: &Store) -> Result<(Purgatory, bool), String> {
        let (mut purgatory, mut fresh) = (Purgatory::default(), true);
        for (key, source) in [("did", &self.assets), ("address", &self.accounts)] {
            let Some(source) = source else { continue };
            let entries = match read(source).await.and_then(|bytes| Ok((parse(&bytes, key)?, bytes))) {
                Ok((entries, bytes)) => {
                    store.save_list(key, bytes).await.map(|()| entries).map_err(|error| error.to_string())?
                }
                Err(reason) => {
                    let problem = format!(
                        "the purgatory list of {} cannot be used: {reason}",
                        if key == "did" { "assets" } else { "accounts" }
                    );
                    let kept = store.list(key).await.map_err(|error| error.to_string())?.ok_or(&problem)?;
                    tracing::warn!("{problem}; keeping its last good copy");
                    fresh = false;
                    parse(&kept, key)?
                }
            };
            purgatory.0.extend(entries);
        }
        Ok((purgatory, fresh))
    }

    /// Reads the lists again and again, for ever, and sends them when they have changed.
    #[doc(hidden)]
    pub async fn keep_fresh(&self, store: &Store, lists: &watch::Sender<Arc<Purgatory>>, mut fresh: bool) {
        loop {
            tokio::time::sleep(if fresh { self.refresh } else { self.refresh.min(RETRY_PAUSE) }).await;
            let loaded = self.load(store).await.inspect_err(|problem| tracing::warn!("{problem}"));
            fresh = loaded.as_ref().is_ok_and(|(_, fresh)| *fresh);
            if let Some((purgatory, _)) = loaded.ok().filter(|(new, _)| *new != **lists.borrow()) {
                lists.send_replace(purgatory.into());
            }
        }
    }
}

async fn read(source: &str) -> Result<Vec<u8>, String> {
    let Ok(request) = Request::get(source) else {
        let path = source.to_owned();
        return tokio::task::spawn_blocking(move || read_file(&path)).await.map_err(|error| error.to_string())?;
    };
    match Fetcher::new(Hosts::Any).send(request.max_bytes(MAX_LIST_BYTES)).await.map_err(|error| error.to_string())? {
        reply if reply.status == 200 => Ok(reply.body),
        reply => Err(format!("its host answers HTTP {}", reply.status)),
    }
}

fn read_file(path: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_LIST_BYTES as u64 + 1).read_to_end(&mut bytes));
    if read.map_err(|error| error.to_string())? > MAX_LIST_BYTES {
        return Err("it is larger than 16 MiB".to_owned());
    }
    Ok(bytes)
}

fn parse(bytes: &[u8], key: &str) -> Result<Vec<(String, String)>, String> {
    let list = json::read(json::decode(bytes)?.as_bytes())?;
    let entry = |(index, entry): (usize, &Value)| {
        let subject =
            entry[key].as_str().ok_or_else(|| format!("entry {index} has no {key}"))?.trim().to_ascii_lowercase();
        let subject = if key == "address" && !subject.starts_with("0x") { format!("0x{subject}") } else { subject };
        let reason = entry["reason"].as_str().map(printable).filter(|reason| !reason.is_empty());
        Ok((subject, reason.unwrap_or_else(|| "no reason given".to_owned())))
    };
    list.as_array().ok_or("it is not a JSON array")?.iter().enumerate().map(entry).collect()
}
