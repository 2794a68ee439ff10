//! The calls on a data NFT, ours or Ocean's.

use alloy_primitives::{Address, B256, Bytes};
use ddokit_ddo::{AssetState, TokenSettings, envelope::Flags};

use crate::{
    Call, Chain, Error, Role,
    bindings::{address, factory, h160, nft as abi, uint},
    send::AllowedCaller,
};

/// Ocean's plain template, and our only one.
pub const TEMPLATE: u64 = 1;

/// A version of a document, ready to be written.
#[derive(Clone, Debug)]
pub struct Metadata {
    /// The state that the write sets.
    pub state: AssetState,
    /// The provider that decrypts `data`.
    pub decryptor_url: String,
    /// What was done to `data`.
    pub flags: Flags,
    /// The document, compressed and encrypted as `flags` say.
    pub data: Bytes,
    /// The hash of the document before it was compressed or encrypted.
    pub hash: B256,
}

/// The NFT at an address.
#[derive(Clone, Copy, Debug)]
pub struct NftContract(pub Address);

impl NftContract {
    /// Writes a version of the document.
    pub fn set_metadata(self, metadata: &Metadata) -> Call {
        let call = abi::SetMetaDataCall {
            state: metadata.state.0,
            decryptor_url: metadata.decryptor_url.clone(),
            // No reader uses it, and it would cost three storage slots.
            decryptor_address: String::new(),
            flags: [metadata.flags.byte()].into(),
            data: metadata.data.to_vec().into(),
            meta_data_hash: metadata.hash.0,
            proofs: Vec::new(),
        };
        Call::of(self.0, call).callable_by(AllowedCaller::NftRole(self.0, Role::Metadata))
    }

    /// Sets the state.
    pub fn set_state(self, state: AssetState) -> Call {
        Call::of(self.0, abi::SetMetaDataStateCall { state: state.0 })
            .callable_by(AllowedCaller::NftRole(self.0, Role::Metadata))
    }

    /// Creates a datatoken that `minter` can mint.
    pub fn create_datatoken(self, token: &TokenSettings, minter: Address) -> Call {
        self.create_datatoken_with(token, TEMPLATE, minter)
    }

    /// As [`create_datatoken`](Self::create_datatoken), with the index of its template.
    #[doc(hidden)]
    pub fn create_datatoken_with(
        self,
        token: &TokenSettings,
        template: u64,
        minter: Address,
    ) -> Call {
        let crate::bindings::factory::ErcCreateData {
            template_index,
            strings,
            addresses,
            uints,
            bytess,
        } = ocean_token(token, template, minter);
        Call::of(
            self.0,
            abi::CreateERC20Call {
                template_index,
                strings,
                addresses,
                uints,
                bytess,
            },
        )
        .callable_by(AllowedCaller::NftRole(self.0, Role::Datatoken))
    }

    /// Gives `account` a role.
    pub fn grant(self, role: Role, account: Address) -> Call {
        let account = h160(account);
        let call = match role {
            Role::Manager => Call::of(self.0, abi::AddManagerCall { account }),
            Role::Metadata => Call::of(self.0, abi::AddToMetadataListCall { account }),
            Role::Datatoken => Call::of(self.0, abi::AddToCreateERC20ListCall { account }),
        };
        call.callable_by(if role == Role::Manager {
            AllowedCaller::NftOwner(self.0)
        } else {
            AllowedCaller::NftRole(self.0, Role::Manager)
        })
    }

    /// Takes a role from `account`.
    pub fn revoke(self, role: Role, account: Address) -> Call {
        let allowed_caller = if role == Role::Manager {
            AllowedCaller::NftOwner(self.0)
        } else {
            AllowedCaller::ManagerOrHolder(self.0, account)
        };
        let account = h160(account);
        let call = match role {
            Role::Manager => Call::of(self.0, abi::RemoveManagerCall { account }),
            Role::Metadata => Call::of(self.0, abi::RemoveFromMetadataListCall { account }),
            Role::Datatoken => Call::of(self.0, abi::RemoveFromCreateERC20ListCall { account }),
        };
        call.callable_by(allowed_caller)
    }

    /// Transfers the NFT, unless `to` is a contract that cannot hold one.
    pub fn transfer(self, from: Address, to: Address) -> Call {
        Call::of(
            self.0,
            abi::SafeTransferFromCall {
                from: h160(from),
                to: h160(to),
                token_id: 1.into(),
            },
        )
        .callable_by(AllowedCaller::Transferor(self.0))
    }

    pub(crate) async fn owner(self, chain: &Chain) -> Result<Address, Error> {
        chain
            .call(self.0, abi::OwnerOfCall { token_id: 1.into() })
            .await
            .map(address)
    }

    /// The roles that `account` holds now.
    pub async fn roles(self, chain: &Chain, account: Address) -> Result<Vec<Role>, Error> {
        let abi::GetPermissionsReturn(held) = chain
            .call(
                self.0,
                abi::GetPermissionsCall {
                    account: h160(account),
                },
            )
            .await?;
        let roles = [
            (held.manager, Role::Manager),
            (held.update_metadata, Role::Metadata),
            (held.deploy_erc20, Role::Datatoken),
        ];
        Ok(roles
            .into_iter()
            .filter_map(|(held, role)| held.then_some(role))
            .collect())
    }
}

/// A datatoken whose payments go to the NFT's owner, with no market fee.
pub(crate) fn ocean_token(
    token: &TokenSettings,
    template: u64,
    minter: Address,
) -> factory::ErcCreateData {
    factory::ErcCreateData {
        template_index: template.into(),
        strings: vec![token.name.clone(), token.symbol.clone()],
        addresses: [minter, Address::ZERO, Address::ZERO, Address::ZERO]
            .map(h160)
            .to_vec(),
        uints: vec![uint(token.cap), 0.into()],
        bytess: Vec::new(),
    }
}
