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
        Self {
            assets: None,
            accounts: None,
            refresh: Duration::from_secs(3600),
        }
    }
}

impl Purgatory {
    /// Lists that name just these assets, each by its DID and with its reason.
    pub(crate) fn of_assets(assets: Vec<(String, String)>) -> Self {
        Self(assets.into_iter().collect())
    }

    /// `None` for an asset that neither list names.
    pub(crate) fn reason(&self, did: &str, publisher: Address) -> Option<String> {
        self.0
            .get(did)
            .or_else(|| self.0.get(&format!("{publisher:#x}")))
            .cloned()
    }
}

impl PurgatorySources {
    /// Reads both lists, and tells whether both are fresh. For a list that cannot be read, the
    /// store's last good copy is used. It is an error if there is no such copy.
    ///
    /// The store may still have an earlier schema. It is migrated only if both lists can be had.
    #[doc(hidden)]
    pub async fn load(&self, store: &Store) -> Result<(Purgatory, bool), String> {
        let mut purgatory = Purgatory::default();
        let mut fresh = true;
        let mut copies = Vec::new();
        for (key, source) in [("did", &self.assets), ("address", &self.accounts)] {
            let Some(source) = source else { continue };
            let entries = match read(source)
                .await
                .and_then(|bytes| Ok((parse(&bytes, key)?, bytes)))
            {
                Ok((entries, bytes)) => {
                    copies.push((key, bytes));
                    entries
                }
                Err(reason) => {
                    let problem = format!(
                        "the purgatory list of {} cannot be used: {reason}",
                        if key == "did" { "assets" } else { "accounts" }
                    );
                    let kept = store.list(key).await.ok().flatten().ok_or(&problem)?;
                    tracing::warn!("{problem}; keeping its last good copy");
                    fresh = false;
                    parse(&kept, key)?
                }
            };
            purgatory.0.extend(entries);
        }
        for (key, bytes) in copies {
            let saving = async {
                store.migrate().await?;
                store.save_list(key, bytes).await
            };
            saving.await.map_err(|error| error.to_string())?;
        }
        Ok((purgatory, fresh))
    }

    /// Reads the lists again and again, for ever, and sends them when they have changed.
    #[doc(hidden)]
    pub async fn keep_fresh(
        &self,
        store: &Store,
        lists: &watch::Sender<Arc<Purgatory>>,
        mut fresh: bool,
    ) {
        loop {
            tokio::time::sleep(if fresh {
                self.refresh
            } else {
                self.refresh.min(RETRY_PAUSE)
            })
            .await;
            let loaded = self
                .load(store)
                .await
                .inspect_err(|problem| tracing::warn!("{problem}"));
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
        return tokio::task::spawn_blocking(move || read_file(&path))
            .await
            .map_err(|error| error.to_string())?;
    };
    match Fetcher::new(Hosts::Any)
        .send(request.max_bytes(MAX_LIST_BYTES))
        .await
        .map_err(|error| error.to_string())?
    {
        reply if reply.status == 200 => Ok(reply.body),
        reply => Err(format!("its host answers HTTP {}", reply.status)),
    }
}

fn read_file(path: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let read = File::open(path)
        .and_then(|file| file.take(MAX_LIST_BYTES as u64 + 1).read_to_end(&mut bytes));
    if read.map_err(|error| error.to_string())? > MAX_LIST_BYTES {
        return Err("it is larger than 16 MiB".to_owned());
    }
    Ok(bytes)
}

fn parse(bytes: &[u8], key: &str) -> Result<Vec<(String, String)>, String> {
    let list = json::read(json::decode(bytes)?.as_bytes())?;
    let entry = |(index, entry): (usize, &Value)| {
        let subject = entry[key]
            .as_str()
            .ok_or_else(|| format!("entry {index} has no {key}"))?;
        let subject = subject.trim().to_ascii_lowercase();
        let subject = if key == "address" && !subject.starts_with("0x") {
            format!("0x{subject}")
        } else {
            subject
        };
        let reason = entry["reason"]
            .as_str()
            .map(printable)
            .filter(|reason| !reason.is_empty());
        Ok((
            subject,
            reason.unwrap_or_else(|| "no reason given".to_owned()),
        ))
    };
    list.as_array()
        .ok_or("it is not a JSON array")?
        .iter()
        .enumerate()
        .map(entry)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_matches_however_its_address_is_spelled_and_always_has_a_reason() {
        let list = br#"[{"address": " ABABABABABABABABABABABABABABABABABABABAB ", "reason": ""}]"#;
        let purgatory = Purgatory(parse(list, "address").unwrap().into_iter().collect());
        let reason = |publisher| purgatory.reason("did:op:00", publisher);
        assert_eq!(
            reason(Address::repeat_byte(0xab)).as_deref(),
            Some("no reason given")
        );
        assert_eq!(reason(Address::ZERO), None);
    }

    #[test]
    fn a_list_with_one_bad_entry_is_refused_whole() {
        assert_eq!(
            parse(br#"[{"did": "did:op:1"}, {}]"#, "did").unwrap_err(),
            "entry 1 has no did"
        );
        assert_eq!(parse(b"{}", "did").unwrap_err(), "it is not a JSON array");
    }

    #[test]
    fn a_list_has_16_mib() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for extra in [0, 1] {
            file.as_file().set_len((16 << 20) + extra).unwrap();
            assert_eq!(read_file(file.path().to_str().unwrap()).is_ok(), extra == 0);
        }
    }
}
