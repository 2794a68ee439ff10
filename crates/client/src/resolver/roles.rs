//! Who may do what to an asset.

use std::collections::BTreeSet;

use alloy_primitives::Address;
use ddokit_chain::{DatatokenContract, NftContract, Right, Role};

use super::v4::FoundAsset;
use crate::Error;

/// An account and what it may do to an asset.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RoleHolder {
    /// The account.
    pub address: Address,
    /// Whether it owns the NFT.
    pub is_owner: bool,
    /// Its roles.
    pub roles: Vec<Role>,
    /// The datatokens that it may mint.
    pub minter_of: Vec<Address>,
    /// The datatokens whose payments it receives.
    pub collector_of: Vec<Address>,
    /// The datatokens of Ocean's whose collector it may choose without a role.
    pub payment_manager_of: Vec<Address>,
}

impl RoleHolder {
    fn holds_nothing(&self) -> bool {
        self.roles.is_empty()
            && self.minter_of.is_empty()
            && self.collector_of.is_empty()
            && self.payment_manager_of.is_empty()
    }
}

impl FoundAsset {
    pub(super) async fn role_holders(
        &self,
        only: Option<Address>,
    ) -> Result<Vec<RoleHolder>, Error> {
        let owner = self.record.nft.owner;
        let mut holders = vec![self.role_holder(only.unwrap_or(owner)).await?];
        if only.is_some() {
            return Ok(holders);
        }
        let datatokens: Vec<_> = self
            .record
            .datatokens
            .iter()
            .map(|token| token.address)
            .collect();
        let appointments = NftContract(self.record.nft.address)
            .appointments(&self.factory, &datatokens)
            .await?;
        let accounts: BTreeSet<_> = appointments.iter().map(|each| each.account).collect();
        for account in accounts.into_iter().filter(|account| *account != owner) {
            let holder = self.role_holder(account).await?;
            if !holder.holds_nothing() {
                holders.push(holder);
            }
        }
        Ok(holders)
    }

    async fn role_holder(&self, address: Address) -> Result<RoleHolder, Error> {
        let nft = NftContract(self.record.nft.address);
        let mut holder = RoleHolder {
            address,
            is_owner: address == self.record.nft.owner,
            roles: nft.roles(self.factory.chain(), address).await?,
            minter_of: Vec::new(),
            collector_of: Vec::new(),
            payment_manager_of: Vec::new(),
        };
        for token in &self.record.datatokens {
            for right in DatatokenContract(token.address)
                .rights(&self.factory, address)
                .await?
            {
                match right {
                    Right::Minter(token) => holder.minter_of.push(token),
                    Right::Collector(token) => holder.collector_of.push(token),
                    Right::PaymentManager(token) => holder.payment_manager_of.push(token),
                    Right::Role(_) => {}
                }
            }
        }
        Ok(holder)
    }
}
