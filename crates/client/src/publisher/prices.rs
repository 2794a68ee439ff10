//! Making, changing and ending offers.

use alloy_primitives::{Address, B256};
use ddokit_chain::{Call, DatatokenContract, NftContract, Role, TEMPLATE};
use ddokit_ddo::{Draft, Price, ServiceDraft};
use ddokit_did::Did;

use super::Publisher;
use crate::{
    Error,
    resolver::{FoundAsset, choose_service},
};

impl Publisher {
    /// Makes `price` the only offer of a service, or with `None` ends its offers. Returns the
    /// transactions, of which there are none if that is so already.
    ///
    /// Without a service, a price is for the first of type `access`, or else the first, and `None`
    /// is for all. Datatokens that were got before, and their orders, stay good.
    pub async fn set_price(
        &self,
        did: &Did,
        service: Option<&str>,
        price: Option<Price>,
    ) -> Result<Vec<B256>, Error> {
        let mut found = self.find(did).await?;
        let datatokens = self.datatokens_to_price(&mut found, service, price).await?;
        let mut calls = Vec::new();
        for &datatoken in &datatokens {
            calls.extend(self.repricing(datatoken, price).await?);
        }
        if !calls.is_empty() {
            self.check_may_price(found.record.nft.address).await?;
        }
        let transactions = self.send_all(&calls).await?;
        for datatoken in datatokens.into_iter().filter(|_| price.is_some()) {
            self.warn_if_out_of_tokens(datatoken).await?;
            found.warn_if_not_orderable();
        }
        Ok(transactions)
    }

    /// Has Ocean's exchanges pay an asset's takings to its payment collectors. Only template 1
    /// leaves any there. Anyone may do this.
    pub async fn collect(&self, did: &Did) -> Result<Vec<B256>, Error> {
        let mut calls = Vec::new();
        for token in self.find(did).await?.record.datatokens {
            let offers = DatatokenContract(token.address)
                .offers(&self.factory)
                .await?;
            let owing = offers.iter().filter(|offer| !offer.uncollected.is_zero());
            calls.extend(owing.map(|offer| offer.collect()));
        }
        self.send_all(&calls).await
    }

    /// The document is read only to choose among services. So offers can be ended in any state, and
    /// without the provider.
    async fn datatokens_to_price(
        &self,
        found: &mut FoundAsset,
        service: Option<&str>,
        price: Option<Price>,
    ) -> Result<Vec<Address>, Error> {
        let all = &found.record.datatokens;
        if service.is_none() && (all.len() == 1 || price.is_none()) {
            return Ok(all.iter().map(|token| token.address).collect());
        }
        let asset = found.asset(&self.opener).await?;
        let (_, chosen) = choose_service(&asset, service, "access")?;
        if service.is_none() {
            let id = chosen.id().unwrap_or_default();
            tracing::info!("this is for service {id:?}; --service chooses another");
        }
        Ok(vec![asset.datatoken_of(chosen)?.address])
    }

    async fn warn_if_out_of_tokens(&self, datatoken: Address) -> Result<(), Error> {
        let offers = DatatokenContract(datatoken).offers(&self.factory).await?;
        if offers.iter().all(|offer| offer.obstacle.is_some()) {
            tracing::warn!(
                "nobody can take the offer yet: datatoken {datatoken} has reached its cap, or its \
                 exchange was made to sell only the tokens that it is given"
            );
        }
        Ok(())
    }

    /// Fails unless the factory can offer each of the draft's prices.
    pub(super) async fn check_prices(&self, draft: &Draft) -> Result<(), Error> {
        for price in draft.services().filter_map(ServiceDraft::price) {
            self.factory.check_price(price).await?;
        }
        Ok(())
    }

    /// For an update: the services whose offers it would change, with their new prices. `assigned`
    /// has the datatokens that exist already.
    pub(super) async fn price_changes(
        &self,
        draft: &Draft,
        nft: Address,
        assigned: &[Option<Address>],
    ) -> Result<Vec<(String, Price)>, Error> {
        let priced: Vec<_> = draft
            .services()
            .zip(assigned)
            .filter_map(|(service, token)| Some((service.id(), service.price()?, *token)))
            .collect();
        let mut changes = Vec::new();
        for (id, price, token) in &priced {
            let is_rival =
                |(_, other, its): &&(_, _, _)| token.is_some() && its == token && other != price;
            if let Some((rival, ..)) = priced.iter().find(is_rival) {
                return Err(Error::Input(format!(
                    "services {id:?} and {rival:?} share a datatoken, so they must have one price"
                )));
            }
            match token {
                Some(token) if self.repricing(*token, Some(*price)).await?.is_empty() => {}
                _ => changes.push((id.clone(), *price)),
            }
        }
        if !changes.is_empty() {
            self.check_may_price(nft).await?;
        }
        Ok(changes)
    }

    /// For an update: the calls that end the offers of the services that have no price.
    pub(super) async fn offer_endings(
        &self,
        draft: &Draft,
        nft: Address,
        assigned: &[Option<Address>],
    ) -> Result<Vec<Call>, Error> {
        let mut calls = Vec::new();
        for (service, token) in draft.services().zip(assigned) {
            if let (None, Some(token)) = (service.price(), token) {
                calls.extend(self.repricing(*token, None).await?);
            }
        }
        if !calls.is_empty() {
            self.check_may_price(nft).await?;
        }
        Ok(calls)
    }

    /// Sets those of the draft's prices that `is_due` picks. `datatokens` has one for each service.
    pub(super) async fn apply_prices(
        &self,
        draft: &Draft,
        datatokens: &[Address],
        is_due: fn(&Price) -> bool,
    ) -> Result<Vec<B256>, Error> {
        let mut transactions = Vec::new();
        for (service, token) in draft.services().zip(datatokens) {
            if let Some(price) = service.price().filter(is_due) {
                let calls = self.repricing(*token, Some(price)).await?;
                transactions.extend(self.send_all(&calls).await?);
                if !calls.is_empty() {
                    tracing::info!("the price of service {:?} is now: {price}", service.id());
                }
            }
        }
        Ok(transactions)
    }

    /// The index of the template for a service's new datatoken.
    pub(super) async fn template_for(&self, service: ServiceDraft<'_>) -> Result<u64, Error> {
        Ok(match service.price() {
            Some(_) => self.factory.template_for_offers().await?,
            None => TEMPLATE,
        })
    }

    async fn repricing(
        &self,
        datatoken: Address,
        price: Option<Price>,
    ) -> Result<Vec<Call>, Error> {
        let token = DatatokenContract(datatoken);
        Ok(token
            .repricing(&self.factory, self.sender.address(), price)
            .await?)
    }

    /// Checked apart, because the first of several calls may need less than the last.
    async fn check_may_price(&self, nft: Address) -> Result<(), Error> {
        let account = self.sender.address();
        let roles = NftContract(nft)
            .roles(self.factory.chain(), account)
            .await?;
        if roles.contains(&Role::Datatoken) {
            return Ok(());
        }
        let reason = format!("{account} {}", ddokit_chain::NEEDS_DATATOKEN_ROLE);
        Err(ddokit_chain::Error::Reverted(reason).into())
    }

    pub(super) async fn send_all(&self, calls: &[Call]) -> Result<Vec<B256>, Error> {
        let mut transactions = Vec::new();
        for call in calls {
            transactions.push(self.sender.send(call).await?.transaction_hash);
        }
        Ok(transactions)
    }
}
