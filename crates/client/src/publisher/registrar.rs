//! Registering OEP-7 DIDs, and handing their documents to a host.

use std::sync::Arc;

use alloy_primitives::{Address, B256};
use ddokit_chain::{AnySigner, Depth, DidRecord, Key, Registry, Sender, Wallet};
use ddokit_ddo::{
    AssetId,
    earlier::Document,
    json::{self, MAX_DOCUMENT_BYTES},
};
use ddokit_did::Did;
use ddokit_fetch::Hosts;
use jiff::Timestamp;

use crate::{
    Error,
    provider::{HOSTED_PATH, Provider, Providers},
    resolver::{Location, describe_contract},
};

/// Registers and changes OEP-7 DIDs from one account, in ddokit's registry or in keeper-contracts'.
#[derive(Debug)]
pub struct Registrar {
    registry: Registry,
    sender: Sender<AnySigner>,
    providers: Providers,
    host: Option<Arc<Provider>>,
    value: Option<String>,
}

/// Where a new DID comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DidSource {
    /// The document's own `id` if it has one, and otherwise its integrity checksum.
    Document,
    /// 32 random bytes.
    Random,
}

/// A DID as it is in the registry.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Registered {
    /// The DID.
    pub did: Did,
    /// The checksum on chain; zero for a provider's DID.
    pub checksum: B256,
    /// The value on chain.
    pub value: String,
    /// The whole, signed document. Without a host, the caller has to put it where `value` says.
    pub document: Option<Document>,
    /// What was sent, unless the registry had this checksum and value already.
    pub transaction: Option<B256>,
}

impl Registrar {
    /// Writes to `registry` from `sender`'s account.
    pub fn new(registry: Registry, sender: Sender<impl Key>) -> Self {
        Self {
            registry,
            sender: sender.to_any(),
            providers: Providers::new(Hosts::Any),
            host: None,
            value: None,
        }
    }

    /// The ddokit server that documents are handed to. A new DID's value is its URL there, unless
    /// another is given.
    pub fn host(self, url: &str) -> Result<Self, Error> {
        Ok(Self {
            host: Some(self.providers.publishable(url)?),
            ..self
        })
    }

    /// Limits the hosts that the [`host`](Self::host)'s URL, and any redirect, may lead to. A
    /// service should use [`Hosts::Public`].
    pub fn hosts(self, hosts: Hosts) -> Self {
        let providers = Providers::new(hosts);
        let host = self.host.and_then(|host| providers.at(host.url()));
        Self {
            providers,
            host,
            ..self
        }
    }

    /// The value to register: the document's URL, a base URL, or a provider's DID.
    pub fn value(self, value: &str) -> Result<Self, Error> {
        Location::parse(value).ok_or_else(|| {
            Error::Input(
                "a value is an http or https URL, or a provider's 64-digit did:op".to_owned(),
            )
        })?;
        Ok(Self {
            value: Some(value.trim().to_owned()),
            ..self
        })
    }

    /// Registers a document. A second call with the same document and DID only hands it to the host
    /// again.
    pub async fn register(
        &self,
        document: &Document,
        source: DidSource,
    ) -> Result<Registered, Error> {
        self.check(document).await?;
        let checksum = document.integrity_checksum();
        let id = match source {
            DidSource::Document => document
                .did()
                .and_then(|did| AssetId::try_from(&did).ok())
                .unwrap_or(AssetId(checksum)),
            DidSource::Random => random_id(),
        };
        self.sender.wait_for_earlier_transactions().await?;
        let record = self.registry.find(id).await?;
        if let Some(record) = &record {
            if record.owner != self.sender.address() {
                return Err(Error::Input(format!(
                    "{id} is registered to {}; register the document under a random DID",
                    record.owner
                )));
            }
            if self.newest(record).await?.0 != checksum {
                return Err(Error::Input(format!(
                    "{id} is registered with another checksum; update it, or use a random DID"
                )));
            }
        }
        self.write(id, record.as_ref(), Some(document)).await
    }

    /// Registers a random DID without a document, for a provider: other DIDs can then name it as
    /// their value.
    pub async fn register_provider(&self) -> Result<Registered, Error> {
        self.write(random_id(), None, None).await
    }

    /// Replaces a DID's document, its value, or both. A change outside `attributes.main` needs no
    /// transaction.
    pub async fn update(
        &self,
        did: &Did,
        document: Option<&Document>,
    ) -> Result<Registered, Error> {
        if let Some(document) = document {
            self.check(document).await?;
            if document
                .did()
                .is_some_and(|named| AssetId::try_from(&named) != AssetId::try_from(did))
            {
                return Err(Error::Input(format!("the document's id is not {did}")));
            }
        }
        let record = self.find(did).await?;
        let me = self.sender.address();
        if !self.registry.may_update(&record, me).await? {
            return Err(ddokit_chain::Error::Reverted(format!(
                "{me} {}",
                ddokit_chain::NOT_OWNER_OR_DELEGATE
            ))
            .into());
        }
        self.write(record.id, Some(&record), document).await
    }

    /// Appoints or dismisses a delegate. Sends nothing if that is so already.
    pub async fn delegate(
        &self,
        did: &Did,
        account: Address,
        allowed: bool,
    ) -> Result<Option<B256>, Error> {
        let id = self.find(did).await?.id;
        let call = self.registry.set_delegate(id, account, allowed).await?;
        Ok(self
            .sender
            .send_unless(
                self.registry.is_delegate(id, account).await? == allowed,
                &call,
            )
            .await?)
    }

    /// Gives a DID to another owner, which dismisses its delegates. Sends nothing if `to` owns it
    /// already.
    pub async fn transfer(&self, did: &Did, to: Address) -> Result<Option<B256>, Error> {
        let record = self.find(did).await?;
        if to.is_zero() {
            return Err(Error::Input(
                "a DID cannot be given to the zero address".to_owned(),
            ));
        }
        Ok(self
            .sender
            .send_unless(record.owner == to, &self.registry.transfer(record.id, to))
            .await?)
    }

    async fn check(&self, document: &Document) -> Result<(), Error> {
        let report = document.validate_oep7();
        if !report.is_valid() {
            return Err(Error::Invalid(report));
        }
        match &self.host {
            Some(host) => host.check_registry(&self.registry).await,
            None => Ok(()),
        }
    }

    async fn write(
        &self,
        id: AssetId,
        record: Option<&DidRecord>,
        document: Option<&Document>,
    ) -> Result<Registered, Error> {
        let current = match record {
            Some(record) => Some(self.newest(record).await?),
            None => None,
        };
        let hosted = self
            .host
            .as_ref()
            .filter(|_| document.is_some())
            .map(|host| format!("{}{HOSTED_PATH}/{id}", host.url()));
        let value = self
            .value
            .clone()
            .or(current.clone().map(|(_, value)| value))
            .or(hosted);
        let value = value.ok_or_else(|| {
            Error::Input(
                "the registry needs to say where the document is; give --provider or --value"
                    .to_owned(),
            )
        })?;
        let checksum = document
            .map(Document::integrity_checksum)
            .or(current.as_ref().map(|(checksum, _)| *checksum))
            .unwrap_or_default();

        let signer = self.sender.signer();
        let document = match document {
            Some(draft) => {
                let draft = self.dated(draft, record).await;
                let signature = signer.sign_message(&Document::proof_message(id)).await?;
                Some(draft.signed(id, signer.address(), Timestamp::now(), |_| {
                    signature.to_vec()
                }))
            }
            None => None,
        };
        // Not JSON.stringify's bytes, which would round a long number after the checksum was taken.
        let bytes = document
            .as_ref()
            .map(|document| json::to_string(document.exact()).into_bytes());
        if bytes
            .as_ref()
            .is_some_and(|bytes| bytes.len() > MAX_DOCUMENT_BYTES)
        {
            return Err(Error::Input(json::Error::TooLarge.to_string()));
        }

        let call = self.registry.register(id, record, checksum, &value).await?;
        let transaction = self
            .sender
            .send_unless(current == Some((checksum, value.clone())), &call)
            .await?;
        if let Some(host) = &self.host
            && let Some(bytes) = bytes
        {
            let unhosted = |error| {
                Error::Host(format!(
                    "{id} is registered, but {error}; hand the document over with an update"
                ))
            };
            host.host(&signer, &id.did(), &bytes)
                .await
                .map_err(unhosted)?;
        }
        Ok(Registered {
            did: id.did(),
            checksum,
            value,
            document,
            transaction,
        })
    }

    /// Dates a document that has no `created` by the DID's first registration, if the node has it.
    async fn dated(&self, document: &Document, record: Option<&DidRecord>) -> Document {
        if let Some(record) = record.filter(|_| document.created().is_none())
            && let Ok(all) = self.registry.registrations(record, Depth::All).await
            && let Some(first) = all.first()
        {
            return document.or_created(first.time);
        }
        document.clone()
    }

    async fn find(&self, did: &Did) -> Result<DidRecord, Error> {
        let id = AssetId::try_from(did)?;
        self.sender.wait_for_earlier_transactions().await?;
        let searched =
            || describe_contract("registry", self.registry.address(), self.registry.chain());
        self.registry
            .find(id)
            .await?
            .ok_or_else(|| Error::NotFound {
                did: did.clone(),
                searched: searched(),
            })
    }

    async fn newest(&self, record: &DidRecord) -> Result<(B256, String), Error> {
        let mut registrations = self.registry.registrations(record, Depth::Newest).await?;
        Ok(registrations
            .pop()
            .map(|newest| (newest.checksum, newest.value))
            .unwrap_or_default())
    }
}

fn random_id() -> AssetId {
    AssetId(Wallet::random().fingerprint(b"did"))
}
