//! Writing documents to Ocean v3's Metadata contract.

use alloy_primitives::B256;
use ddokit_chain::{AnySigner, Depth, Key, Sender, V3Metadata};
use ddokit_ddo::{
    earlier::{Document, v3_did},
    envelope::{self, Flags},
    json,
};
use ddokit_did::Did;
use jiff::Timestamp;

use super::encode::check_size;
use crate::{Error, open_v3, resolver::describe_contract};

/// Writes v3 documents, compressed with LZMA and not encrypted. The account must be the datatoken's
/// minter.
#[derive(Debug)]
pub struct V3Publisher {
    contract: V3Metadata,
    sender: Sender<AnySigner>,
}

impl V3Publisher {
    /// Writes to `contract` from `sender`'s account.
    pub fn new(contract: V3Metadata, sender: Sender<impl Key>) -> Self {
        Self {
            contract,
            sender: sender.to_any(),
        }
    }

    /// Writes the first document of the datatoken that `dataToken` names. Returns the DID and the
    /// transaction.
    pub async fn create(&self, document: &Document) -> Result<(Did, B256), Error> {
        self.write(document, true).await
    }

    /// Writes a later one.
    pub async fn update(&self, document: &Document) -> Result<(Did, B256), Error> {
        self.write(document, false).await
    }

    async fn write(&self, document: &Document, first: bool) -> Result<(Did, B256), Error> {
        let report = document.validate_v3();
        let Some(token) = document.datatoken().filter(|_| report.is_valid()) else {
            return Err(Error::Invalid(report));
        };
        let did = v3_did(token);
        let chain = self.contract.chain();
        self.sender.wait_for_earlier_transactions().await?;
        let Some(minter) = self.contract.minter(token).await? else {
            return Err(Error::Input(format!(
                "{token} is not a v3 datatoken on chain {}",
                chain.id()
            )));
        };
        // The contract allows either call at any time, but Ocean's cache ignores the wrong one.
        let previous = self.contract.writes(token, Depth::Newest).await?.pop();
        match (first, previous.is_none()) {
            (true, false) => {
                return Err(Error::Input(format!(
                    "{did} has a document already; update it"
                )));
            }
            (false, true) => {
                return Err(Error::NotFound {
                    did,
                    searched: describe_contract(
                        "v3 Metadata contract",
                        self.contract.address(),
                        chain,
                    ),
                });
            }
            _ => {}
        }
        // Checked here too, since a simulation cannot tell on every chain.
        if minter != self.sender.address() {
            let reason = format!("this account is not the datatoken's minter ({minter} is)");
            return Err(ddokit_chain::Error::Reverted(reason).into());
        }

        let now = Timestamp::now();
        let created = previous
            .and_then(|write| ddokit_ddo::parse_time(open_v3(token, &write).ok()?.created()?).ok());
        let dated = document.or_created(created.unwrap_or(now));
        let whole = dated.for_datatoken(token, self.sender.address(), now);
        let plaintext = json::stringify(whole.as_json());
        let packed = envelope::compress_legacy(plaintext.as_bytes());
        check_size(packed.len(), plaintext.len())?;
        let call = self.contract.write(
            token,
            first,
            Flags {
                compressed: true,
                encrypted: false,
            },
            packed,
        );
        Ok((did, self.sender.send(&call).await?.transaction_hash))
    }
}
