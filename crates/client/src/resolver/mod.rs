//! From a DID to its verified document, with no cache or database.

mod compute;
mod locate;
mod oep7;
mod offers;
mod opener;
mod other_methods;
mod owners;
mod revocations;
mod roles;
mod service;
mod subject;
mod timeline;
mod v3;
mod v4;
mod verified;
mod w3c;

use std::sync::Arc;

use alloy_primitives::Address;
use ddokit_chain::{AnySigner, Chain, Factory, Registry, V3Metadata, Wallet};
use ddokit_ddo::{
    Asset, AssetId, Ddo, Report,
    earlier::{Document, v3_datatoken},
    json,
};
use ddokit_did::{Did, HistoryEntry, InvalidDid, Method, Resolution, Version};
use ddokit_fetch::Hosts;
use serde_json::Value;

pub use self::{
    compute::Job,
    oep7::Registered as RegisteredDid,
    offers::ServiceOffers,
    opener::{MemoryBudget, Opener},
    other_methods::{parse_did, parse_did_url},
    roles::RoleHolder,
    v3::{SEALED_V3, open_v3},
};
pub(crate) use self::{locate::Location, service::choose_service, v4::FoundAsset};
use self::{subject::Subject, verified::Verified};
use crate::{Error, ockam::Ockam, oyd::Oyd, provider::Providers};

const MAX_LISTED: usize = 20;

/// Resolves `did:op` straight from the chain, `did:oyd`, `did:ockam`, and any method that is added.
/// Clones share their connections.
///
/// Contracts may be on different chains, and are asked in the order in which they were added. Every
/// factory is asked before any registry, so nobody can shadow an asset by registering its DID.
#[derive(Clone, Debug)]
pub struct Resolver {
    factories: Vec<Factory>,
    registries: Vec<Registry>,
    v3: Vec<V3Metadata>,
    opener: Opener,
    oyd: Oyd,
    ockam: Ockam,
    methods: Vec<Arc<dyn Method>>,
}

impl Default for Resolver {
    fn default() -> Self {
        Self::new()
    }
}

impl Resolver {
    /// A resolver that knows no contracts yet.
    pub fn new() -> Self {
        let opener = Opener::new(Hosts::Any);
        let fetcher = opener.providers.fetcher().clone();
        Self {
            factories: Vec::new(),
            registries: Vec::new(),
            v3: Vec::new(),
            opener,
            oyd: Oyd::with(fetcher.clone()),
            ockam: Ockam::with(fetcher),
            methods: Vec::new(),
        }
    }

    /// Adds a factory to look for v4 assets on.
    pub fn factory(mut self, factory: Factory) -> Self {
        self.factories.push(factory);
        self
    }

    /// Adds a registry to look for OEP-7 DIDs in.
    pub fn registry(mut self, registry: Registry) -> Self {
        self.registries.push(registry);
        self
    }

    /// Adds a Metadata contract to look for v3 documents in.
    pub fn v3(mut self, metadata: V3Metadata) -> Self {
        self.v3.push(metadata);
        self
    }

    /// Signs decrypt requests with this key instead of a throwaway one, for a provider with an
    /// allow list.
    pub fn decrypter(self, wallet: Wallet) -> Self {
        self.signer(wallet)
    }

    /// As [`decrypter`](Self::decrypter), with any alloy signer. It only signs: the provider does
    /// the decrypting.
    pub fn signer(mut self, signer: impl Into<AnySigner>) -> Self {
        self.opener = self.opener.signer(signer.into());
        self
    }

    /// Limits the hosts that publishers' URLs may lead to. A service should use [`Hosts::Public`].
    pub fn hosts(mut self, hosts: Hosts) -> Self {
        self.opener = self.opener.hosts(hosts);
        Self {
            oyd: self.oyd.hosts(hosts),
            ..self
        }
    }

    /// Opens documents with this, in place of what [`decrypter`](Self::decrypter) and
    /// [`hosts`](Self::hosts) set.
    #[doc(hidden)]
    pub fn opener(self, opener: Opener) -> Self {
        Self { opener, ..self }
    }

    /// A version of a DID's document. If that version fails verification, no other is tried.
    ///
    /// For `did:op`, a version's id is its number from 1, or the hash of its transaction. Its key is
    /// the owner of that time. Finding that owner takes a scan, unless the DID is on ddokit's
    /// contracts and has never changed hands.
    pub async fn resolve(&self, did: &Did, version: &Version) -> Result<Resolution, Error> {
        if let Some(method) = self.find_method(did.method()) {
            return Ok(method.resolve(did, version).await?);
        }
        let mut subject = self.find(did, version).await?;
        let verified = subject.resolve(&self.opener, did, version).await?;
        subject.with_key(verified, did, version).await
    }

    /// The `document` and the `notes` that [`resolve`](Self::resolve) gives, without a look at the
    /// owners.
    #[doc(hidden)]
    pub async fn document(
        &self,
        did: &Did,
        version: &Version,
    ) -> Result<(Value, Vec<String>), Error> {
        if let Some(method) = self.find_method(did.method()) {
            let resolution = method.resolve(did, version).await?;
            return Ok((resolution.document, resolution.notes));
        }
        let mut subject = self.find(did, version).await?;
        let verified = subject.resolve(&self.opener, did, version).await?;
        Ok((verified.document, verified.notes))
    }

    /// Every version, transfer and change of state, oldest first, each version with its verdict.
    pub async fn history(&self, did: &Did) -> Result<Vec<HistoryEntry>, Error> {
        if let Some(method) = self.find_method(did.method()) {
            return Ok(method.history(did).await?);
        }
        let mut subject = self.find(did, &Version::Id("1".to_owned())).await?;
        subject.history(&self.opener).await
    }

    /// Checks that a copy of a `did:op` document, such as a cache's answer, is the current one.
    ///
    /// Spacing and key order do not count. What a v4 copy says in `nft`, `datatokens` and `event`
    /// is checked too.
    pub async fn verify(&self, document: &[u8]) -> Result<Resolution, Error> {
        let unreadable = |error: json::Error| Error::Input(error.to_string());
        let copy = Document::parse(document).map_err(unreadable)?;
        let did: Did = copy
            .id()
            .ok_or_else(|| Error::Input("the document has no id to verify it by".to_owned()))?
            .parse()?;
        let mut subject = self.find(&did, &Version::Latest).await?;
        let verified = subject.compare(&self.opener, &did, copy, document).await?;
        subject.with_key(verified, &did, &Version::Latest).await
    }

    /// The newest version of a v4 asset, typed.
    pub async fn asset(&self, did: &Did) -> Result<Asset, Error> {
        self.find_asset(did).await?.asset(&self.opener).await
    }

    /// Who holds a role on a v4 asset, or mints or collects one of its datatokens, the owner first;
    /// or what one account holds, which needs no scan of the logs.
    pub async fn roles(
        &self,
        did: &Did,
        account: Option<Address>,
    ) -> Result<Vec<RoleHolder>, Error> {
        self.find_asset(did).await?.role_holders(account).await
    }

    /// Whether any version of a v4 asset passes a test, whatever the asset's state.
    #[doc(hidden)]
    pub async fn has_version(
        &self,
        did: &Did,
        test: &(dyn Fn(&Ddo) -> bool + Sync),
    ) -> Result<bool, Error> {
        self.find_asset(did)
            .await?
            .has_version(&self.opener, test)
            .await
    }

    pub(crate) fn providers(&self) -> &Providers {
        &self.opener.providers
    }

    async fn find_asset(&self, did: &Did) -> Result<Box<FoundAsset>, Error> {
        if v3_datatoken(did).is_some() {
            return Err(Error::earlier_generation(did));
        }
        match self.find(did, &Version::Latest).await? {
            Subject::Asset(asset) => Ok(asset),
            _ => Err(Error::earlier_generation(did)),
        }
    }

    async fn find(&self, did: &Did, version: &Version) -> Result<Subject, Error> {
        if did.method() != "op" {
            return Err(match self.find_method(did.method()) {
                Some(_) => Error::Input(format!(
                    "this works on a did:op only, and not on a did:{}",
                    did.method()
                )),
                None => Error::MethodNotSupported(did.method().to_owned()),
            });
        }
        let mut searched = Vec::new();
        if let Some(token) = v3_datatoken(did) {
            for contract in &self.v3 {
                if let Some(written) = v3::Written::on(contract, token, version).await? {
                    return Ok(Subject::V3(written));
                }
                searched.push(describe_contract(
                    "v3 Metadata contract",
                    contract.address(),
                    contract.chain(),
                ));
            }
        } else {
            let id = AssetId::try_from(did)
                .map_err(|_| InvalidDid::new("a did:op has 64 hex digits, or 40 in Ocean v3"))?;
            for factory in &self.factories {
                if let Some(asset) = FoundAsset::on(factory, id).await? {
                    return Ok(Subject::Asset(Box::new(asset)));
                }
                searched.push(describe_contract(
                    "factory",
                    factory.address(),
                    factory.chain(),
                ));
            }
            for registry in &self.registries {
                if let Some(entry) = oep7::Registered::find(registry, id).await? {
                    return Ok(Subject::Registered(entry));
                }
                searched.push(describe_contract(
                    "registry",
                    registry.address(),
                    registry.chain(),
                ));
            }
        }
        let searched = if searched.is_empty() {
            "this resolver, which has no contract of that generation".to_owned()
        } else {
            searched.join(" or ")
        };
        Err(Error::NotFound {
            did: did.clone(),
            searched,
        })
    }
}

pub(crate) fn describe_contract(kind: &str, contract: Address, chain: &Chain) -> String {
    format!("{kind} {contract} on chain {}", chain.id())
}

fn validation_notes(report: &Report) -> Vec<String> {
    report
        .errors()
        .take(MAX_LISTED)
        .map(|problem| format!("The document is authentic but invalid: {problem}"))
        .collect()
}

fn fail_on_differences(mut paths: Vec<String>, hint: &str) -> Result<(), Error> {
    let more = if paths.len() > MAX_LISTED {
        ", and more"
    } else {
        ""
    };
    paths.truncate(MAX_LISTED);
    if paths.is_empty() {
        Ok(())
    } else {
        Err(Error::Mismatch(format!(
            "it differs at {}{more}{hint}",
            paths.join(", ")
        )))
    }
}
