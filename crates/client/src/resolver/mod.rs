//! From a DID to its verified document, with no cache or database.

mod v4;

use alloy_primitives::Address;
use ddokit_chain::{Factory, Wallet};
use ddokit_ddo::{Asset, AssetId, Ddo, json};
use ddokit_did::{Did, HistoryEntry, Resolution, Version};
use ddokit_fetch::Hosts;
use serde_json::Value;

pub(crate) use self::v4::Found;
pub use self::v4::RoleHolder;
use crate::{Error, opener::Opener, provider::Providers};

/// Resolves DIDs straight from the chain. Clones share their connections.
#[derive(Clone, Debug)]
pub struct Resolver {
    factories: Vec<Factory>,
    opener: Opener,
}

impl Default for Resolver {
    fn default() -> Self {
        Self::new()
    }
}

impl Resolver {
    /// A resolver that knows no contracts yet.
    pub fn new() -> Self {
        Self { factories: Vec::new(), opener: Opener::new(Hosts::Any) }
    }

    /// Adds a factory to look for v4 assets on. Factories may be on different chains, and are asked in order.
    pub fn factory(mut self, factory: Factory) -> Self {
        self.factories.push(factory);
        self
    }

    /// Signs decrypt requests with this key instead of a throwaway one, for a provider with an allow list.
    pub fn decrypter(mut self, wallet: Wallet) -> Self {
        self.opener.decrypter = Some(wallet);
        self
    }

    /// Limits the hosts that publishers' URLs may lead to. A service should use [`Hosts::Public`].
    pub fn hosts(mut self, hosts: Hosts) -> Self {
        self.opener.providers = Providers::new(hosts);
        self
    }

    /// A version of a DID's document. If that version fails verification, no other is tried.
    ///
    /// For `did:op`, a version's id is its number from 1, or the hash of its transaction.
    pub async fn resolve(&self, did: &Did, version: &Version) -> Result<Resolution, Error> {
        let asset = self.find(did).await?.asset(&self.opener, version).await?;
        let mut resolution = Resolution::new(asset.to_json());
        resolution.notes = asset
            .ddo
            .validate()
            .errors()
            .map(|problem| format!("the document is authentic but invalid: {problem}"))
            .collect();
        Ok(resolution)
    }

    /// The newest version of a v4 asset, typed.
    pub async fn asset(&self, did: &Did) -> Result<Asset, Error> {
        self.find(did).await?.asset(&self.opener, &Version::Latest).await
    }

    /// Every version and change of state, oldest first, each version with its verdict.
    pub async fn history(&self, did: &Did) -> Result<Vec<HistoryEntry>, Error> {
        self.find(did).await?.history(&self.opener).await
    }

    /// Checks that a copy of a document, such as a cache's answer, is the current one, and returns its DID.
    ///
    /// Spacing and key order do not count. What the copy says in `nft`, `datatokens` and `event` is checked too.
    pub async fn verify(&self, document: &[u8]) -> Result<Did, Error> {
        let unreadable = |error: json::Error| Error::Input(error.to_string());
        let copy = Ddo::parse(document).map_err(unreadable)?;
        let id = copy.as_json().get("id").and_then(Value::as_str);
        let did: Did = id.ok_or_else(|| Error::Input("the document has no id to verify it by".to_owned()))?.parse()?;
        self.find(&did).await?.compare(&self.opener, &copy).await?;
        Ok(did)
    }

    /// Who holds a role on a v4 asset, the owner first; or what one account holds, which needs no scan of the logs.
    pub async fn roles(&self, did: &Did, account: Option<Address>) -> Result<Vec<RoleHolder>, Error> {
        self.find(did).await?.role_holders(account).await
    }

    async fn find(&self, did: &Did) -> Result<Found, Error> {
        if did.method() != "op" {
            return Err(Error::MethodNotSupported(did.method().to_owned()));
        }
        Found::on(&self.factories, AssetId::try_from(did)?).await
    }
}
