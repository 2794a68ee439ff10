//! Ocean v3's Metadata contract: one for each chain, with nothing but logs.

use std::sync::Arc;

use alloy_primitives::{Address, B256, Bytes};
use alloy_sol_types::{SolEvent, sol};
use ddokit_ddo::envelope::Flags;
use jiff::Timestamp;

use crate::{
    Call, Chain, Depth, Error, Excerpt, Filter, Log, Ownership, Position, Transfer,
    bindings::{address, earlier as abi, h160},
    deployments,
    events::decode,
};

sol! {
    event MetadataCreated(address indexed token, address indexed by, bytes flags, bytes data);
    event MetadataUpdated(address indexed token, address indexed by, bytes flags, bytes data);
    event MinterApproved(address from, address to);
}

/// The logs of a write. In both, the next topic is the datatoken.
pub(crate) const TOPICS: [B256; 2] = [
    MetadataCreated::SIGNATURE_HASH,
    MetadataUpdated::SIGNATURE_HASH,
];

/// Ocean v3's Metadata contract on a chain.
#[derive(Clone, Debug)]
pub struct V3Metadata {
    chain: Chain,
    address: Address,
    start_block: u64,
}

/// A version of a v3 document as it is on chain.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct V3Write {
    /// Whether it was logged as a creation. The contract allows that at any time, and more than
    /// once.
    pub created: bool,
    /// The datatoken's minter at the time.
    pub by: Address,
    /// What was done to `data`.
    pub flags: Flags,
    /// The document.
    pub data: Bytes,
    /// Its block.
    pub block: u64,
    /// Its transaction.
    pub tx: B256,
    /// That block's time.
    pub time: Timestamp,
    #[doc(hidden)]
    pub position: Position,
}

deployments::impl_contract_accessors!(V3Metadata, METADATA);

impl V3Metadata {
    /// The contract at `address`. Scans go back to block 0, or to the known start block if it is
    /// one of Ocean's.
    pub fn new(chain: &Chain, address: Address) -> Self {
        Self {
            chain: chain.clone(),
            address,
            start_block: deployments::start_block(&deployments::METADATA, chain, address),
        }
    }

    /// Who may write a datatoken's documents. `None` if there is no v3 datatoken at that address.
    pub async fn minter(&self, token: Address) -> Result<Option<Address>, Error> {
        self.check_deployed().await?;
        Ok(self
            .chain
            .try_call(token, abi::MinterCall)
            .await?
            .map(address))
    }

    /// The minters of a datatoken that has this one now.
    #[doc(hidden)]
    pub fn ownership(&self, token: Address, minter: Address) -> Ownership {
        let transfer = |log: &Log| {
            decode::<MinterApproved>(log).map(|event| Transfer::of(log, event.from, event.to))
        };
        Ownership {
            owner: minter,
            chain: self.chain.clone(),
            contract: token,
            start_block: self.start_block,
            topic: MinterApproved::SIGNATURE_HASH,
            decode: Arc::new(transfer),
            at_most: None,
            seen: None,
        }
    }

    pub(crate) async fn check_deployed(&self) -> Result<(), Error> {
        if self.chain.has_code(self.address).await? {
            return Ok(());
        }
        Err(self
            .chain
            .wrong_contract(self.address, "Ocean v3's Metadata contract"))
    }

    /// A datatoken's documents, oldest first. Nothing on chain says how many there are, so it
    /// cannot be detected if the node leaves some out.
    pub async fn writes(&self, token: Address, depth: Depth) -> Result<Vec<V3Write>, Error> {
        let blocks = self.start_block..=self.chain.head().await?.number;
        let mut scan = self.chain.scan_history(self.filter(token), blocks).await?;
        let mut logs = Vec::new();
        while let Some(mut batch) = scan.next().await? {
            if depth == Depth::Newest
                && let Some(newest) = batch.logs.pop()
            {
                return self.decode(&[newest]).await;
            }
            logs.splice(0..0, batch.logs);
        }
        self.decode(&logs).await
    }

    /// All writes, as [`writes`](Self::writes) gives with [`Depth::All`], if they can be read
    /// without a scan. Otherwise only the writes that `tx` made, if the node has its receipt.
    #[doc(hidden)]
    pub async fn writes_for(&self, token: Address, tx: B256) -> Result<Excerpt<V3Write>, Error> {
        let blocks = self.start_block..=self.chain.head().await?.number;
        Ok(
            match self.chain.excerpt(&self.filter(token), blocks, tx).await? {
                Some(Excerpt::Transaction(logs)) => Excerpt::Transaction(self.decode(&logs).await?),
                Some(Excerpt::Whole(logs)) => Excerpt::Whole(self.decode(&logs).await?),
                None => Excerpt::Whole(self.writes(token, Depth::All).await?),
            },
        )
    }

    /// Writes a datatoken's first document, or a later one.
    pub fn write(&self, token: Address, first: bool, flags: Flags, data: Vec<u8>) -> Call {
        let token = h160(token);
        let flags = [flags.byte()].into();
        let data = data.into();
        if first {
            Call::of(self.address, abi::CreateCall { token, flags, data })
        } else {
            Call::of(self.address, abi::UpdateCall { token, flags, data })
        }
    }

    fn filter(&self, token: Address) -> Filter {
        Filter {
            addresses: vec![self.address],
            topics: vec![TOPICS.to_vec(), vec![token.into_word()]],
        }
    }

    async fn decode(&self, logs: &[Log]) -> Result<Vec<V3Write>, Error> {
        let mut writes = Vec::new();
        for log in logs {
            writes.extend(V3Write::decode(&self.chain, log).await?);
        }
        Ok(writes)
    }
}

impl V3Write {
    /// Decodes a write. Its time costs a request, since the log does not have it.
    pub(crate) async fn decode(chain: &Chain, log: &Log) -> Result<Option<Self>, Error> {
        let Some(mut write) = Self::read(log, Timestamp::UNIX_EPOCH) else {
            return Ok(None);
        };
        write.time = chain.time_of(log.block_number).await?;
        Ok(Some(write))
    }

    pub(crate) fn read(log: &Log, time: Timestamp) -> Option<Self> {
        let created = decode::<MetadataCreated>(log).map(|e| (true, e.by, e.flags, e.data));
        let updated = || decode::<MetadataUpdated>(log).map(|e| (false, e.by, e.flags, e.data));
        let (created, by, flags, data) = created.or_else(updated)?;
        Some(Self {
            created,
            by,
            flags: Flags::from_bytes(&flags),
            data,
            block: log.block_number,
            tx: log.transaction_hash,
            position: (log.block_number, log.log_index),
            time,
        })
    }
}
