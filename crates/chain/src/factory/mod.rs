//! A factory of data NFTs, ours or Ocean's: finding an asset on it and creating one.

mod changes;
mod create;
mod creator;
mod ocean;
mod owners;
mod tags;
mod writes;

use std::sync::{Arc, OnceLock};

use alloy_primitives::{Address, U256};
use ddokit_ddo::{AssetId, AssetState, Datatoken, Nft};

pub use self::changes::Change;
use self::creator::CreatorCheck;
use crate::{
    Chain, Error, Transfer,
    bindings::{address, factory as abi, h160, nft},
    chain::timestamp,
    deployments,
};

const A_FACTORY: &str = "ddokit's AssetFactory or Ocean's ERC721Factory";

/// Which implementation a contract is: ddokit's or Ocean's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavor {
    /// ddokit's.
    Ddokit,
    /// Ocean's.
    Ocean,
}

/// A factory on a chain. The first call finds out whether it is ddokit's or Ocean's. On ddokit's,
/// that takes no extra request.
#[derive(Clone, Debug)]
pub struct Factory {
    chain: Chain,
    address: Address,
    start_block: u64,
    flavor: Arc<OnceLock<Flavor>>,
    /// Set if the user did not choose this factory.
    creator_check: Option<CreatorCheck>,
    /// Our factory's dispenser and exchange, which never change.
    pub(crate) own_offer_contracts: Arc<OnceLock<[Address; 2]>>,
}

/// An NFT's state at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NftRecord {
    /// The NFT. On Ocean's contracts `created` is known only after [`Factory::changes`].
    pub nft: Nft,
    /// Its datatokens, oldest first.
    pub datatokens: Vec<Datatoken>,
    /// Whether a document was ever written.
    pub has_metadata: bool,
    log_hints: LogHints,
    /// The transfers that a scan for its changes has passed.
    transfers: Option<Vec<Transfer>>,
}

impl NftRecord {
    /// How many documents were written. Ocean's NFTs do not count them.
    pub fn versions(&self) -> Option<u32> {
        if let LogHints::Indexed(index) = &self.log_hints {
            Some(index.versions)
        } else {
            None
        }
    }

    /// Whether its state was set after its newest document, in a block that [`Depth::Newest`] need
    /// not read.
    ///
    /// [`Depth::Newest`]: crate::Depth::Newest
    #[doc(hidden)]
    pub fn has_later_state(&self) -> bool {
        matches!(&self.log_hints, LogHints::Indexed(it) if it.change_block != it.metadata_block)
    }
}

/// What the contract stores about its logs. It is used to find them, and to check that none is
/// missing.
#[derive(Clone, Debug)]
enum LogHints {
    Indexed(abi::LogIndex),
    /// Ocean's NFT, as read at block `head` or just before it.
    Unindexed {
        head: u64,
        decryptor_url: String,
    },
}

deployments::impl_contract_accessors!(Factory, FACTORIES);

impl Factory {
    /// The factory at `address`. Scans go back to block 0, or to the known start block if it is one
    /// of Ocean's.
    pub fn new(chain: &Chain, address: Address) -> Self {
        let start_block = deployments::start_block(&deployments::FACTORIES, chain, address);
        Self {
            chain: chain.clone(),
            address,
            start_block,
            flavor: Arc::default(),
            creator_check: None,
            own_offer_contracts: Arc::default(),
        }
    }

    /// Whether the factory is ddokit's or Ocean's. Fails if the address holds no factory.
    pub async fn flavor(&self) -> Result<Flavor, Error> {
        if self.flavor.get().is_none() {
            self.describe(AssetId(Default::default())).await?;
        }
        Ok(self.flavor.get().copied().unwrap_or(Flavor::Ocean))
    }

    /// The NFT behind a DID, if this factory created it. One request on our factory.
    pub async fn find(&self, id: AssetId) -> Result<Option<NftRecord>, Error> {
        match self.describe(id).await? {
            Some(view) => Ok((!view.nft.is_zero()).then(|| record(view))),
            None => self.find_on_ocean(id).await,
        }
    }

    /// As [`find`](Self::find), for an NFT whose address is known. On Ocean's factory that saves a
    /// search.
    #[doc(hidden)]
    pub async fn find_at(&self, nft: Address) -> Result<Option<NftRecord>, Error> {
        match self.describe(AssetId::of(nft, self.chain.id())).await? {
            Some(view) => Ok((!view.nft.is_zero()).then(|| record(view))),
            None if self.has_created(nft).await? => self.read_ocean_nft(nft).await.map(Some),
            None => Ok(None),
        }
    }

    /// Whether a contract was there before `block`. `None` if the node lacks the state to tell.
    #[doc(hidden)]
    pub async fn predates(&self, contract: Address, block: u64) -> Option<bool> {
        let Some(before) = block.checked_sub(1) else {
            return Some(false);
        };
        let nonce = self.chain.old_transaction_count(contract, before).await;
        nonce.ok().map(|nonce| nonce > 0)
    }

    /// The state of the NFT at `nft`, if this factory created it.
    pub async fn state_of(&self, nft: Address) -> Result<Option<AssetState>, Error> {
        if let Some(view) = self.describe(AssetId::of(nft, self.chain.id())).await? {
            return Ok((!view.nft.is_zero()).then_some(AssetState(view.state)));
        }
        if !self.has_created(nft).await? {
            return Ok(None);
        }
        Ok(Some(AssetState(
            self.chain.call(nft, nft::MetaDataStateCall).await?,
        )))
    }

    /// Calls `describe`, and remembers the factory's flavor. `None` on Ocean's, which has no such
    /// call.
    async fn describe(&self, id: AssetId) -> Result<Option<abi::AssetView>, Error> {
        let call = abi::DescribeCall { did: id.0.0 };
        let view: Option<abi::DescribeReturn> = match self.flavor.get() {
            Some(Flavor::Ocean) => return Ok(None),
            Some(Flavor::Ddokit) => Some(self.chain.call(self.address, call).await?),
            None => self.chain.try_call(self.address, call).await?,
        };
        if view.is_none() {
            let listed: Option<abi::Erc721ListReturn> = self
                .chain
                .try_call(self.address, abi::Erc721ListCall::default())
                .await?;
            listed.ok_or_else(|| self.chain.wrong_contract(self.address, A_FACTORY))?;
        }
        self.flavor.get_or_init(|| {
            if view.is_some() {
                Flavor::Ddokit
            } else {
                Flavor::Ocean
            }
        });
        let view = view.map(|reply| reply.asset);
        if let Some(view) = view.as_ref().filter(|view| !view.nft.is_zero()) {
            self.check_creator(id, address(view.nft)).await?;
        }
        Ok(view)
    }

    async fn has_created(&self, nft: Address) -> Result<bool, Error> {
        let abi::Erc721ListReturn(listed) = self
            .chain
            .call(self.address, abi::Erc721ListCall { nft: h160(nft) })
            .await?;
        Ok(!listed.is_zero())
    }
}

fn record(view: abi::AssetView) -> NftRecord {
    let token = |token: abi::DatatokenView| Datatoken {
        address: address(token.token),
        name: token.name,
        symbol: token.symbol,
    };
    NftRecord {
        nft: Nft {
            address: address(view.nft),
            name: view.name,
            symbol: view.symbol,
            owner: address(view.owner),
            state: AssetState(view.state),
            created: Some(timestamp(U256::from(view.log_index.created_at))),
            token_uri: view.token_uri,
        },
        datatokens: view.datatokens.into_iter().map(token).collect(),
        has_metadata: view.log_index.versions > 0,
        log_hints: LogHints::Indexed(view.log_index),
        transfers: None,
    }
}
