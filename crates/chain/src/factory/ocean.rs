//! Finding an asset on Ocean's factory, which has no look-up by DID.

use alloy_primitives::Address;
use ddokit_ddo::{AssetId, AssetState, Datatoken, Nft};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{Factory, LogHints, NftRecord};
use crate::{
    Error, NftContract,
    bindings::{address, nft as abi},
};

// Far above any of Ocean's factories, and a bound on the work that a node's answer can cause.
const MAX_CLONES: u64 = 20_000_000;
const CONCURRENT_TOKEN_READS: usize = 4;

impl Factory {
    /// The factory makes its clones with CREATE, so an NFT's address follows from one of the
    /// factory's nonces.
    pub(super) async fn find_on_ocean(&self, id: AssetId) -> Result<Option<NftRecord>, Error> {
        let factory = self.address;
        let chain_id = self.chain.id();
        let count = self.chain.nonce_of(factory).await?;
        if count > MAX_CLONES {
            return Err(Error::Rpc {
                method: "eth_getTransactionCount",
                message: format!("{count} clones are too many to search"),
            });
        }
        let search = move || {
            (1..count)
                .rev()
                .map(|nonce| factory.create(nonce))
                .find(|clone| AssetId::of(*clone, chain_id) == id)
        };
        match tokio::task::spawn_blocking(search)
            .await
            .expect("hashing does not panic")
        {
            Some(nft) if self.has_created(nft).await? => self.read_ocean_nft(nft).await.map(Some),
            _ => Ok(None),
        }
    }

    /// Reads Ocean's NFT again after its logs disagreed with the record. Returns whether its state
    /// or decryptor URL has changed since the first read, which would explain the disagreement.
    pub(super) async fn refresh(&self, record: &mut NftRecord) -> Result<bool, Error> {
        let LogHints::Unindexed {
            decryptor_url: old_url,
            ..
        } = &record.log_hints
        else {
            return Ok(false);
        };
        let fresh = self.read_ocean_nft(record.nft.address).await?;
        let has_changed = fresh.nft.state != record.nft.state
            || matches!(
                &fresh.log_hints,
                LogHints::Unindexed { decryptor_url, .. } if decryptor_url != old_url
            );
        *record = fresh;
        Ok(has_changed)
    }

    pub(super) async fn read_ocean_nft(&self, nft: Address) -> Result<NftRecord, Error> {
        let chain = &self.chain;
        let (metadata, name, symbol, owner, token_uri, tokens) = tokio::try_join!(
            chain.call(nft, abi::GetMetaDataCall),
            chain.call(nft, abi::NameCall),
            chain.call(nft, abi::SymbolCall),
            NftContract(nft).owner(chain),
            chain.call(nft, abi::TokenURICall { token_id: 1.into() }),
            chain.call::<abi::GetTokensListReturn>(nft, abi::GetTokensListCall),
        )?;
        let abi::GetMetaDataReturn(decryptor_url, _, state, has_metadata) = metadata;
        let datatokens = stream::iter(
            tokens
                .datatokens
                .into_iter()
                .map(address)
                .collect::<Vec<_>>(),
        )
        .map(|address| async move {
            let (name, symbol) = tokio::try_join!(
                chain.call(address, abi::NameCall),
                chain.call(address, abi::SymbolCall)
            )?;
            Ok::<_, Error>(Datatoken {
                address,
                name,
                symbol,
            })
        })
        .buffered(CONCURRENT_TOKEN_READS)
        .try_collect();
        // The head is read after the state, so that the logs up to it include every change to that
        // state.
        let (datatokens, head) = tokio::try_join!(datatokens, chain.head())?;
        let nft = Nft {
            address: nft,
            name,
            symbol,
            owner,
            state: AssetState(state),
            created: None,
            token_uri,
        };
        Ok(NftRecord {
            nft,
            datatokens,
            has_metadata,
            transfers: None,
            log_hints: LogHints::Unindexed {
                head: head.number,
                decryptor_url,
            },
        })
    }
}
