//! OEP-7's integrity checksum, as specified and as Ocean's three clients really computed it.

use std::{collections::HashSet, fmt};

use alloy_primitives::{B256, eip191_hash_message, keccak256};
use serde_json::{Map, Value};
use sha3::{Digest, Sha3_256};

use super::{Document, Index, Service};
use crate::{
    AssetId, json,
    validate::shape::{items_of, text_of},
};

/// A way of computing the checksum. The registry's value decides which one a document is held to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// The specification's, which is the only one that is written.
    Specification,
    /// squid-py 0.9.3's.
    SquidPy09,
    /// squid-py 0.6.15's.
    SquidPy06,
    /// squid-js 2.2.0's.
    SquidJs,
}

/// A document that has the registered checksum. Its signature is still to be checked.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Integrity {
    /// The dialect in which the checksum matches.
    pub dialect: Dialect,
    /// The messages that, in this dialect, `proof.signatureValue` may be the EIP-191 signature of.
    pub signed_messages: Vec<Vec<u8>>,
}

/// How a document differs from what was registered.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Tampering {
    /// It is another DID's.
    #[error("its id is not this DID")]
    Id,
    /// Its proof has the registered checksum, but these services do not match the proof.
    #[error("{} without an update on chain", .0.join(", and "))]
    Services(Vec<String>),
    /// Its services have the registered checksum, but its proof does not.
    #[error("its proof.checksum is not that of its services")]
    Proof,
    /// Nothing in it gives the registered checksum.
    #[error(
        "it does not have the registered checksum in any known dialect, and neither does its \
         proof, so the changed service cannot be named"
    )]
    Checksum,
}

impl Dialect {
    /// What can be changed without changing the checksum.
    pub fn unprotected(self) -> &'static str {
        match self {
            Self::Specification => {
                "all outside each service's attributes.main, such as endpoints, keys and encrypted \
                 files"
            }
            Self::SquidPy09 => {
                "all outside each service's attributes.main, and every space inside it"
            }
            Self::SquidPy06 | Self::SquidJs => {
                "all but the name, author, licence and file checksums, and where one of those ends \
                 and the next begins"
            }
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Specification => "OEP-7",
            Self::SquidPy09 => "squid-py 0.9.3",
            Self::SquidPy06 => "squid-py 0.6.15",
            Self::SquidJs => "squid-js 2.2.0",
        })
    }
}

impl Document {
    /// Checks that this is the document of `id` and has the checksum that is `registered` for it.
    pub fn check_integrity(&self, id: AssetId, registered: B256) -> Result<Integrity, Tampering> {
        if self.did().and_then(|did| AssetId::try_from(&did).ok()) != Some(id) {
            return Err(Tampering::Id);
        }
        let claimed = self.claimed_checksums();
        let matched = |dialect, signed_messages| {
            Ok(Integrity {
                dialect,
                signed_messages,
            })
        };
        // Two dialects hash the map of checksums alike. Its entries tell them apart: squid-py
        // writes no 0x.
        if of_map(&claimed) == registered {
            if claimed
                .as_object()
                .into_iter()
                .flat_map(Map::values)
                .all(|entry| text_of(entry).starts_with("0x"))
            {
                self.check_services(&claimed, |main| specified_checksum(main).to_string())?;
                return matched(
                    Dialect::Specification,
                    vec![text_of(&self.as_json()["id"]).into()],
                );
            }
            self.check_services(&claimed, |main| format!("{:x}", squid_py_checksum(main)))?;
            // Its signing library may or may not have prefixed the already prefixed hash again.
            return matched(
                Dialect::SquidPy09,
                vec![id.0.to_vec(), eip191_hash_message(id.0).to_vec()],
            );
        }

        // web3.py signs a hex string as text, and web3.js as bytes.
        let spellings = |checksum: B256| {
            vec![
                checksum.to_vec(),
                checksum.to_string().into(),
                format!("{checksum:x}").into(),
            ]
        };
        let metadata = self
            .services()
            .unwrap_or_default()
            .into_iter()
            .find(|service| service.is_metadata());
        if let Some(checksum) = metadata
            .and_then(|service| self.summary(&service.as_json()["metadata"]["base"]))
            .map(sha3)
            && keccak256(format!("{checksum:x}")) == registered
        {
            return matched(Dialect::SquidPy06, spellings(checksum));
        }
        if metadata
            .and_then(|service| self.summary(service.main()?))
            .map(keccak256)
            == Some(registered)
        {
            return matched(Dialect::SquidJs, spellings(registered));
        }
        Err(if of_map(&checksums(self)) == registered {
            Tampering::Proof
        } else {
            Tampering::Checksum
        })
    }

    /// The specification shows each entry as a string, and describes it as an object with
    /// `checksum`.
    fn claimed_checksums(&self) -> Value {
        let entries = self.exact()["proof"]["checksum"]
            .as_object()
            .into_iter()
            .flatten();
        entries
            .map(|(index, entry)| {
                (
                    index.clone(),
                    entry.get("checksum").unwrap_or(entry).clone(),
                )
            })
            .collect()
    }

    fn check_services(
        &self,
        claimed: &Value,
        checksum: impl Fn(&Value) -> String,
    ) -> Result<(), Tampering> {
        let mut seen = HashSet::new();
        let mut changes = Vec::new();
        for service in self.services().unwrap_or_default() {
            let index = service.index().map(|Index(index)| index);
            let expected = index.as_ref().and_then(|index| claimed.get(index));
            let change = match (service.exact_main(), expected) {
                (None, None) => continue,
                (Some(_), None) => "was added",
                _ if !seen.insert(index.clone()) => "is there twice",
                (main, Some(expected))
                    if *expected == checksum(main.unwrap_or(&Map::new().into())) =>
                {
                    continue;
                }
                _ => "has its attributes.main changed",
            };
            changes.push(format!("{} {change}", name(service)));
        }
        let indexes = claimed.as_object().into_iter().flat_map(Map::keys);
        let removed = indexes.filter(|index| !seen.contains(&Some((*index).clone())));
        changes.extend(removed.map(|index| format!("service {index:?} was removed")));
        changes.truncate(20);
        if changes.is_empty() {
            Ok(())
        } else {
            Err(Tampering::Services(changes))
        }
    }

    /// The few fields that the two early dialects join and hash.
    fn summary(&self, main: &Value) -> Option<String> {
        let files = items_of(&main["files"])
            .iter()
            .map(|file| Some(text_of(&file["checksum"])));
        files
            .chain([
                main["name"].as_str(),
                main["author"].as_str(),
                main["license"].as_str(),
                self.id(),
            ])
            .collect()
    }
}

fn name(service: Service<'_>) -> String {
    let short = |text: &str| {
        text.chars()
            .take(40)
            .flat_map(char::escape_debug)
            .collect::<String>()
    };
    format!(
        "service {} ({})",
        short(
            &service
                .index()
                .map_or("without an index".to_owned(), |index| index.0)
        ),
        short(service.kind().unwrap_or("untyped"))
    )
}

/// `proof.checksum`, as specified.
pub(super) fn checksums(document: &Document) -> Value {
    let services = document.services().unwrap_or_default().into_iter();
    services
        .filter_map(|service| {
            Some((
                service.index()?.0,
                specified_checksum(service.exact_main()?).to_string(),
            ))
        })
        .collect()
}

pub(super) fn of_map(checksums: &Value) -> B256 {
    specified_checksum(checksums)
}

fn specified_checksum(value: &Value) -> B256 {
    sha3(json::sorted(value))
}

/// Python's `json.dumps` with only the top level sorted, and then every space deleted.
fn squid_py_checksum(value: &Value) -> B256 {
    let mut value = value.clone();
    value.as_object_mut().into_iter().for_each(Map::sort_keys);
    let units = json::to_string(&value)
        .encode_utf16()
        .filter(|unit| *unit != u16::from(b' '))
        .collect::<Vec<_>>();
    let ascii = |unit: u16| {
        u8::try_from(unit)
            .ok()
            .filter(|byte| *byte < 0x7f)
            .map(|byte| char::from(byte).to_string())
    };
    sha3(
        units
            .into_iter()
            .map(|unit| ascii(unit).unwrap_or_else(|| format!("\\u{unit:04x}")))
            .collect::<String>(),
    )
}

fn sha3(text: String) -> B256 {
    B256::new(Sha3_256::digest(text).into())
}
