//! A transaction's target and input, and who is allowed to send it.

use alloy_primitives::{Address, B256, Bytes, U256};
use ddokit_ddo::AssetId;
use ethers_core::abi::AbiEncode;

use crate::{
    Chain, DatatokenContract, Error, NftContract, Registry, Role,
    bindings::{token, uint},
    revert,
};

/// A transaction's target and input.
#[derive(Clone, Debug)]
pub struct Call {
    pub(super) to: Option<Address>,
    pub(super) data: Bytes,
    pub(super) allowed_caller: AllowedCaller,
}

/// Who may make a call. It is checked only on a node that ignores the sender in a simulation.
#[derive(Clone, Copy, Debug)]
pub(crate) enum AllowedCaller {
    /// The sender makes no difference.
    Anyone,
    /// The sender may make a difference, and the code that sends the call has checked what it can.
    Unspecified,
    NftOwner(Address),
    NftRole(Address, Role),
    /// A manager of the NFT (the first address), or the role's holder (the second).
    ManagerOrHolder(Address, Address),
    /// The NFT's owner. A transfer can still be simulated as the zero address, which counts as
    /// approved.
    Transferor(Address),
    /// A minter of the token, for an amount within its cap.
    Minter(Address, U256),
    DidOwner(Address, AssetId),
}

impl Call {
    /// A call of the contract at `to`.
    pub fn new(to: Address, data: impl Into<Bytes>) -> Self {
        Self {
            to: Some(to),
            data: data.into(),
            allowed_caller: AllowedCaller::Unspecified,
        }
    }

    /// The creation of a contract.
    pub(crate) fn create(code: impl Into<Bytes>) -> Self {
        Self {
            to: None,
            data: code.into(),
            allowed_caller: AllowedCaller::Anyone,
        }
    }

    /// Appends bytes that the contract ignores, so that two calls with the same arguments are two
    /// transactions.
    #[doc(hidden)]
    pub fn tagged(self, tag: B256) -> Self {
        Self {
            data: [&self.data[..], tag.as_slice()].concat().into(),
            ..self
        }
    }

    pub(crate) fn of(to: Address, call: impl AbiEncode) -> Self {
        Self::new(to, call.encode())
    }

    pub(crate) fn callable_by(self, allowed_caller: AllowedCaller) -> Self {
        Self {
            allowed_caller,
            ..self
        }
    }
}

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
                let token::CapReturn(cap) = chain.call(token, token::CapCall).await?;
                let token::TotalSupplyReturn(supply) =
                    chain.call(token, token::TotalSupplyCall).await?;
                if uint(amount) > cap.saturating_sub(supply) {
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
