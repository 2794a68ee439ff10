//! An OEP-7 registry, ours or keeper-contracts'.

use std::sync::{Arc, OnceLock};

use alloy_primitives::{Address, B256};
use alloy_sol_types::{SolEvent, sol};
use ddokit_ddo::AssetId;
use jiff::Timestamp;

use crate::{
    Call, Chain, Depth, Error, Filter, Flavor, Log, Order, Sender,
    bindings::{REGISTRY_BYTECODE, address, earlier, h160, registry as abi},
    deployments,
    events::{decode, timestamp},
};

const A_REGISTRY: &str = "ddokit's DidRegistry or keeper-contracts' DIDRegistry";

sol! {
    event DIDAttributeRegistered(bytes32 indexed did, address indexed owner, bytes32 indexed checksum, string value, uint256 number);
    event DIDWritten(bytes32 indexed did, address writer, uint256 time, uint256 previousBlock);
    event DIDDelegateChanged(bytes32 indexed did, address indexed delegate, bool allowed);
    event DIDOwnershipTransferred(bytes32 did, address from, address to);
}

mod keeper {
    alloy_sol_types::sol! {
        event DIDAttributeRegistered(bytes32 indexed did, address indexed owner, bytes32 indexed checksum, string value, address writer, uint256 number);
    }
}

/// A registry on a chain. Whose it is shows at its first use.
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
    block: u64,
    keeper_providers: Vec<Address>,
}

/// One `DIDAttributeRegistered`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Registration {
    /// The DID's owner at the time.
    pub owner: Address,
    /// Who wrote it.
    pub by: Address,
    /// The document's integrity checksum.
    pub checksum: B256,
    /// Where the document is. A stranger wrote this.
    pub value: String,
    /// Its block.
    pub block: u64,
    /// Its transaction.
    pub tx: B256,
    /// That block's time.
    pub time: Timestamp,
    contract_block: u64,
}

deployments::located!(Registry, REGISTRIES);

impl Registry {
    /// The registry at `address`.
    pub fn new(chain: &Chain, address: Address) -> Self {
        Self { chain: chain.clone(), address, start_block: 0, flavor: Arc::default() }
    }

    /// Deploys ddokit's registry.
    pub async fn deploy(sender: &Sender) -> Result<Self, Error> {
        let (address, block) = sender.deploy(REGISTRY_BYTECODE).await?;
        Ok(Self::new(sender.chain(), address).with_start_block(block))
    }

    /// Whose it is. An error if it is no registry at all.
    pub async fn flavor(&self) -> Result<Flavor, Error> {
        if self.flavor.get().is_none() {
            self.find(AssetId(B256::ZERO)).await?;
        }
        Ok(self.flavor.get().copied().unwrap_or(Flavor::Ocean))
    }

    /// A DID's record, if it is registered.
    pub async fn find(&self, id: AssetId) -> Result<Option<DidRecord>, Error> {
        let (chain, did) = (&self.chain, id.0.0);
        let ours = match self.flavor.get() {
            Some(Flavor::Ocean) => None,
            _ => chain.try_call(self.address, abi::GetDIDRecordCall { did }, None).await?,
        };
        let (flavor, record) = if let Some(abi::GetDIDRecordReturn(record)) = ours {
            let (owner, block) = (address(record.owner), record.block_number_updated);
            (
                Flavor::Ddokit,
                DidRecord { id, owner, versions: Some(record.versions), block, keeper_providers: Vec::new() },
            )
        } else {
            let record: Option<earlier::GetDIDRegisterReturn> =
                chain.try_call(self.address, earlier::GetDIDRegisterCall { did }, None).await?;
            let record = record.ok_or_else(|| chain.wrong_contract(self.address, A_REGISTRY))?;
            let keeper_providers =
                record.providers.into_iter().map(address).filter(|provider| !provider.is_zero()).collect();
            (
                Flavor::Ocean,
                DidRecord {
                    id,
                    owner: address(record.owner),
                    versions: None,
                    block: record.number.low_u64(),
                    keeper_providers,
                },
            )
        };
        self.flavor.get_or_init(|| flavor);
        Ok(Some(record).filter(|record| !record.owner.is_zero()))
    }

    /// Whether `account` is a delegate now. keeper-contracts has none.
    pub async fn is_delegate(&self, id: AssetId, account: Address) -> Result<bool, Error> {
        let call = abi::IsDelegateCall { did: id.0.0, account: h160(account) };
        Ok(self.flavor().await? == Flavor::Ddokit && self.chain.call(self.address, call, None).await?)
    }

    /// Whether `account` was ever made a delegate or given the DID, which takes a scan.
    pub async fn once_appointed(&self, record: &DidRecord, account: Address) -> Result<bool, Error> {
        let topics = vec![vec![DIDDelegateChanged::SIGNATURE_HASH, DIDOwnershipTransferred::SIGNATURE_HASH]];
        let logs = self
            .chain
            .logs(Filter { addresses: vec![self.address], topics }, self.start_block..=self.chain.head().await?.number)
            .await?;
        let delegates =
            logs.iter().filter_map(decode::<DIDDelegateChanged>).filter(|e| e.allowed).map(|e| (e.did, e.delegate));
        let owners = logs.iter().filter_map(decode::<DIDOwnershipTransferred>).map(|e| (e.did, e.to));
        Ok(delegates.chain(owners).any(|appointment| appointment == (record.id.0, account)))
    }

    /// A DID's registrations, oldest first and never none, checked against its record.
    pub async fn registrations(&self, record: &DidRecord, depth: Depth) -> Result<Vec<Registration>, Error> {
        let topics = vec![
            DIDAttributeRegistered::SIGNATURE_HASH,
            DIDWritten::SIGNATURE_HASH,
            keeper::DIDAttributeRegistered::SIGNATURE_HASH,
        ];
        let filter = Filter { addresses: vec![self.address], topics: vec![topics, vec![record.id.0]] };
        let link = |log: &Log| {
            decode::<DIDWritten>(log).filter(|_| depth == Depth::All).map(|link| link.previousBlock.saturating_to())
        };
        let has_newest =
            |found: &[Registration]| found.last().is_some_and(|newest| newest.contract_block >= record.block);
        let has_all = |found: &[Registration]| record.versions.map(|count| found.len() >= count as usize);
        let is_complete =
            |found: &[Registration]| has_newest(found) && (depth == Depth::Newest || has_all(found) == Some(true));

        let mut found = self.decode(&self.chain.linked_logs(&filter, record.block, link).await?).await?;
        if is_complete(&found) {
            return Ok(found);
        }
        let last = if has_newest(&found) { record.block } else { self.chain.head().await?.number };
        let mut scan = self.chain.scan(filter, self.start_block..=last, Order::NewestFirst);
        found.clear();
        while let Some(batch) = scan.next().await? {
            found.splice(0..0, self.decode(&batch.logs).await?);
            if is_complete(&found) {
                break;
            }
        }
        if !has_newest(&found) || (depth == Depth::All && has_all(&found) == Some(false)) {
            return Err(Error::IncompleteHistory(self.address));
        }
        Ok(found)
    }

    /// Registers or updates a DID. On keeper-contracts, the providers that `record` has are kept.
    pub async fn register(
        &self,
        id: AssetId,
        record: Option<&DidRecord>,
        checksum: B256,
        value: &str,
    ) -> Result<Call, Error> {
        let (did, checksum, value) = (id.0.0, checksum.0, value.to_owned());
        Ok(match self.flavor().await? {
            Flavor::Ddokit => Call::of(self.address, abi::RegisterAttributeCall { did, checksum, value }),
            Flavor::Ocean => {
                let providers = record.iter().flat_map(|record| &record.keeper_providers).copied().map(h160).collect();
                Call::of(self.address, earlier::RegisterAttributeCall { did, checksum, providers, value })
            }
        })
    }

    /// Appoints or dismisses a delegate.
    pub async fn set_delegate(&self, id: AssetId, delegate: Address, allowed: bool) -> Result<Call, Error> {
        match self.flavor().await? {
            Flavor::Ddokit => {
                Ok(Call::of(self.address, abi::SetDelegateCall { did: id.0.0, delegate: h160(delegate), allowed }))
            }
            Flavor::Ocean => Err(Error::Unsupported("let a delegate update a DID")),
        }
    }

    /// Gives a DID to another owner.
    pub fn transfer(&self, id: AssetId, new_owner: Address) -> Call {
        Call::of(self.address, abi::TransferDIDOwnershipCall { did: id.0.0, new_owner: h160(new_owner) })
    }

    async fn decode(&self, logs: &[Log]) -> Result<Vec<Registration>, Error> {
        let mut found = Vec::new();
        for (index, log) in logs.iter().enumerate() {
            let written = logs.get(index + 1).and_then(decode::<DIDWritten>);
            let (owner, by, checksum, value, number) =
                match (decode::<DIDAttributeRegistered>(log), decode::<keeper::DIDAttributeRegistered>(log)) {
                    (Some(e), _) => (
                        e.owner,
                        written.as_ref().map_or(e.owner, |written| written.writer),
                        e.checksum,
                        e.value,
                        e.number,
                    ),
                    (_, Some(e)) => (e.owner, e.writer, e.checksum, e.value, e.number),
                    _ => continue,
                };
            let time = match written {
                Some(written) => timestamp(written.time),
                None => self.chain.time_of(log.block_number).await?,
            };
            let (block, tx) = (log.block_number, log.transaction_hash);
            found.push(Registration {
                owner,
                by,
                checksum,
                value,
                block,
                tx,
                time,
                contract_block: number.saturating_to(),
            });
        }
        Ok(found)
    }
}
