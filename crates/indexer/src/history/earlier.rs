//! What an OEP-7 or v3 asset's events make of it.

use alloy_primitives::{Address, B256, keccak256};
use ddokit_chain::EarlierEvent;
use ddokit_client::RegisteredDid;
use ddokit_ddo::earlier::EarlierId;
use ddokit_store::{Error, cache::Event};

use super::{Note, Source, Version};
use crate::stored_log;

pub(crate) struct EarlierHistory {
    pub(crate) id: EarlierId,
    /// Its registry or Metadata contract.
    pub(crate) contract: Address,
    /// In v3, the last minter who wrote. A change of minter is no log of that contract's.
    pub(crate) owner: Address,
}

/// Anyone can register any digits, a v4 asset's included, so the DID itself cannot name its rows.
pub(crate) fn row_id(chain_id: u64, contract: Address, id: EarlierId) -> B256 {
    keccak256([&chain_id.to_be_bytes(), contract.as_slice(), &id.bytes()].concat())
}

impl EarlierHistory {
    pub(super) fn new(id: EarlierId, contract: Address) -> Self {
        Self {
            id,
            contract,
            owner: Address::ZERO,
        }
    }

    pub(super) fn apply(
        &mut self,
        event: &Event,
        versions: &mut Vec<Version>,
    ) -> Result<Option<Note>, Error> {
        match stored_log::earlier(&event.log)?.2 {
            EarlierEvent::Registered(entry) => {
                self.owner = entry.owner;
                let source = match entry.checksum.is_zero() {
                    true => Source::Absent,
                    false => Source::Hosted(match RegisteredDid::host(&entry) {
                        Some(did) if did.starts_with("did:") => did,
                        url => Source::host_of(&url.unwrap_or_default()),
                    }),
                };
                let mut version = Version::new(event, entry.by, entry.time, source);
                version.hash = Some(entry.checksum);
                versions.push(version);
            }
            EarlierEvent::Written(by, time) => {
                if let Some(version) = versions.last_mut().filter(|it| it.tx == event.tx) {
                    version.by = by;
                    version.publisher = by;
                    version.time = time;
                }
            }
            EarlierEvent::Transferred(owner) => {
                self.owner = owner;
                return Ok(Some(super::transfer(owner)));
            }
            EarlierEvent::V3(write) => {
                self.owner = write.by;
                let source = if write.flags.encrypted {
                    Source::Sealed
                } else {
                    Source::Plain
                };
                versions.push(Version::new(event, write.by, write.time, source));
            }
        }
        Ok(None)
    }
}
