//! The logs of offers and orders, decoded.

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::{SolEvent, sol};
use jiff::Timestamp;

use crate::{
    Log,
    chain::timestamp,
    events::{OrderStarted, decode},
};

sol! {
    event NewDispenser(address dispenser);
    event NewFixedRate(bytes32 id, address indexed owner, address exchange, address indexed token);

    event DispenserActivated(address indexed datatoken);
    event DispenserDeactivated(address indexed datatoken);
    event TokensDispensed(address indexed datatoken, address indexed to, uint256 amount);

    event ExchangeCreated(
        bytes32 indexed id,
        address indexed token,
        address indexed datatoken,
        address owner,
        uint256 rate
    );
    event ExchangeRateChanged(bytes32 indexed id, address indexed by, uint256 rate);
    event ExchangeActivated(bytes32 indexed id, address indexed by);
    event ExchangeDeactivated(bytes32 indexed id, address indexed by);
    event Swapped(
        bytes32 indexed id,
        address indexed by,
        uint256 paid,
        uint256 datatokens,
        address tokenOut,
        uint256 marketFee,
        uint256 oceanFee,
        uint256 consumeMarketFee
    );
}

/// What a cache needs to know every offer's terms.
pub(crate) const TOPICS: [B256; 8] = [
    NewDispenser::SIGNATURE_HASH,
    NewFixedRate::SIGNATURE_HASH,
    DispenserActivated::SIGNATURE_HASH,
    DispenserDeactivated::SIGNATURE_HASH,
    ExchangeCreated::SIGNATURE_HASH,
    ExchangeRateChanged::SIGNATURE_HASH,
    ExchangeActivated::SIGNATURE_HASH,
    ExchangeDeactivated::SIGNATURE_HASH,
];
/// The length of `NewFixedRate`'s own data.
const BEFORE_SYMBOL: usize = 64;

/// One offer among all on a chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OfferKey {
    /// The dispenser or the exchange.
    pub contract: Address,
    /// The exchange's id for it, or for a dispenser the datatoken's address.
    pub id: B256,
}

/// Something that happened to an offer. Any contract can log these, so only the one that a
/// datatoken has attached is to be believed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OfferEvent {
    /// From a datatoken: it has this offer, which is switched on.
    Attached {
        /// The token to pay in, unless it is free.
        token: Option<Address>,
        /// That token's symbol, if a follower could get it.
        symbol: Option<String>,
    },
    /// From an exchange: its first rate, which comes before it is attached, or a new one.
    Rate(U256),
    /// From a dispenser or an exchange: whether it is on.
    Switched(bool),
}

/// An `OrderStarted`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are the event's own")]
pub struct OrderLog {
    pub consumer: Address,
    pub payer: Address,
    pub service_index: u64,
    pub time: Timestamp,
}

impl OfferEvent {
    /// Decodes a log, whichever contract it came from.
    pub fn decode(log: &Log) -> Option<(OfferKey, Self)> {
        if !TOPICS.contains(log.topics.first()?) {
            return None;
        }
        let attached = |contract, id, token| {
            let symbol = log
                .data
                .get(BEFORE_SYMBOL..)
                .filter(|rest| !rest.is_empty());
            let symbol = symbol.map(|symbol| String::from_utf8_lossy(symbol).into_owned());
            Some((OfferKey { contract, id }, Self::Attached { token, symbol }))
        };
        if let Some(new) = decode::<NewDispenser>(log) {
            return attached(new.dispenser, log.address.into_word(), None);
        }
        if let Some(new) = decode::<NewFixedRate>(log) {
            return attached(new.exchange, new.id, Some(new.token));
        }
        let event = match log.topics[0] {
            ExchangeCreated::SIGNATURE_HASH => Self::Rate(decode::<ExchangeCreated>(log)?.rate),
            ExchangeRateChanged::SIGNATURE_HASH => {
                Self::Rate(decode::<ExchangeRateChanged>(log)?.rate)
            }
            DispenserActivated::SIGNATURE_HASH | ExchangeActivated::SIGNATURE_HASH => {
                Self::Switched(true)
            }
            DispenserDeactivated::SIGNATURE_HASH | ExchangeDeactivated::SIGNATURE_HASH => {
                Self::Switched(false)
            }
            _ => return None,
        };
        let key = OfferKey {
            contract: log.address,
            id: *log.topics.get(1)?,
        };
        Some((key, event))
    }
}

/// Appends the symbol of its token to a `NewFixedRate`, where decoders of the ABI ignore it. No log
/// has the symbol, and a cache must be able to derive its replies again from logs alone.
pub(crate) fn attach_symbol(log: &mut Log, symbol: &str) {
    log.data = [&log.data[..BEFORE_SYMBOL], symbol.as_bytes()]
        .concat()
        .into();
}

impl OrderLog {
    /// Decodes a log, whichever contract it came from: the caller must check that.
    pub fn decode(log: &Log) -> Option<Self> {
        decode::<OrderStarted>(log).map(|order| Self {
            consumer: order.consumer,
            payer: order.payer,
            service_index: order.serviceIndex.saturating_to(),
            time: timestamp(order.time),
        })
    }
}
