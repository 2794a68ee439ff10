//! A transaction's target and input, and who is allowed to send it.

use alloy_primitives::{Address, B256, Bytes, U256};
use ddokit_ddo::AssetId;
use ethers_core::abi::AbiEncode;

use crate::Role;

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
