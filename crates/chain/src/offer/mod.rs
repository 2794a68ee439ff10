//! Dispensers and fixed-rate exchanges, ours or Ocean's: reading an offer, taking it and making it.

mod contracts;
mod events;
mod sales;
mod selling;

use alloy_primitives::{Address, B256, U256};
use ddokit_ddo::Price;
use futures_util::future::try_join_all;

pub(crate) use self::events::{TOPICS, attach_symbol};
pub use self::{
    events::{OfferEvent, OfferKey, OrderLog},
    sales::{Payment, Sale},
};
use crate::{
    Call, Chain, DatatokenContract, Error, Factory, Fee, Flavor, Purchase, Quote, Receipt,
    bindings::{address, dispenser, exchange, h160, number, token, uint},
    events::decode,
};

const ONE: U256 = DatatokenContract::ORDER_PRICE;
/// Of each kind, on one datatoken. Its owner decides how many there are, and each costs requests.
const MAX_OFFERS: usize = 32;
/// The id of Ocean's one template that cannot get a token and order in one call.
const PLAIN_TEMPLATE: u8 = 1;

/// A way to get a datatoken, as it stood when it was read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offer {
    /// The seller's price.
    pub price: Price,
    /// What a buyer pays for one datatoken, the exchange's fees included. `None` if it is free, or
    /// switched off.
    pub cost: Option<Fee>,
    /// The dispenser or the exchange.
    pub contract: Address,
    /// Why nobody can take it now, if that is so.
    pub obstacle: Option<Obstacle>,
    /// The one account that may take it, if it is private.
    pub only_for: Option<Address>,
    /// What Ocean's exchange holds of the seller's takings, in the token's smallest unit.
    pub uncollected: U256,
    datatoken: Address,
    /// An exchange's.
    id: B256,
    /// Whether one call on the datatoken takes it and orders.
    is_one_call: bool,
    /// Whether it is a dispenser whose limits allow nobody a whole token.
    has_low_limits: bool,
}

/// Why an offer cannot be taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Obstacle {
    /// Its seller has ended it.
    #[error("switched off")]
    SwitchedOff,
    /// It has no token left and may mint none, or it gives less than a whole one.
    #[error("out of tokens")]
    OutOfTokens,
}

/// Reads the offers of one datatoken.
struct Reader<'a> {
    chain: &'a Chain,
    datatoken: Address,
    flavor: Flavor,
    template: u8,
}

#[doc(hidden)]
impl DatatokenContract {
    /// Its dispensers, and then its exchanges. Ours lists only those that are switched on.
    ///
    /// The datatoken must be one of the factory's, since only then can its lists be believed.
    pub async fn offers(self, factory: &Factory) -> Result<Vec<Offer>, Error> {
        let chain = factory.chain();
        let (dispensers, exchanges) = tokio::try_join!(
            chain.call::<token::GetDispensersReturn>(self.0, token::GetDispensersCall),
            chain.call::<token::GetFixedRatesReturn>(self.0, token::GetFixedRatesCall),
        )?;
        let mut dispensers = dispensers.active;
        // Ocean's datatoken lists a dispenser each time that it is set up.
        dispensers.sort();
        dispensers.dedup();
        if dispensers.is_empty() && exchanges.active.is_empty() {
            return Ok(Vec::new());
        }
        let reader = Reader::new(factory, self.0).await?;
        let free = dispensers.into_iter().take(MAX_OFFERS);
        let free = free.map(|contract| reader.dispenser(address(contract)));
        let priced = exchanges.active.into_iter().take(MAX_OFFERS);
        let priced =
            priced.map(|each| reader.exchange(address(each.contract_address), each.id.into()));
        let (free, priced) = tokio::try_join!(try_join_all(free), try_join_all(priced))?;
        Ok([free, priced].concat())
    }
}

impl<'a> Reader<'a> {
    async fn new(factory: &'a Factory, datatoken: Address) -> Result<Self, Error> {
        let chain = factory.chain();
        Ok(Self {
            chain,
            datatoken,
            flavor: factory.flavor().await?,
            template: chain.call(datatoken, token::GetIdCall).await?,
        })
    }

    async fn dispenser(&self, contract: Address) -> Result<Offer, Error> {
        let token = DatatokenContract(self.datatoken);
        let call = dispenser::StatusCall {
            datatoken: h160(self.datatoken),
        };
        let (status, cap, supply) = tokio::try_join!(
            self.chain.call::<dispenser::StatusReturn>(contract, call),
            token.cap(self.chain),
            token.supply(self.chain),
        )?;
        let mut available = number(status.balance);
        if status.is_minter {
            available = available.saturating_add(cap.saturating_sub(supply));
        }
        let has_low_limits = number(status.max_tokens) < ONE || status.max_balance.is_zero();
        let offer = self.offer(contract, address(status.allowed_swapper));
        Ok(Offer {
            obstacle: obstacle(status.active, available >= ONE && !has_low_limits),
            has_low_limits,
            ..offer
        })
    }

    async fn exchange(&self, contract: Address, id: B256) -> Result<Offer, Error> {
        let exchange_id = id.0;
        let (exchange::GetExchangeReturn { terms }, swapper) = tokio::try_join!(
            self.chain
                .call(contract, exchange::GetExchangeCall { exchange_id }),
            self.chain
                .call(contract, exchange::GetAllowedSwapperCall { exchange_id }),
        )?;
        let token = address(terms.base_token);
        let call = exchange::CalcBaseInGivenOutDTCall {
            exchange_id,
            datatoken_amount: uint(ONE),
            p2: 0.into(),
        };
        // It reverts while the exchange is switched off.
        let quote: Option<exchange::CalcBaseInGivenOutDTReturn> =
            self.chain.try_call(contract, call).await?;
        let cost = quote.map(|quote| Fee::new(token, number(quote.base_token_amount)));
        Ok(Offer {
            price: Price::Fixed {
                token,
                rate: number(terms.fixed_rate),
            },
            cost,
            obstacle: obstacle(
                terms.active,
                number(terms.dt_supply) >= ONE && cost.is_some(),
            ),
            uncollected: number(terms.bt_balance),
            id,
            ..self.offer(contract, address(swapper))
        })
    }

    /// Ocean's later templates make themselves the allowed swapper, and pass on anyone's call.
    fn offer(&self, contract: Address, allowed_swapper: Address) -> Offer {
        let has_combined_call = self.template != PLAIN_TEMPLATE;
        let is_public =
            allowed_swapper.is_zero() || (has_combined_call && allowed_swapper == self.datatoken);
        Offer {
            price: Price::Free,
            cost: None,
            contract,
            obstacle: None,
            only_for: (!is_public).then_some(allowed_swapper),
            uncollected: U256::ZERO,
            datatoken: self.datatoken,
            id: B256::ZERO,
            has_low_limits: false,
            is_one_call: self.flavor == Flavor::Ddokit || (has_combined_call && is_public),
        }
    }
}

fn obstacle(is_active: bool, has_a_token: bool) -> Option<Obstacle> {
    match (is_active, has_a_token) {
        (false, _) => Some(Obstacle::SwitchedOff),
        (true, false) => Some(Obstacle::OutOfTokens),
        (true, true) => None,
    }
}

#[doc(hidden)]
impl Offer {
    /// Whether that account can take it now.
    pub fn serves(&self, account: Address) -> bool {
        self.obstacle.is_none() && self.only_for.is_none_or(|only| only == account)
    }

    /// The contract that draws the price from the buyer.
    pub fn spender(&self) -> Address {
        if self.is_one_call {
            self.datatoken
        } else {
            self.contract
        }
    }

    /// The calls that take it and order, of which the last is the order. None pays more than
    /// [`cost`](Self::cost).
    pub fn calls(&self, purchase: &Purchase, quote: &Quote) -> Vec<Call> {
        let order = quote.order(purchase);
        let contract = h160(self.contract);
        let limit = self.cost.map(|cost| uint(cost.amount));
        let acquisition = match (limit, self.is_one_call) {
            (None, true) => {
                let call = token::BuyFromDispenserAndOrderCall {
                    order,
                    dispenser_contract: contract,
                };
                return vec![Call::of(self.datatoken, call)];
            }
            (Some(max_base_token_amount), true) => {
                let terms = token::FreParams {
                    exchange_contract: contract,
                    exchange_id: self.id.0,
                    max_base_token_amount,
                    ..Default::default()
                };
                let call = token::BuyFromFreAndOrderCall { order, terms };
                return vec![Call::of(self.datatoken, call)];
            }
            (None, false) => Call::of(
                self.contract,
                dispenser::DispenseCall {
                    datatoken: h160(self.datatoken),
                    amount: uint(ONE),
                    destination: order.consumer,
                },
            ),
            (Some(max_base_token_amount), false) => Call::of(
                self.contract,
                exchange::BuyDTCall {
                    exchange_id: self.id.0,
                    datatoken_amount: uint(ONE),
                    max_base_token_amount,
                    ..Default::default()
                },
            ),
        };
        let order = DatatokenContract(self.datatoken).start_order(purchase, quote);
        vec![acquisition, order]
    }

    /// What a transaction paid for it, if it bought from this exchange.
    pub fn paid_in(&self, receipt: &Receipt) -> Option<Fee> {
        let logs = receipt
            .logs
            .iter()
            .filter(|log| log.address == self.contract);
        let swap = logs
            .filter_map(decode::<events::Swapped>)
            .find(|swap| swap.id == self.id)?;
        Some(Fee::new(self.price.token()?, swap.paid))
    }

    /// Has Ocean's exchange pay out the takings. Anyone may, and they go to the payment collector.
    pub fn collect(&self) -> Call {
        let call = crate::bindings::ocean::CollectBTCall {
            id: self.id.0,
            amount: uint(self.uncollected),
        };
        Call::of(self.contract, call)
    }
}
