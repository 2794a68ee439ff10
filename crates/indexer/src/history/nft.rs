//! What a v4 asset's events make of its NFT.

use alloy_primitives::Address;
use ddokit_chain::{AssetEvent, NftEvent, Write};
use ddokit_ddo::{AssetId, AssetState, Datatoken, Nft};
use ddokit_store::{
    Error,
    cache::{Event, EventId},
};
use jiff::Timestamp;

use super::{Note, Source, Version};
use crate::{offers::Offers, stored_log};

pub(crate) struct NftHistory {
    pub(crate) nft: Nft,
    pub(crate) datatokens: Vec<Datatoken>,
    pub(crate) offers: Offers,
    /// The last event whose state let providers decrypt again.
    pub(crate) decryptable_again_at: Option<EventId>,
    factory: Address,
    /// The account that had the factory create the NFT.
    creator: Address,
}

impl NftHistory {
    pub(super) fn new(event: &Event) -> Result<Self, Error> {
        let (factory, creation) = stored_log::decode(event)?;
        let AssetEvent::Created {
            nft: address,
            owner,
            creator,
            name,
            symbol,
            token_uri,
        } = creation
        else {
            return Err(stored_log::damaged("the creation of its asset's NFT"));
        };
        Ok(Self {
            nft: Nft {
                address,
                name,
                symbol,
                owner,
                state: AssetState::ACTIVE,
                created: Timestamp::from_second(event.time).ok(),
                token_uri,
            },
            datatokens: Vec::new(),
            offers: Offers::default(),
            decryptable_again_at: None,
            factory,
            creator,
        })
    }

    pub(crate) fn id(&self, chain_id: u64) -> AssetId {
        AssetId::of(self.nft.address, chain_id)
    }

    pub(super) fn apply(
        &mut self,
        event: &Event,
        versions: &mut Vec<Version>,
    ) -> Result<Option<Note>, Error> {
        if let Some((source, key, event)) = stored_log::offer(event) {
            self.offers.apply(source, key, event);
            return Ok(None);
        }
        match stored_log::decode(event)?.1 {
            AssetEvent::Datatoken {
                token,
                name,
                symbol,
                ..
            } => {
                self.datatokens.push(Datatoken {
                    address: token,
                    name,
                    symbol,
                });
            }
            AssetEvent::TokenUri(uri) => self.nft.token_uri = uri,
            AssetEvent::Transfer(owner) => {
                self.nft.owner = owner;
                return Ok(Some(super::transfer(owner)));
            }
            AssetEvent::Changed(NftEvent::State { state, time, .. }) => {
                self.set_state(state, event);
                return Ok(Some((format!("set {state}"), Some(time))));
            }
            AssetEvent::Changed(NftEvent::Write(write)) => {
                self.set_state(write.state, event);
                versions.push(self.version(event, &write));
            }
            AssetEvent::Validated { validator, hash } => {
                if let Some(version) = versions.last_mut()
                    && version.tx == event.tx
                    && version.hash == Some(hash)
                {
                    version.validators.push(validator);
                }
            }
            _ => {}
        }
        Ok(None)
    }

    fn version(&self, event: &Event, write: &Write) -> Version {
        let source = match write.flags.encrypted {
            true => Source::Encrypted(Source::host_of(&write.decryptor_url)),
            false => Source::Plain,
        };
        let mut version = Version::new(event, write.by, write.time, source);
        version.hash = Some(write.hash);
        if write.by == self.factory {
            version.publisher = self.creator;
        }
        version
    }

    fn set_state(&mut self, state: AssetState, event: &Event) {
        if state.allows_decryption() && !self.nft.state.allows_decryption() {
            self.decryptable_again_at = Some(event.id());
        }
        self.nft.state = state;
    }
}
