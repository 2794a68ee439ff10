//! Moving users' data between stores: `did:oyd` logs, `did:ockam` claims, hosted OEP-7 documents and nonces.
//!
//! The file has a JSON object a line: a header with the format's version, the items, and their count. The cache is not
//! in it, because a server rebuilds that from the chain.

use std::{
    io::{self, BufRead, Read, Write},
    sync::Arc,
};

use alloy_primitives::{Address, B256};
use ddokit_client::{
    Document,
    ockam::{self, Registry},
    oyd::{Log, Repository},
};
use ddokit_ddo::AssetId;
use ddokit_did::{ErrorKind, Failure, json};
use ddokit_store::{Hosted, Store};
use serde::Deserialize;
use serde_json::{Value, json};

const FORMAT: &str = "ddokit-export";
const VERSION: u64 = 1;
const MAX_LINE_BYTES: u64 = 80 << 20;

/// Writes all of a store's users' data, and gives the number of items. The store may be in use meanwhile.
pub async fn export(store: &Store, mut out: impl Write) -> Result<u64, Failure> {
    let (repository, registry) = (Repository::new(Arc::new(store.clone())), Registry::new(Arc::new(store.clone())));
    let failed = |error: io::Error| Failure::new(ErrorKind::Failed, format!("cannot write the export: {error}"));
    writeln!(out, "{}", json!({"format": FORMAT, "version": VERSION})).map_err(failed)?;
    let mut count = 0;
    let mut item = |item: Value| {
        count += 1;
        writeln!(out, "{item}").map_err(failed)
    };

    let mut keys = store.log_keys("").await?;
    while let Some(last) = keys.last() {
        for key in &keys {
            if let Some(identifier) = Repository::identifier_in(key) {
                let log = repository.read(identifier).await?.unwrap_or_default();
                item(json!({"oyd": identifier, "log": log.to_json()}))?;
            } else if let Ok(id) = key.parse() {
                item(json!({"ockam": key, "claims": ockam::listing(&registry.read(&id).await?).collect::<Value>()}))?;
            }
        }
        keys = store.log_keys(last).await?;
    }
    let mut documents = store.hosted_after(None).await?;
    while let Some(last) = documents.last() {
        for Hosted { did, checksum, position, document } in &documents {
            let document = String::from_utf8_lossy(document);
            item(json!({"hosted": did, "checksum": checksum, "position": position, "document": document}))?;
        }
        documents = store.hosted_after(Some(last)).await?;
    }
    let mut nonces = store.nonces_after(None).await?;
    while let Some((last, _)) = nonces.last() {
        nonces.iter().try_for_each(|(address, nonce)| item(json!({"nonce": nonce.to_string(), "address": address})))?;
        nonces = store.nonces_after(Some(*last)).await?;
    }
    writeln!(out, "{}", json!({"items": count})).and_then(|()| out.flush()).map_err(failed)?;
    Ok(count)
}

/// Verifies each item of an export and adds what the store lacks, and gives the number of items. It stops at the first
/// that fails. Importing again does no harm.
pub async fn import(store: &Store, mut input: impl BufRead) -> Result<u64, Failure> {
    let (mut number, mut count) = (0, None);
    loop {
        let mut line = Vec::new();
        number += 1;
        let at_line = |failure: Failure| Failure::new(failure.kind, format!("line {number}: {failure}"));
        if (&mut input).take(MAX_LINE_BYTES).read_until(b'\n', &mut line).map_err(|error| at_line(bad(error)))? == 0 {
            return Err(bad("the export is cut short; what it held was imported"));
        }
        if line.trim_ascii().is_empty() {
            continue;
        }
        let item = json::read(&line).map_err(|_| at_line(bad("it is not a whole line of JSON, of at most 80 MiB")))?;
        match count {
            None if item["format"] != FORMAT => return Err(bad("it is not a ddokit export")),
            None if item["version"] != VERSION => return Err(bad("a later ddokit wrote this export; upgrade")),
            None => {}
            Some(count) if item["items"] == count => return Ok(count),
            Some(_) if item.get("items").is_some() => return Err(bad("lines are missing; those it had were imported")),
            Some(_) => restore(store, item).await.map_err(at_line)?,
        }
        count = Some(count.map_or(0, |count| count + 1));
    }
}

async fn restore(store: &Store, mut item: Value) -> Result<(), Failure> {
    let logs = Arc::new(store.clone());
    let text = |name: &str| item[name].as_str().map(str::to_owned);
    if let Some(identifier) = text("oyd") {
        Repository::new(logs).accept(&identifier, &Log::from_json(item["log"].take())?).await.map(drop)
    } else if let Some(did) = text("ockam") {
        let claims = item["claims"].as_array_mut().map(std::mem::take).ok_or_else(|| bad("claims is missing"))?;
        Registry::new(logs).restore(&ockam::replay(did.parse()?, claims)?).await.map(drop)
    } else if let (Some(document), Some(position)) = (text("document"), item["position"].as_u64()) {
        let [did, checksum] = ["hosted", "checksum"].map(|name| B256::deserialize(&item[name]).map_err(bad));
        let (did, checksum) = (did?, checksum?);
        let checked = Document::parse(document.as_bytes()).map_err(bad)?.check_integrity(AssetId(did), checksum);
        checked.map_err(|error| Failure::new(ErrorKind::Unverified, error))?;
        Ok(store.restore_hosted(Hosted { did, checksum, position, document: document.into() }).await?)
    } else if let (Some(nonce), Ok(address)) = (text("nonce"), Address::deserialize(&item["address"])) {
        Ok(store.use_nonce(address, &nonce.parse().map_err(bad)?).await.map(drop)?)
    } else {
        Err(bad("it is no item that this ddokit knows"))
    }
}

fn bad(reason: impl ToString) -> Failure {
    Failure::new(ErrorKind::BadInput, reason)
}
