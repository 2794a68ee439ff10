//! Choosing one of an asset's services, and what can be believed of it.

use std::sync::Arc;

use alloy_primitives::Address;
use ddokit_ddo::{Asset, model::Service};

use crate::{
    Error,
    provider::{Provider, Providers},
};

/// The service with that id; without one, the first of that type, or else the first.
pub(crate) fn choose<'a>(asset: &'a Asset, id: Option<&str>, kind: &str) -> Result<(usize, Service<'a>), Error> {
    let services = asset.ddo.services().unwrap_or_default();
    let found = asset.ddo.service(id, kind).or(services.first().filter(|_| id.is_none()).map(|first| (0, *first)));
    found.ok_or_else(|| {
        Error::Input(format!(
            "the asset has no such service; its services are {:?}",
            services.iter().filter_map(|service| service.id()).take(20).collect::<Vec<_>>()
        ))
    })
}

pub(crate) fn provider_of(providers: &Providers, service: Service<'_>) -> Result<Arc<Provider>, Error> {
    let provider = service.service_endpoint().and_then(|url| providers.at(url));
    provider.ok_or_else(|| Error::Refused("the service's endpoint is not an http or https URL".to_owned()))
}

/// A document can name any address, such as a token that is worth far more.
pub(crate) fn own_datatoken(asset: &Asset, service: Service<'_>) -> Result<Address, Error> {
    let own = service.datatoken_address().filter(|named| asset.datatokens.iter().any(|token| token.address == *named));
    own.ok_or_else(|| Error::Refused("the service's datatoken is not one of its NFT's".to_owned()))
}
