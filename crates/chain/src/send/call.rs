//! What a transaction asks for, and of whom.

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
    pub(super) authority: Authority,
}

/// Who may make a call. It is looked up only where a simulation cannot tell, because the node hides the sender.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Authority {
    /// The sender makes no difference.
    Anyone,
    /// The sender may make a difference, and the code that sends the call has checked what it can.
    Unstated,
    NftOwner(Address),
    NftRole(Address, Role),
    /// As `NftRole` for a manager, or the account whose role it is.
    ManagerOrHolder(Address, Address),
    /// The NFT's owner. A transfer can be simulated all the same, since the zero address passes for "approved".
    Transferor(Address),
    /// A minter of the token, for an amount within its cap.
    Minter(Address, U256),
    DidOwner(Address, AssetId),
}

impl Call {
    /// A call of the contract at `to`.
    pub fn new(to: Address, data: impl Into<Bytes>) -> Self {
        Self { to: Some(to), data: data.into(), authority: Authority::Unstated }
    }

    /// The creation of a contract.
    pub(crate) fn create(code: impl Into<Bytes>) -> Self {
        Self { to: None, data: code.into(), authority: Authority::Anyone }
    }

    /// Appends bytes that the contract ignores, so that two calls with the same arguments are two transactions.
    #[doc(hidden)]
    pub fn tagged(self, tag: B256) -> Self {
        Self { data: [&self.data[..], tag.as_slice()].concat().into(), ..self }
    }

    pub(crate) fn of(to: Address, call: impl AbiEncode) -> Self {
        Self::new(to, call.encode())
    }

    pub(crate) fn by(self, authority: Authority) -> Self {
        Self { authority, ..self }
    }
}

impl Authority {
    /// Refuses as the contract would, from what its getters say.
    pub(super) async fn check(self, chain: &Chain, account: Address) -> Result<(), Error> {
        let (is_held, lack) = match self {
            Self::Anyone | Self::Unstated => return Ok(()),
            Self::ManagerOrHolder(_, holder) if holder == account => return Ok(()),
            Self::ManagerOrHolder(nft, _) => {
                return Box::pin(Self::NftRole(nft, Role::Manager).check(chain, account)).await;
            }
            Self::NftOwner(nft) | Self::Transferor(nft) => {
                let owner = NftContract(nft).owner(chain).await?;
                (owner == account, "is not the NFT's owner".to_owned())
            }
            Self::NftRole(nft, role) => {
                (NftContract(nft).roles(chain, account).await?.contains(&role), format!("lacks the {role} role"))
            }
            Self::Minter(token, amount) => {
                let token::CapReturn(cap) = chain.call(token, token::CapCall).await?;
                let token::TotalSupplyReturn(supply) = chain.call(token, token::TotalSupplyCall).await?;
                if uint(amount) > cap.saturating_sub(supply) {
                    return Err(Error::Reverted(revert::PAST_THE_CAP.to_owned()));
                }
                let is_minter = DatatokenContract(token).is_minter(chain, account).await?;
                (is_minter, "is not a minter of the datatoken".to_owned())
            }
            Self::DidOwner(registry, id) => {
                let record = Registry::new(chain, registry).find(id).await?;
                (record.is_some_and(|record| record.owner == account), "is not the DID's owner".to_owned())
            }
        };
        if is_held { Ok(()) } else { Err(Error::Reverted(format!("{account} {lack}"))) }
    }
}
