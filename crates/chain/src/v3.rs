//! Ocean v3's Metadata contract: one for each chain, with nothing but logs.

use alloy_primitives::{Address, B256, Bytes};
use alloy_sol_types::{SolEvent, sol};
use ddokit_ddo::envelope::Flags;
use jiff::Timestamp;

use crate::{
    Call, Chain, Depth, Error, Filter, Order,
    bindings::{address, earlier as abi, h160},
    deployments,
    events::decode,
};

sol! {
    event MetadataCreated(address indexed token, address indexed by, bytes flags, bytes data);
    event MetadataUpdated(address indexed token, address indexed by, bytes flags, bytes data);
}

/// The contract on a chain.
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
    /// Whether it was logged as a creation. The contract allows that at any time, and more than once.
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
}

deployments::located!(V3Metadata, METADATA);

impl V3Metadata {
    /// The contract at `address`. Scans go back to block 0, or to the known start block if it is one of Ocean's.
    pub fn new(chain: &Chain, address: Address) -> Self {
        Self {
            chain: chain.clone(),
            address,
            start_block: deployments::start_block(&deployments::METADATA, chain, address),
        }
    }

    /// Who may write a datatoken's documents. `None` if there is no v3 datatoken at that address.
    pub async fn minter(&self, token: Address) -> Result<Option<Address>, Error> {
        if !self.chain.has_code(self.address).await? {
            return Err(self.chain.wrong_contract(self.address, "Ocean v3's Metadata contract"));
        }
        Ok(self.chain.try_call(token, abi::MinterCall, None).await?.map(address))
    }

    /// A datatoken's documents, oldest first. Nothing on chain says how many there are, so a silent node goes unnoticed.
    pub async fn writes(&self, token: Address, depth: Depth) -> Result<Vec<V3Write>, Error> {
        let mut writes = Vec::new();
        let topics =
            vec![vec![MetadataCreated::SIGNATURE_HASH, MetadataUpdated::SIGNATURE_HASH], vec![token.into_word()]];
        let blocks = self.start_block..=self.chain.head().await?.number;
        let mut scan = self.chain.scan(Filter { addresses: vec![self.address], topics }, blocks, Order::NewestFirst);
        'scan: while let Some(batch) = scan.next().await? {
            for log in batch.logs.iter().rev() {
                let created = decode::<MetadataCreated>(log).map(|e| (true, e.by, e.flags, e.data));
                let Some((created, by, flags, data)) =
                    created.or_else(|| decode::<MetadataUpdated>(log).map(|e| (false, e.by, e.flags, e.data)))
                else {
                    continue;
                };
                let (block, tx, time) =
                    (log.block_number, log.transaction_hash, self.chain.time_of(log.block_number).await?);
                writes.push(V3Write { created, by, flags: Flags::from_bytes(&flags), data, block, tx, time });
                if depth == Depth::Newest {
                    break 'scan;
                }
            }
        }
        writes.reverse();
        Ok(writes)
    }

    /// Writes a datatoken's first document, or a later one.
    pub fn write(&self, token: Address, first: bool, flags: Flags, data: Vec<u8>) -> Call {
        let (token, flags, data) = (h160(token), [flags.byte()].into(), data.into());
        if first {
            Call::of(self.address, abi::CreateCall { token, flags, data })
        } else {
            Call::of(self.address, abi::UpdateCall { token, flags, data })
        }
    }
}
