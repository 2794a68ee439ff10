//! Moving users' data between stores: `did:oyd` logs, `did:ockam` claims, hosted OEP-7 documents,
//! nonces, credentials, and the documents that other providers have decrypted.
//!
//! The file has a JSON object a line: a header with the format's version, the items, and their
//! count. The cache is not in it, because a server rebuilds that from the chain.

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
use ddokit_ddo::{AssetId, AssetState, cache::Lookup};
use ddokit_did::{
    ErrorKind, Failure,
    json::{self, Verbatim},
};
use ddokit_indexer::{
    read_kept,
    report::{self, Found},
};
use ddokit_store::{CredentialKind, Hosted, Plaintext, Store};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::oyd::credentials;

const FORMAT: &str = "ddokit-export";
/// Version 2 adds decrypted documents, and 3 credentials and presentations. A file has the lowest
/// version that holds its items, so that earlier releases read it if they can.
const VERSION: u64 = 3;
const CREDENTIAL_KINDS: [CredentialKind; 2] =
    [CredentialKind::Credential, CredentialKind::Presentation];
const MAX_LINE_BYTES: u64 = 80 << 20;

/// One line of the file. It is told from the others by the members that it has.
#[derive(Serialize)]
#[serde(untagged)]
enum Line<'a> {
    Header {
        format: &'a str,
        version: u64,
    },
    Oyd {
        oyd: &'a str,
        log: Verbatim<'a>,
    },
    Ockam {
        ockam: &'a str,
        claims: Verbatim<'a>,
    },
    Hosted {
        hosted: B256,
        checksum: B256,
        position: u64,
        document: &'a str,
    },
    Nonce {
        nonce: String,
        address: Address,
    },
    Decrypted {
        decrypted: B256,
        hash: B256,
        plaintext: &'a str,
    },
    Credential {
        kind: &'a str,
        name: &'a str,
        content: &'a str,
    },
    End {
        items: u64,
    },
}

/// Writes all of a store's users' data, and gives the number of items. The store may be in use
/// meanwhile.
pub async fn export(store: &Store, mut out: impl Write) -> Result<u64, Failure> {
    let repository = Repository::new(Arc::new(store.clone()));
    let registry = Registry::new(Arc::new(store.clone()));
    let mut plaintexts = store.foreign_plaintexts_after(None).await?;
    let mut version = if plaintexts.is_empty() { 1 } else { 2 };
    let mut first_names = Vec::new();
    for kind in CREDENTIAL_KINDS {
        let names = store.credential_names(kind, "").await?;
        if !names.is_empty() {
            version = VERSION;
        }
        first_names.push((kind, names));
    }
    write_line(
        &mut out,
        &Line::Header {
            format: FORMAT,
            version,
        },
    )?;
    let mut count = 0;
    let mut item = |line: Line<'_>| {
        count += 1;
        write_line(&mut out, &line)
    };

    let mut keys = store.log_keys("").await?;
    while let Some(last) = keys.last() {
        for key in &keys {
            if let Some(identifier) = Repository::identifier_in(key) {
                let log = repository.read(identifier).await?.unwrap_or_default();
                item(Line::Oyd {
                    oyd: identifier,
                    log: Verbatim(&log.to_json()),
                })?;
            } else if let Ok(id) = key.parse() {
                let claims = ockam::listing(&registry.read(&id).await?).collect();
                item(Line::Ockam {
                    ockam: key,
                    claims: Verbatim(&claims),
                })?;
            }
        }
        keys = store.log_keys(last).await?;
    }
    let mut documents = store.hosted_after(None).await?;
    while let Some(last) = documents.last() {
        for Hosted {
            did,
            checksum,
            position,
            document,
        } in &documents
        {
            let document = crate::hosting::hosted_text(document)?;
            item(Line::Hosted {
                hosted: *did,
                checksum: *checksum,
                position: *position,
                document,
            })?;
        }
        documents = store.hosted_after(Some(last)).await?;
    }
    let mut nonces = store.nonces_after(None).await?;
    while let Some((last, _)) = nonces.last() {
        for (address, nonce) in &nonces {
            item(Line::Nonce {
                nonce: nonce.to_string(),
                address: *address,
            })?;
        }
        nonces = store.nonces_after(Some(*last)).await?;
    }
    while let Some(last) = plaintexts.last() {
        for &(did, hash) in &plaintexts {
            // Its asset may just have been revoked, and a damaged one is of no use.
            let bytes = store.plaintext(did, hash).await?;
            if let Some(bytes) = bytes.filter(|bytes| read_kept(bytes, AssetId(did)).is_some()) {
                item(Line::Decrypted {
                    decrypted: did,
                    hash,
                    plaintext: &String::from_utf8_lossy(&bytes),
                })?;
            }
        }
        plaintexts = store.foreign_plaintexts_after(Some(*last)).await?;
    }
    for (kind, mut names) in first_names {
        while let Some(last) = names.last() {
            for name in &names {
                let content = credentials::stored_text(store, kind, name).await?;
                item(Line::Credential {
                    kind: kind.name(),
                    name,
                    content: &content.unwrap_or_default(),
                })?;
            }
            names = store.credential_names(kind, last).await?;
        }
    }
    write_line(&mut out, &Line::End { items: count })?;
    out.flush().map_err(write_failed)?;
    Ok(count)
}

fn write_line(out: &mut impl Write, line: &Line<'_>) -> Result<(), Failure> {
    let text = serde_json::to_string(line).expect("a line is JSON");
    writeln!(out, "{text}").map_err(write_failed)
}

fn write_failed(error: io::Error) -> Failure {
    Failure::new(
        ErrorKind::Failed,
        format!("cannot write the export: {error}"),
    )
}

/// Verifies each item of an export and adds what the store lacks, and gives the number of items. It
/// stops at the first that fails. Importing again does no harm.
pub async fn import(store: &Store, mut input: impl BufRead) -> Result<u64, Failure> {
    store.check_encoding().await?;
    let mut number = 0;
    // `None` until the header is read.
    let mut count = None;
    loop {
        let mut line = Vec::new();
        number += 1;
        let at_line =
            |failure: Failure| Failure::new(failure.kind, format!("line {number}: {failure}"));
        if (&mut input)
            .take(MAX_LINE_BYTES + 1)
            .read_until(b'\n', &mut line)
            .map_err(|error| at_line(bad(error)))?
            == 0
        {
            return Err(bad("the export is cut short; what it held was imported"));
        }
        if line.len() as u64 > MAX_LINE_BYTES && !line.ends_with(b"\n") {
            return Err(at_line(bad("it is longer than 80 MiB")));
        }
        if line.trim_ascii().is_empty() {
            continue;
        }
        let item = json::read_verbatim(&line)
            .map_err(|_| at_line(bad("it is not a whole line of JSON")))?;
        match count {
            None if item["format"] != FORMAT => return Err(bad("it is not a ddokit export")),
            None if !matches!(item["version"].as_u64(), Some(1..=VERSION)) => {
                return Err(bad("a later ddokit wrote this export; upgrade"));
            }
            None => {}
            Some(count) if item["items"] == count => return Ok(count),
            Some(_) if item.get("items").is_some() => {
                return Err(bad("lines are missing; those it had were imported"));
            }
            Some(_) => restore(store, item).await.map_err(at_line)?,
        }
        count = Some(count.map_or(0, |count| count + 1));
    }
}

async fn restore(store: &Store, mut item: Value) -> Result<(), Failure> {
    let logs = Arc::new(store.clone());
    let text = |name: &str| item[name].as_str().map(str::to_owned);
    if let Some(identifier) = text("oyd") {
        Repository::new(logs)
            .accept(&identifier, &Log::from_json(item["log"].take())?)
            .await
            .map(drop)
    } else if let Some(did) = text("ockam") {
        let claims = item["claims"]
            .as_array_mut()
            .map(std::mem::take)
            .ok_or_else(|| bad("claims is missing"))?;
        Registry::new(logs)
            .restore(&ockam::replay(did.parse()?, claims)?)
            .await
            .map(drop)
    } else if let (Some(document), Some(position)) = (text("document"), item["position"].as_u64()) {
        let did = B256::deserialize(&item["hosted"]).map_err(bad)?;
        let checksum = B256::deserialize(&item["checksum"]).map_err(bad)?;
        let checked = Document::parse(document.as_bytes())
            .map_err(bad)?
            .check_integrity(AssetId(did), checksum);
        checked.map_err(|error| Failure::new(ErrorKind::Unverified, error))?;
        Ok(store
            .restore_hosted(Hosted {
                did,
                checksum,
                position,
                document: document.into(),
            })
            .await?)
    } else if let (Some(nonce), Ok(address)) =
        (text("nonce"), Address::deserialize(&item["address"]))
    {
        Ok(store
            .use_nonce(address, &nonce.parse().map_err(bad)?)
            .await
            .map(drop)?)
    } else if let Some(plaintext) = text("plaintext") {
        let did = B256::deserialize(&item["decrypted"]).map_err(bad)?;
        let hash = B256::deserialize(&item["hash"]).map_err(bad)?;
        restore_plaintext(
            store,
            Plaintext {
                did,
                hash,
                is_own: false,
                document: plaintext.into(),
            },
        )
        .await
    } else if let Some(kind) = CREDENTIAL_KINDS.iter().find(|it| item["kind"] == it.name())
        && let (Some(name), Some(content)) = (text("name"), text("content"))
    {
        credentials::restore(store, *kind, &name, &content).await
    } else {
        Err(bad("it is no item that this ddokit knows"))
    }
}

async fn restore_plaintext(store: &Store, plaintext: Plaintext) -> Result<(), Failure> {
    let id = AssetId(plaintext.did);
    if read_kept(&plaintext.document, id).is_none() {
        return Err(Failure::new(
            ErrorKind::Unverified,
            format!("it is not a document of {id}"),
        ));
    }
    let status = report::status(store, Lookup::Did(id)).await?;
    let is_hidden = |state: AssetState| !state.shows_document();
    if matches!(status, Found::Asset(status) if status.state.is_some_and(is_hidden)) {
        return Ok(());
    }
    Ok(store.restore_plaintext(plaintext).await?)
}

fn bad(reason: impl ToString) -> Failure {
    Failure::new(ErrorKind::BadInput, reason)
}
