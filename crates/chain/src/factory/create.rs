//! The calls that create assets on a factory.

use alloy_primitives::{Address, B256};
use ddokit_ddo::{NftSettings, Price, TokenSettings};
use futures_util::future::try_join_all;

use super::{Factory, Flavor};
use crate::{
    Call, Error, Metadata, Receipt,
    bindings::{address, factory as abi, h160, uint},
    events::{self, NFTCreated, TokenCreated},
    nft::{TEMPLATE, ocean_token},
    send::AllowedCaller,
};

impl Factory {
    /// The block to index from: the start block if one is set, or else the block that the factory
    /// was deployed in. That is 0 if the node keeps too little old state to tell.
    pub async fn first_block(&self, head: u64) -> Result<u64, Error> {
        if self.start_block > 0 {
            return Ok(self.start_block);
        }
        // A contract's nonce is 1 from its creation on, and ours may have made its two templates in
        // the same block.
        let max_initial_nonce = if self.flavor().await? == Flavor::Ddokit {
            3
        } else {
            1
        };
        self.chain
            .deployment_block(self.address, max_initial_nonce, head)
            .await
    }

    /// The NFT and the first `tokens` datatokens that [`publish`](Self::publish) will create.
    pub async fn predict(
        &self,
        publisher: Address,
        salt: B256,
        tokens: usize,
    ) -> Result<(Address, Vec<Address>), Error> {
        if self.flavor().await? != Flavor::Ddokit {
            return Err(Error::Unsupported("publish in one transaction"));
        }
        let nft = self
            .chain
            .call_constant(
                self.address,
                abi::PredictNftCall {
                    publisher: h160(publisher),
                    salt: salt.0,
                },
            )
            .await?;
        let calls = (0..tokens).map(|index| {
            self.chain.call_constant(
                self.address,
                abi::PredictDatatokenCall {
                    nft,
                    index: index.into(),
                },
            )
        });
        Ok((
            address(nft),
            try_join_all(calls)
                .await?
                .into_iter()
                .map(address)
                .collect(),
        ))
    }

    /// Creates a whole asset. Only ddokit's factory has this call.
    pub fn publish(
        &self,
        salt: B256,
        owner: Address,
        nft: &NftSettings,
        tokens: &[TokenSettings],
        metadata: &Metadata,
    ) -> Call {
        let call = abi::PublishCall {
            salt: salt.0,
            nft_data: nft_data(nft, owner),
            datatokens: tokens.iter().map(datatoken_spec).collect(),
            metadata: metadata_write(metadata),
        };
        Call::of(self.address, call).callable_by(AllowedCaller::Anyone)
    }

    /// As [`publish`](Self::publish), and offers each datatoken that has a price.
    #[doc(hidden)]
    pub fn publish_with_prices(
        &self,
        salt: B256,
        owner: Address,
        nft: &NftSettings,
        tokens: &[(TokenSettings, Option<Price>)],
        metadata: &Metadata,
    ) -> Call {
        let offers = tokens
            .iter()
            .enumerate()
            .filter_map(|(position, (_, price))| {
                price.map(|price| abi::OfferSpec {
                    datatoken: position.into(),
                    base_token: h160(price.token().unwrap_or_default()),
                    rate: uint(price.rate()),
                })
            });
        let call = abi::PublishWithOffersCall {
            salt: salt.0,
            nft_data: nft_data(nft, owner),
            datatokens: tokens
                .iter()
                .map(|(token, _)| datatoken_spec(token))
                .collect(),
            offers: offers.collect(),
            metadata: metadata_write(metadata),
        };
        Call::of(self.address, call).callable_by(AllowedCaller::Anyone)
    }

    /// The version of our factory.
    pub(crate) async fn version(&self) -> Result<u64, Error> {
        let reply = self.chain.try_call(self.address, abi::VersionCall).await?;
        Ok(reply.map_or(1, |abi::VersionReturn(version)| version.low_u64()))
    }

    /// As [`publish`](Self::publish), but writes no document. `None` if this factory is too old for
    /// that.
    #[doc(hidden)]
    pub async fn create_asset(
        &self,
        salt: B256,
        owner: Address,
        nft: &NftSettings,
        tokens: &[TokenSettings],
    ) -> Result<Option<Call>, Error> {
        let has_call = self.version().await? > 1;
        let datatokens = tokens.iter().map(datatoken_spec).collect();
        let call = abi::CreateAssetCall {
            salt: salt.0,
            nft_data: nft_data(nft, owner),
            datatokens,
        };
        Ok(has_call.then(|| Call::of(self.address, call).callable_by(AllowedCaller::Anyone)))
    }

    /// Creates an NFT without a document, and its first datatoken if there is one.
    pub fn create_nft(
        &self,
        owner: Address,
        nft: &NftSettings,
        token: Option<&TokenSettings>,
    ) -> Call {
        self.create_nft_with(owner, nft, token.map(|token| (token, TEMPLATE)))
    }

    /// As [`create_nft`](Self::create_nft), with the index of the datatoken's template.
    #[doc(hidden)]
    pub fn create_nft_with(
        &self,
        owner: Address,
        nft: &NftSettings,
        token: Option<(&TokenSettings, u64)>,
    ) -> Call {
        let nft_data = nft_data(nft, owner);
        let Some((token, template)) = token else {
            let abi::NftCreateData {
                name,
                symbol,
                template_index,
                token_uri,
                transferable,
                owner,
            } = nft_data;
            let call = abi::DeployERC721ContractCall {
                name,
                symbol,
                template_index,
                token_uri,
                transferable,
                owner,
                ..Default::default()
            };
            return Call::of(self.address, call).callable_by(AllowedCaller::Anyone);
        };
        Call::of(
            self.address,
            abi::CreateNftWithErc20Call {
                nft_data,
                token_data: ocean_token(token, template, owner),
            },
        )
        .callable_by(AllowedCaller::Anyone)
    }

    /// The NFT that this factory created in a transaction.
    pub fn nft_in(&self, receipt: &Receipt) -> Option<Address> {
        self.event_in::<NFTCreated>(receipt).map(|event| event.nft)
    }

    /// The datatoken that this factory created in a transaction.
    pub fn datatoken_in(&self, receipt: &Receipt) -> Option<Address> {
        self.event_in::<TokenCreated>(receipt)
            .map(|event| event.token)
    }

    fn event_in<E: alloy_sol_types::SolEvent>(&self, receipt: &Receipt) -> Option<E> {
        receipt
            .logs
            .iter()
            .filter(|log| log.address == self.address)
            .find_map(events::decode)
    }
}

fn metadata_write(metadata: &Metadata) -> abi::MetadataWrite {
    abi::MetadataWrite {
        state: metadata.state.0,
        decryptor_url: metadata.decryptor_url.clone(),
        flags: [metadata.flags.byte()].into(),
        data: metadata.data.to_vec().into(),
        hash: metadata.hash.0,
        ..Default::default()
    }
}

fn datatoken_spec(token: &TokenSettings) -> abi::DatatokenSpec {
    abi::DatatokenSpec {
        name: token.name.clone(),
        symbol: token.symbol.clone(),
        cap: uint(token.cap),
    }
}

fn nft_data(nft: &NftSettings, owner: Address) -> abi::NftCreateData {
    abi::NftCreateData {
        name: nft.name.clone(),
        symbol: nft.symbol.clone(),
        template_index: TEMPLATE.into(),
        token_uri: nft.token_uri.clone(),
        transferable: nft.transferable,
        owner: h160(owner),
    }
}
