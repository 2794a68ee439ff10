//! An OEP-7 registry, ours or keeper-contracts'.

mod history;
mod logs;

use std::sync::{Arc, OnceLock};

use alloy_primitives::{Address, B256};
use ddokit_ddo::AssetId;

pub use self::logs::Registration;
pub(crate) use self::logs::{DIDOwnershipTransferred, DIDWritten, KEEPER_TOPIC, TOPICS};
use crate::{
    Call, Chain, Error, Flavor,
    bindings::{address, earlier, h160, registry as abi},
    deployments,
    send::AllowedCaller,
};

const A_REGISTRY: &str = "ddokit's DidRegistry or keeper-contracts' DIDRegistry";

/// An OEP-7 registry on a chain. The first call finds out whether it is ddokit's or Ocean's.
#[derive(Clone, Debug)]
pub struct Registry {
    chain: Chain,
    address: Address,
    start_block: u64,
    flavor: Arc<OnceLock<Flavor>>,
}

/// What a registry stores about a DID.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DidRecord {
    /// The DID.
    pub id: AssetId,
    /// Its owner.
    pub owner: Address,
    /// How many registrations it had. keeper-contracts does not count them.
    pub versions: Option<u32>,
    /// How often it changed hands. keeper-contracts does not count that either.
    transfers: Option<u64>,
    block: u64,
    keeper_providers: Vec<Address>,
}

deployments::impl_contract_accessors!(Registry, REGISTRIES);

impl Registry {
    /// The registry at `address`.
    pub fn new(chain: &Chain, address: Address) -> Self {
        Self {
            chain: chain.clone(),
            address,
            start_block: 0,
            flavor: Arc::default(),
        }
    }

    /// Whether the registry is ddokit's or Ocean's. Fails if the address holds no registry.
    pub async fn flavor(&self) -> Result<Flavor, Error> {
        if self.flavor.get().is_none() {
            self.find(AssetId(B256::ZERO)).await?;
        }
        Ok(self.flavor.get().copied().unwrap_or(Flavor::Ocean))
    }

    /// A DID's record, if it is registered.
    pub async fn find(&self, id: AssetId) -> Result<Option<DidRecord>, Error> {
        let chain = &self.chain;
        let did = id.0.0;
        let ours = match self.flavor.get() {
            Some(Flavor::Ocean) => None,
            _ => {
                chain
                    .try_call(self.address, abi::GetDIDRecordCall { did })
                    .await?
            }
        };
        let (flavor, record) = if let Some(abi::GetDIDRecordReturn(record)) = ours {
            let owner = address(record.owner);
            let block = record.block_number_updated;
            let record = DidRecord {
                id,
                owner,
                versions: Some(record.versions),
                transfers: Some(record.epoch.into()),
                block,
                keeper_providers: Vec::new(),
            };
            (Flavor::Ddokit, record)
        } else {
            let record: Option<earlier::GetDIDRegisterReturn> = chain
                .try_call(self.address, earlier::GetDIDRegisterCall { did })
                .await?;
            let record = record.ok_or_else(|| chain.wrong_contract(self.address, A_REGISTRY))?;
            let owner = address(record.owner);
            let block = record.number.low_u64();
            let keeper_providers = record
                .providers
                .into_iter()
                .map(address)
                .filter(|provider| !provider.is_zero())
                .collect();
            (
                Flavor::Ocean,
                DidRecord {
                    id,
                    owner,
                    versions: None,
                    transfers: None,
                    block,
                    keeper_providers,
                },
            )
        };
        self.flavor.get_or_init(|| flavor);
        Ok(Some(record).filter(|record| !record.owner.is_zero()))
    }

    /// Whether `account` is a delegate now. keeper-contracts has none.
    pub async fn is_delegate(&self, id: AssetId, account: Address) -> Result<bool, Error> {
        let call = abi::IsDelegateCall {
            did: id.0.0,
            account: h160(account),
        };
        Ok(self.flavor().await? == Flavor::Ddokit && self.chain.call(self.address, call).await?)
    }

    /// Whether an account is the DID's owner or one of its delegates.
    #[doc(hidden)]
    pub async fn may_update(&self, record: &DidRecord, account: Address) -> Result<bool, Error> {
        Ok(account == record.owner || self.is_delegate(record.id, account).await?)
    }

    /// Registers or updates a DID. On keeper-contracts, the providers that `record` has are kept.
    pub async fn register(
        &self,
        id: AssetId,
        record: Option<&DidRecord>,
        checksum: B256,
        value: &str,
    ) -> Result<Call, Error> {
        let did = id.0.0;
        let checksum = checksum.0;
        let value = value.to_owned();
        Ok(match self.flavor().await? {
            Flavor::Ddokit => Call::of(
                self.address,
                abi::RegisterAttributeCall {
                    did,
                    checksum,
                    value,
                },
            ),
            Flavor::Ocean => {
                let providers = record
                    .iter()
                    .flat_map(|record| &record.keeper_providers)
                    .copied()
                    .map(h160)
                    .collect();
                Call::of(
                    self.address,
                    earlier::RegisterAttributeCall {
                        did,
                        checksum,
                        providers,
                        value,
                    },
                )
            }
        })
    }

    /// Appoints or dismisses a delegate.
    pub async fn set_delegate(
        &self,
        id: AssetId,
        delegate: Address,
        allowed: bool,
    ) -> Result<Call, Error> {
        match self.flavor().await? {
            Flavor::Ddokit => {
                let call = abi::SetDelegateCall {
                    did: id.0.0,
                    delegate: h160(delegate),
                    allowed,
                };
                Ok(Call::of(self.address, call)
                    .callable_by(AllowedCaller::DidOwner(self.address, id)))
            }
            Flavor::Ocean => Err(Error::Unsupported("let a delegate update a DID")),
        }
    }

    /// Gives a DID to another owner.
    pub fn transfer(&self, id: AssetId, new_owner: Address) -> Call {
        Call::of(
            self.address,
            abi::TransferDIDOwnershipCall {
                did: id.0.0,
                new_owner: h160(new_owner),
            },
        )
        .callable_by(AllowedCaller::DidOwner(self.address, id))
    }
}
