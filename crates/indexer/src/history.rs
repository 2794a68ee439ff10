//! An asset as a fold over its events.

use alloy_primitives::{Address, B256};
use ddokit_chain::{AssetEvent, Log, NftEvent, Write};
use ddokit_ddo::{AssetId, AssetState, Datatoken, Nft};
use ddokit_store::cache::{AssetKey, Event, Status, Verdict};
use jiff::Timestamp;

/// Where an NFT's events have left it.
pub(crate) struct History {
    pub(crate) key: AssetKey,
    pub(crate) chain_id: u64,
    pub(crate) nft: Nft,
    pub(crate) datatokens: Vec<Datatoken>,
    /// Oldest first.
    pub(crate) versions: Vec<Version>,
    /// What happened besides, oldest first: a block, a transaction, and a few words.
    pub(crate) changes: Vec<(u64, B256, String)>,
    /// The position of the last event that let providers decrypt again.
    pub(crate) reopened: Option<usize>,
}

/// One document that was written.
pub(crate) struct Version {
    /// Its position among the events that were folded.
    pub(crate) position: usize,
    pub(crate) block: u64,
    pub(crate) tx: B256,
    pub(crate) write: Write,
    /// The writer, unless that was the factory acting for the NFT's creator.
    pub(crate) publisher: Address,
    pub(crate) validators: Vec<Address>,
    pub(crate) verdict: Verdict,
}

impl History {
    /// Folds one asset's events, oldest first. `None` unless they begin with its creation.
    pub(crate) fn fold(events: &[Event]) -> Option<Self> {
        let (first, birth) = (events.first()?, decode(events.first()?)?);
        let AssetEvent::Created { nft: address, owner, creator, name, symbol, token_uri } = AssetEvent::decode(&birth)?
        else {
            return None;
        };
        let nft = Nft {
            address,
            name,
            symbol,
            owner,
            state: AssetState::ACTIVE,
            created: Timestamp::from_second(first.time).ok(),
            token_uri,
        };
        let mut history = Self {
            key: first.asset,
            chain_id: first.chain_id,
            nft,
            datatokens: Vec::new(),
            versions: Vec::new(),
            changes: Vec::new(),
            reopened: None,
        };

        for (position, event) in events.iter().enumerate().skip(1) {
            let (block, tx) = (event.block, event.tx);
            match decode(event).as_ref().and_then(AssetEvent::decode) {
                Some(AssetEvent::Datatoken { token, name, symbol, .. }) => {
                    history.datatokens.push(Datatoken { address: token, name, symbol })
                }
                Some(AssetEvent::TokenUri(uri)) => history.nft.token_uri = uri,
                Some(AssetEvent::Transfer(owner)) => {
                    history.nft.owner = owner;
                    history.changes.push((block, tx, format!("transferred to {owner}")));
                }
                Some(AssetEvent::Changed(NftEvent::State { state, .. })) => {
                    history.set_state(state, position);
                    history.changes.push((block, tx, format!("set {state}")));
                }
                Some(AssetEvent::Changed(NftEvent::Write(write))) => {
                    history.set_state(write.state, position);
                    let publisher = if write.by == birth.address { creator } else { write.by };
                    // A new document counts as withheld until it is judged.
                    let verdict = event.verdict.clone().unwrap_or_else(|| Verdict::new(Status::Withheld, ""));
                    history.versions.push(Version {
                        position,
                        block,
                        tx,
                        write,
                        publisher,
                        validators: Vec::new(),
                        verdict,
                    });
                }
                Some(AssetEvent::Validated { validator, hash }) => {
                    let version =
                        history.versions.last_mut().filter(|version| version.tx == tx && version.write.hash == hash);
                    version.into_iter().for_each(|version| version.validators.push(validator));
                }
                _ => {}
            }
        }
        Some(history)
    }

    fn set_state(&mut self, state: AssetState, position: usize) {
        if state.allows_decryption() && !self.nft.state.allows_decryption() {
            self.reopened = Some(position);
        }
        self.nft.state = state;
    }

    pub(crate) fn id(&self) -> AssetId {
        AssetId::of(self.nft.address, self.chain_id)
    }
}

/// A log as it is stored: its address, the number of its topics, the topics, and its data.
pub(crate) fn encode(log: &Log) -> Vec<u8> {
    let topics = log.topics.iter().map(B256::as_slice);
    [log.address.as_slice(), &[log.topics.len() as u8]]
        .into_iter()
        .chain(topics)
        .chain([&log.data[..]])
        .collect::<Vec<_>>()
        .concat()
}

pub(crate) fn decode(event: &Event) -> Option<Log> {
    let (address, rest) = event.log.split_first_chunk::<20>()?;
    let (count, rest) = rest.split_first()?;
    let (topics, data) = rest.split_at_checked(usize::from(*count) * 32)?;
    Some(Log {
        address: address.into(),
        topics: topics.chunks(32).map(B256::from_slice).collect(),
        data: data.to_vec().into(),
        block_number: event.block,
        block_hash: B256::ZERO,
        transaction_hash: event.tx,
        log_index: event.log_index,
    })
}
