//! What an asset is offered for, and who has ordered it.

use alloy_primitives::Address;
use ddokit_chain::{DatatokenContract, Offer, Sale};
use ddokit_did::Did;

use super::{FoundAsset, Resolver};
use crate::Error;

/// The offers of one service's datatoken.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServiceOffers {
    /// The service's id.
    pub service: String,
    /// Its datatoken.
    pub datatoken: Address,
    /// The free ones first. Ocean's datatokens also list those that are switched off.
    pub offers: Vec<Offer>,
}

impl Resolver {
    /// The offers of each of a v4 asset's services whose datatoken is the asset's own.
    pub async fn offers(&self, did: &Did) -> Result<Vec<ServiceOffers>, Error> {
        let mut found = self.find_asset(did).await?;
        let asset = found.asset(&self.opener).await?;
        found.warn_if_not_orderable();
        let mut all = Vec::new();
        for service in asset.ddo.services().unwrap_or_default() {
            let Ok(token) = asset.datatoken_of(service) else {
                continue;
            };
            all.push(ServiceOffers {
                service: service.id().unwrap_or_default().to_owned(),
                datatoken: token.address,
                offers: DatatokenContract(token.address)
                    .offers(&found.factory)
                    .await?,
            });
        }
        Ok(all)
    }

    /// Every order of a v4 asset, oldest first. It reads only the chain, back to the asset's
    /// creation, so it works in any state and without the provider.
    pub async fn orders(&self, did: &Did) -> Result<Vec<Sale>, Error> {
        let found = self.find_asset(did).await?;
        Ok(found.factory.sales(&found.record).await?)
    }
}

impl FoundAsset {
    /// An offer stays switched on whatever the state is.
    pub(crate) fn warn_if_not_orderable(&self) {
        let state = self.record.nft.state;
        if !state.is_orderable() {
            tracing::warn!("nobody can order this asset while its state is {state}");
        }
    }
}
