//! Asking a contract who may call it, for a node that ignores the sender in a simulation.

use alloy_primitives::Address;

use super::AllowedCaller;
use crate::{Chain, DatatokenContract, Error, NftContract, Registry, Role, revert};

impl AllowedCaller {
    /// Fails if the contract would refuse `account`, judging by its getters.
    pub(super) async fn check(self, chain: &Chain, account: Address) -> Result<(), Error> {
        let (is_allowed, reason) = match self {
            Self::Anyone | Self::Unspecified => return Ok(()),
            Self::ManagerOrHolder(_, holder) if holder == account => return Ok(()),
            Self::ManagerOrHolder(nft, _) => {
                return Box::pin(Self::NftRole(nft, Role::Manager).check(chain, account)).await;
            }
            Self::NftOwner(nft) | Self::Transferor(nft) => {
                let owner = NftContract(nft).owner(chain).await?;
                (owner == account, "is not the NFT's owner".to_owned())
            }
            Self::NftRole(nft, role) => (
                NftContract(nft)
                    .roles(chain, account)
                    .await?
                    .contains(&role),
                format!("lacks the {role} role"),
            ),
            Self::Minter(token, amount) => {
                let cap = DatatokenContract(token).cap(chain).await?;
                let supply = DatatokenContract(token).supply(chain).await?;
                if amount > cap.saturating_sub(supply) {
                    return Err(Error::Reverted(revert::PAST_THE_CAP.to_owned()));
                }
                let is_minter = DatatokenContract(token).is_minter(chain, account).await?;
                (is_minter, "is not a minter of the datatoken".to_owned())
            }
            Self::DidOwner(registry, id) => {
                let record = Registry::new(chain, registry).find(id).await?;
                (
                    record.is_some_and(|record| record.owner == account),
                    "is not the DID's owner".to_owned(),
                )
            }
        };
        if is_allowed {
            Ok(())
        } else {
            Err(Error::Reverted(format!("{account} {reason}")))
        }
    }
}
