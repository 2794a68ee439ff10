//! From a draft to the bytes that go on chain.

use std::{collections::BTreeSet, sync::Arc};

use alloy_primitives::Address;
use ddokit_chain::Metadata;
use ddokit_ddo::{
    AssetState, Completion, Ddo, Draft, ServiceDraft, ServiceValues,
    envelope::{self, ENCRYPTION_OVERHEAD, Flags},
    json::MAX_DOCUMENT_BYTES,
};
use jiff::Timestamp;

use super::Publisher;
use crate::{Error, provider::Provider};

// Nodes relay transactions of up to 128 KiB, and the call around the document needs some of that.
const MAX_PAYLOAD_BYTES: usize = 120 << 10;

/// How a document is written on chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding {
    flags: Flags,
    ocean_node_hash: bool,
}

impl Encoding {
    /// Encrypted: the one form that all of Ocean's servers read.
    pub const ENCRYPTED: Self = Self {
        flags: Flags {
            compressed: false,
            encrypted: true,
        },
        ocean_node_hash: false,
    };
    /// Readable by anyone for good, with the specification's hash. Aquarius reads it; ocean-node
    /// does not.
    pub const PLAIN: Self = Self {
        flags: Flags {
            compressed: false,
            encrypted: false,
        },
        ocean_node_hash: false,
    };
    /// Plain, with the hash that ocean-node demands and Aquarius refuses.
    pub const PLAIN_FOR_OCEAN_NODE: Self = Self {
        ocean_node_hash: true,
        ..Self::PLAIN
    };

    /// This encoding, compressed with xz. It always has the specification's hash, since ocean-node
    /// reads no compressed document anyway.
    pub const fn compressed(self) -> Self {
        Self {
            flags: Flags {
                compressed: true,
                ..self.flags
            },
            ocean_node_hash: false,
        }
    }

    pub(super) fn flags(self) -> Flags {
        self.flags
    }

    /// A text that differs for each encoding, and stays the same between releases.
    pub(super) fn label(self) -> String {
        format!("{} {}", self.flags.byte(), self.ocean_node_hash)
    }

    pub(super) fn hash(self, plaintext: &[u8]) -> alloy_primitives::B256 {
        if self.ocean_node_hash {
            envelope::ocean_node_hash(plaintext)
        } else {
            envelope::hash(plaintext)
        }
    }
}

/// The asset that a draft is completed for.
pub(super) struct Target<'a> {
    pub(super) nft: Address,
    pub(super) datatokens: &'a [Address],
    pub(super) state: AssetState,
    pub(super) previous: Option<&'a Ddo>,
}

impl<'a> Target<'a> {
    pub(super) fn new(nft: Address, datatokens: &'a [Address]) -> Self {
        Self {
            nft,
            datatokens,
            state: AssetState::ACTIVE,
            previous: None,
        }
    }
}

impl Publisher {
    /// Runs every check of a valid draft that needs nothing to be encrypted or sent. Returns the
    /// document with stand-ins for what is still to come.
    pub(super) async fn check(&self, draft: &Draft) -> Result<Ddo, Error> {
        let chain_id = self.factory.chain().id();
        if let Some(named) = draft.chain_id().filter(|named| *named != chain_id) {
            return Err(Error::Input(format!(
                "the document is for chain {named}, and the node serves chain {chain_id}; change \
                 the RPC URL, or remove chainId and id"
            )));
        }

        self.check_prices(draft).await?;

        if let Some(provider) = self.document_provider()? {
            self.check_provider(provider).await?;
            // ocean-node reads the body of `encrypt` as text, which would corrupt compressed bytes.
            if self.encoding.flags.compressed && provider.is_ocean_node().await? {
                return Err(Error::Input(
                    "ocean-node cannot read a compressed document; publish it uncompressed"
                        .to_owned(),
                ));
            }
        }
        if let Some(provider) = &self.provider {
            self.warn_if_unreadable(provider).await?;
        }
        let mut services = Vec::new();
        for service in draft.services() {
            if service.has_clear_files() {
                let provider = self.service_provider(service)?;
                self.check_provider(&provider).await?;
                self.warn_if_unreadable(&provider).await?;
            }
            services.push(ServiceValues {
                endpoint: self.endpoint(service)?,
                ..service.stand_in()
            });
        }
        let sealed = self.sealed(draft, Address::ZERO, &services).await?;
        let trial = sealed.complete(&Completion {
            chain_id,
            nft: Address::ZERO,
            services: &services,
            now: Timestamp::now(),
            previous: None,
        });
        self.pack(&trial.to_bytes())?;
        self.check_access_lists(&trial).await?;
        Ok(trial)
    }

    /// A list that cannot be asked would keep out everyone whom it is meant to admit.
    async fn check_access_lists(&self, ddo: &Ddo) -> Result<(), Error> {
        let chain = self.factory.chain();
        let mut lists = BTreeSet::new();
        for service in ddo.services().unwrap_or_default() {
            if ddo.has_unaskable_list(service) {
                return Err(Error::Input(format!(
                    "an access list must be on the asset's own chain, {}, and a service can have 16",
                    chain.id()
                )));
            }
            lists.extend(ddo.access_lists(service));
        }
        for list in lists {
            if chain
                .is_on_access_list(list, self.sender.address())
                .await?
                .is_none()
            {
                return Err(Error::Input(format!(
                    "{list} is no access list on chain {}: it does not answer balanceOf",
                    chain.id()
                )));
            }
        }
        Ok(())
    }

    async fn check_provider(&self, provider: &Provider) -> Result<(), Error> {
        provider.check_chain(self.factory.chain().id()).await?;
        let publisher = self.sender.address();
        if !provider.serves_publisher(publisher).await? {
            self.warn(format_args!(
                "{publisher} is not among the publishers that the provider serves, so nobody will \
                 get this document or its files from it"
            ))?;
        }
        Ok(())
    }

    /// Warns if the provider is an ocean-node that cannot index this encoding, since it serves
    /// only the assets that it has indexed. A provider that does not answer is no error here,
    /// because a plain document does not need one.
    async fn warn_if_unreadable(&self, provider: &Provider) -> Result<(), Error> {
        let is_readable =
            self.encoding.flags.encrypted || self.encoding == Encoding::PLAIN_FOR_OCEAN_NODE;
        if !is_readable && provider.is_ocean_node().await.unwrap_or(false) {
            self.warn(
                "the provider is an ocean-node, which cannot read a document in this encoding and \
                 so will neither list the asset nor serve its files; encrypt it, or use --plain \
                 --ocean-node-hash without --compress",
            )?;
        }
        Ok(())
    }

    /// Whether the document must be written in a transaction of its own. ocean-node decrypts a
    /// document only if it is the first log of its transaction.
    pub(super) async fn needs_own_transaction(&self) -> Result<bool, Error> {
        match self.document_provider()? {
            Some(provider) => provider.is_ocean_node().await,
            None => Ok(false),
        }
    }

    /// Completes the draft, encrypts its files, and encodes the document as it is written on chain.
    pub(super) async fn encode_metadata(
        &self,
        draft: &Draft,
        target: &Target<'_>,
    ) -> Result<Metadata, Error> {
        let chain_id = self.factory.chain().id();
        let signer = &self.sender.signer();
        let mut services = Vec::new();
        let with_secrets = self.with_secrets(draft, target.nft).await?;
        let pairs = with_secrets.services().zip(target.datatokens);
        for (position, (service, &datatoken)) in pairs.enumerate() {
            // Also for files that stay, since it tells the provider which NFT uses an upload.
            let files = match service.files_plaintext(target.nft, datatoken) {
                Some(plaintext) => Some(
                    self.service_provider(service)?
                        .encrypt(signer, chain_id, &plaintext)
                        .await?
                        .to_string(),
                ),
                None => None,
            };
            let kept = self.kept_ciphertext(draft, position, target).await?;
            services.push(ServiceValues {
                datatoken,
                endpoint: self.endpoint(service)?,
                files: kept.or(files),
            });
        }
        let sealed = self.sealed(draft, target.nft, &services).await?;
        let ddo = sealed.complete(&Completion {
            chain_id,
            nft: target.nft,
            services: &services,
            now: Timestamp::now(),
            previous: target.previous,
        });
        let report = ddo.validate();
        if !report.is_valid() {
            return Err(Error::Invalid(report));
        }

        let plaintext = ddo.to_bytes();
        let packed = self.pack(&plaintext)?;
        let data = match self.document_provider()? {
            Some(provider) => provider.encrypt(signer, chain_id, &packed).await?,
            None => packed.into(),
        };
        Ok(Metadata {
            state: target.state,
            decryptor_url: self.decryptor_url().to_owned(),
            flags: self.encoding.flags,
            data,
            hash: self.encoding.hash(&plaintext),
        })
    }

    /// The decryptor URL to write. Plain documents get one too, because Aquarius has the provider
    /// check them.
    pub(super) fn decryptor_url(&self) -> &str {
        self.provider.as_deref().map_or("", Provider::url)
    }

    fn pack(&self, plaintext: &[u8]) -> Result<Vec<u8>, Error> {
        let Flags {
            compressed,
            encrypted,
        } = self.encoding.flags;
        let packed = if compressed {
            envelope::compress(plaintext)
        } else {
            plaintext.to_vec()
        };
        check_size(
            packed.len() + if encrypted { ENCRYPTION_OVERHEAD } else { 0 },
            plaintext.len(),
        )?;
        Ok(packed)
    }

    fn document_provider(&self) -> Result<Option<&Provider>, Error> {
        match (&self.provider, self.encoding.flags.encrypted) {
            (_, false) => Ok(None),
            (Some(provider), true) => Ok(Some(provider)),
            (None, true) => Err(Error::Input(
                "encrypting the document needs a provider; give --provider, or --plain if each \
                 service has a serviceEndpoint"
                    .to_owned(),
            )),
        }
    }

    /// The provider that will serve a service's files, and so the one that has to encrypt them.
    pub(super) fn service_provider(
        &self,
        service: ServiceDraft<'_>,
    ) -> Result<Arc<Provider>, Error> {
        let provider = service
            .endpoint()
            .map_or(self.provider.clone(), |url| self.opener.providers.at(url));
        provider.ok_or_else(|| {
            Error::Input(format!(
                "service {:?} needs a provider with an http or https URL; give --provider, or a \
                 serviceEndpoint",
                service.id()
            ))
        })
    }

    pub(super) fn endpoint(&self, service: ServiceDraft<'_>) -> Result<String, Error> {
        match service.endpoint() {
            Some(url) => Ok(url.to_owned()),
            None => Ok(self.service_provider(service)?.url().to_owned()),
        }
    }
}

/// Refuses what no node would relay or no reader would open.
pub(super) fn check_size(on_chain: usize, uncompressed: usize) -> Result<(), Error> {
    if on_chain <= MAX_PAYLOAD_BYTES && uncompressed <= MAX_DOCUMENT_BYTES {
        return Ok(());
    }
    Err(Error::Input(format!(
        "the document is too large: it takes {on_chain} bytes on chain, where 120 KiB fit, and \
         {uncompressed} uncompressed, where 1 MiB does; shorten or compress it"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_document_takes_120_kib_on_chain_and_1_mib_uncompressed() {
        assert!(check_size(120 << 10, 1 << 20).is_ok());
        assert!(check_size((120 << 10) + 1, 1).is_err() && check_size(1, (1 << 20) + 1).is_err());
    }
}
