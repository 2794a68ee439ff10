//! An OEP-7 registry, ours or keeper-contracts'.

use std::sync::{Arc, OnceLock};

use alloy_primitives::{Address, B256};
use alloy_sol_types::{SolEvent, sol};
use ddokit_ddo::AssetId;
use jiff::Timestamp;

use crate::{
    Batch, Call, Chain, Depth, Error, Excerpt, Filter, Flavor, Log, Ownership, Position, Transfer,
    bindings::{address, earlier, h160, registry as abi},
    chain::timestamp,
    deployments,
    events::decode,
    send::AllowedCaller,
};

const A_REGISTRY: &str = "ddokit's DidRegistry or keeper-contracts' DIDRegistry";

sol! {
    event DIDAttributeRegistered(
        bytes32 indexed did,
        address indexed owner,
        bytes32 indexed checksum,
        string value,
        uint256 number
    );
    event DIDWritten(bytes32 indexed did, address writer, uint256 time, uint256 previousBlock);
    event DIDDelegateChanged(bytes32 indexed did, address indexed delegate, bool allowed);
    event DIDOwnershipTransferred(bytes32 did, address from, address to);
}

mod keeper {
    alloy_sol_types::sol! {
        event DIDAttributeRegistered(
            bytes32 indexed did,
            address indexed owner,
            bytes32 indexed checksum,
            string value,
            address writer,
            uint256 number
        );
    }
}

pub(crate) const KEEPER_TOPIC: B256 = keeper::DIDAttributeRegistered::SIGNATURE_HASH;
/// The logs of a registration. In each of them, the next topic is the DID.
pub(crate) const TOPICS: [B256; 3] = [
    DIDAttributeRegistered::SIGNATURE_HASH,
    DIDWritten::SIGNATURE_HASH,
    KEEPER_TOPIC,
];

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
    /// Where the document is. The writer chose it, so it is untrusted.
    pub value: String,
    /// Its block.
    pub block: u64,
    /// Its transaction.
    pub tx: B256,
    /// That block's time.
    pub time: Timestamp,
    #[doc(hidden)]
    pub position: Position,
    contract_block: u64,
}

impl DidRecord {
    /// Whether no registration came in a later block than this one.
    #[doc(hidden)]
    pub fn is_newest(&self, registration: &Registration) -> bool {
        registration.contract_block >= self.block
    }

    fn has_newest(&self, found: &[Registration]) -> bool {
        found.last().is_some_and(|newest| self.is_newest(newest))
    }

    /// Whether nothing in the record shows that a registration is missing from `found`.
    fn agrees_with(&self, found: &[Registration], depth: Depth) -> bool {
        let has_all = self
            .versions
            .is_none_or(|count| found.len() >= count as usize);
        self.has_newest(found) && (depth == Depth::Newest || has_all)
    }

    /// Whether the record proves that `found` is complete, so that a scan can stop.
    fn is_covered_by(&self, found: &[Registration], depth: Depth) -> bool {
        self.agrees_with(found, depth) && (depth == Depth::Newest || self.versions.is_some())
    }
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

    /// Whether `account` was ever made a delegate or given the DID, which takes a scan.
    pub async fn once_appointed(
        &self,
        record: &DidRecord,
        account: Address,
    ) -> Result<bool, Error> {
        let topics = vec![vec![
            DIDDelegateChanged::SIGNATURE_HASH,
            DIDOwnershipTransferred::SIGNATURE_HASH,
        ]];
        let blocks = self.start_block..=self.chain.head().await?.number;
        let mut scan = self
            .chain
            .scan_history(
                Filter {
                    addresses: vec![self.address],
                    topics,
                },
                blocks,
            )
            .await?;
        while let Some(Batch { logs, .. }) = scan.next().await? {
            let delegates = logs
                .iter()
                .filter_map(decode::<DIDDelegateChanged>)
                .filter(|e| e.allowed)
                .map(|e| (e.did, e.delegate));
            let owners = logs
                .iter()
                .filter_map(decode::<DIDOwnershipTransferred>)
                .map(|e| (e.did, e.to));
            if delegates
                .chain(owners)
                .any(|appointment| appointment == (record.id.0, account))
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A DID's registrations, oldest first, checked against its record. There is at least one.
    pub async fn registrations(
        &self,
        record: &DidRecord,
        depth: Depth,
    ) -> Result<Vec<Registration>, Error> {
        let linked = self.linked_registrations(record, depth).await?;
        if record.is_covered_by(&linked, depth) {
            return Ok(linked);
        }
        let last = if record.has_newest(&linked) {
            record.block
        } else {
            self.chain.head().await?.number
        };
        // If the first scan misses some, scan again without skipping the blocks remembered as
        // empty.
        for _ in 0..2 {
            let mut scan = self
                .chain
                .scan_history(self.filter(record), self.start_block..=last)
                .await?;
            let mut found = Vec::new();
            while !record.is_covered_by(&found, depth)
                && let Some(batch) = scan.next().await?
            {
                found.splice(0..0, self.decode(&batch.logs).await?);
            }
            if record.agrees_with(&found, depth) {
                return Ok(found);
            }
            if !scan.forget() {
                break;
            }
        }
        Err(Error::IncompleteHistory(self.address))
    }

    /// All registrations, as [`registrations`](Self::registrations) gives with [`Depth::All`], if
    /// they can be read without a scan. Otherwise only those of `tx`, if the node has its receipt.
    #[doc(hidden)]
    pub async fn registrations_for(
        &self,
        record: &DidRecord,
        tx: B256,
    ) -> Result<Excerpt<Registration>, Error> {
        let linked = self.linked_registrations(record, Depth::All).await?;
        if record.is_covered_by(&linked, Depth::All) {
            return Ok(Excerpt::Whole(linked));
        }
        let blocks = self.start_block..=self.chain.head().await?.number;
        match self.chain.excerpt(&self.filter(record), blocks, tx).await? {
            Some(Excerpt::Transaction(logs)) => {
                return Ok(Excerpt::Transaction(self.decode(&logs).await?));
            }
            Some(Excerpt::Whole(logs)) => {
                let found = self.decode(&logs).await?;
                if record.agrees_with(&found, Depth::All) {
                    return Ok(Excerpt::Whole(found));
                }
            }
            None => {}
        }
        self.registrations(record, Depth::All)
            .await
            .map(Excerpt::Whole)
    }

    /// A DID's owners.
    #[doc(hidden)]
    pub fn ownership(&self, record: &DidRecord) -> Ownership {
        let id = record.id;
        let transfer = move |log: &Log| {
            let event = decode::<DIDOwnershipTransferred>(log).filter(|event| event.did == id.0)?;
            Some(Transfer::of(log, event.from, event.to))
        };
        Ownership {
            owner: record.owner,
            chain: self.chain.clone(),
            contract: self.address,
            start_block: self.start_block,
            topic: DIDOwnershipTransferred::SIGNATURE_HASH,
            decode: Arc::new(transfer),
            at_most: record.transfers,
            seen: None,
        }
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

    fn filter(&self, record: &DidRecord) -> Filter {
        Filter {
            addresses: vec![self.address],
            topics: vec![TOPICS.to_vec(), vec![record.id.0]],
        }
    }

    /// The registrations in the block that the record names and, for [`Depth::All`], in the earlier
    /// blocks that each one links to.
    async fn linked_registrations(
        &self,
        record: &DidRecord,
        depth: Depth,
    ) -> Result<Vec<Registration>, Error> {
        let link = |log: &Log| {
            decode::<DIDWritten>(log)
                .filter(|_| depth == Depth::All)
                .map(|link| link.previousBlock.saturating_to())
        };
        let logs = self
            .chain
            .linked_logs(&self.filter(record), record.block, link)
            .await?;
        self.decode(&logs).await
    }

    async fn decode(&self, logs: &[Log]) -> Result<Vec<Registration>, Error> {
        let mut found = Vec::new();
        for (index, log) in logs.iter().enumerate() {
            found.extend(Registration::decode(&self.chain, log, logs.get(index + 1)).await?);
        }
        Ok(found)
    }
}

impl Registration {
    /// Decodes a registration. Our registry logs the writer and the time in the `next` log.
    /// keeper-contracts' logs no time, so there it costs a request.
    pub(crate) async fn decode(
        chain: &Chain,
        log: &Log,
        next: Option<&Log>,
    ) -> Result<Option<Self>, Error> {
        let Some(mut registration) = Self::read(log, Timestamp::UNIX_EPOCH) else {
            return Ok(None);
        };
        let next = next.filter(|next| next.address == log.address);
        match next.and_then(decode::<DIDWritten>) {
            Some(written) => {
                registration.by = written.writer;
                registration.time = timestamp(written.time);
            }
            None => registration.time = chain.time_of(log.block_number).await?,
        }
        Ok(Some(registration))
    }

    /// What one log says. Our registry's does not name the writer, so the owner stands in.
    pub(crate) fn read(log: &Log, time: Timestamp) -> Option<Self> {
        let ours =
            decode::<DIDAttributeRegistered>(log).map(|event| keeper::DIDAttributeRegistered {
                did: event.did,
                owner: event.owner,
                checksum: event.checksum,
                value: event.value,
                writer: event.owner,
                number: event.number,
            });
        let event = ours.or_else(|| decode(log))?;
        Some(Self {
            owner: event.owner,
            by: event.writer,
            checksum: event.checksum,
            value: event.value,
            block: log.block_number,
            tx: log.transaction_hash,
            time,
            position: (log.block_number, log.log_index),
            contract_block: event.number.saturating_to(),
        })
    }
}
