//! The calls that bring a datatoken's offers to a price.

use alloy_primitives::{Address, B256, U256, keccak256};
use alloy_sol_types::SolValue;
use ddokit_ddo::Price;

use super::{ONE, Obstacle, Offer, Reader};
use crate::{
    Call, DatatokenContract, Error, Factory, Flavor,
    bindings::{address, dispenser, exchange, h160, number, token, uint},
    parse_tokens,
};

/// Above this, ddokit's exchange cannot compute a price.
const MAX_DECIMALS: u8 = 36;

#[doc(hidden)]
impl Factory {
    /// Fails unless its datatokens can be offered at this price, exactly.
    pub async fn check_price(&self, price: Price) -> Result<(), Error> {
        self.offer_contracts().await?;
        self.decimals_for(price).await.map(drop)
    }

    async fn decimals_for(&self, price: Price) -> Result<u8, Error> {
        let Some(token) = price.token() else {
            return Ok(0);
        };
        let chain = self.chain();
        let problem = match DatatokenContract(token).decimals(chain).await? {
            None => format!(
                "is no token on chain {}, or does not say its decimals",
                chain.id()
            ),
            Some(decimals) if decimals > MAX_DECIMALS => {
                format!("has more than {MAX_DECIMALS} decimals")
            }
            Some(decimals) if parse_tokens(&price.amount(), decimals).is_none() => {
                format!(
                    "has {decimals} decimals, and {} does not fit them",
                    price.amount()
                )
            }
            Some(decimals) => return Ok(decimals),
        };
        Err(Error::Price(format!("{token} {problem}")))
    }
}

#[doc(hidden)]
impl DatatokenContract {
    /// The calls after which this price is its only offer and open to all, or after which it has
    /// none. There are no calls if that is so already.
    ///
    /// Other offers end first, and a rate is set before its exchange is switched on. So at no point
    /// in between does it sell at a price that is neither the old nor the new one.
    pub async fn repricing(
        self,
        factory: &Factory,
        seller: Address,
        price: Option<Price>,
    ) -> Result<Vec<Call>, Error> {
        let mut others = self.offers(factory).await?;
        let is_wanted = |offer: &Offer| Some(offer.price.token()) == price.map(Price::token);
        let listed = others
            .iter()
            .position(is_wanted)
            .map(|at| others.remove(at));
        others.retain(Offer::is_on);
        let mut calls: Vec<_> = others.iter().map(|offer| offer.switch(false)).collect();
        let Some(price) = price else {
            return Ok(calls);
        };
        let decimals = factory.decimals_for(price).await?;
        let existing = match listed {
            None => self.unlisted_exchange(factory, price).await?,
            listed => listed,
        };
        let Some(offer) = existing else {
            let [dispenser, exchange] = factory.offer_contracts().await?;
            let contract = price.token().map_or(dispenser, |_| exchange);
            // Ocean's datatoken makes it a minter, and reverts if an earlier offer has done so.
            let is_oceans = factory.flavor().await? != Flavor::Ddokit;
            if is_oceans && self.is_minter(factory.chain(), contract).await? {
                calls.push(self.remove_minter(contract));
            }
            calls.push(self.creation(contract, seller, price, decimals));
            return Ok(calls);
        };
        if offer.price != price {
            let call = exchange::SetRateCall {
                exchange_id: offer.id.0,
                new_rate: uint(price.rate()),
            };
            calls.push(Call::of(offer.contract, call));
        }
        if offer.obstacle.is_some() && !self.is_minter(factory.chain(), offer.contract).await? {
            calls.push(self.add_minter(offer.contract));
        }
        if offer.only_for.is_some() {
            calls.push(offer.open_to_all());
        }
        if !offer.is_on() || offer.has_low_limits {
            calls.push(offer.switch(true));
        }
        Ok(calls)
    }

    /// Whether this price is its only offer, or with `None` whether it has none. On our contracts
    /// that takes fewer requests than [`repricing`](Self::repricing), and does not ask whom an
    /// offer is open to.
    pub async fn is_priced(self, factory: &Factory, price: Option<Price>) -> Result<bool, Error> {
        if factory.flavor().await? != Flavor::Ddokit {
            return Ok(self
                .repricing(factory, Address::ZERO, price)
                .await?
                .is_empty());
        }
        let chain = factory.chain();
        let (dispensers, exchanges) = tokio::try_join!(
            chain.call::<token::GetDispensersReturn>(self.0, token::GetDispensersCall),
            chain.call::<token::GetFixedRatesReturn>(self.0, token::GetFixedRatesCall),
        )?;
        Ok(
            match (price, &dispensers.active[..], &exchanges.active[..]) {
                (None, [], []) | (Some(Price::Free), [_], []) => true,
                (Some(Price::Fixed { token, rate }), [], [only])
                    if only.id == self.exchange_id(token) =>
                {
                    let call = exchange::GetRateCall {
                        exchange_id: only.id,
                    };
                    number(chain.call(address(only.contract_address), call).await?) == rate
                }
                _ => false,
            },
        )
    }

    /// On our exchange.
    fn exchange_id(self, token: Address) -> [u8; 32] {
        keccak256((token, self.0).abi_encode()).0
    }

    /// Our exchange in that price's token, if it is switched off. It cannot be created twice.
    async fn unlisted_exchange(
        self,
        factory: &Factory,
        price: Price,
    ) -> Result<Option<Offer>, Error> {
        let (Some(token), Flavor::Ddokit) = (price.token(), factory.flavor().await?) else {
            return Ok(None);
        };
        let [_, contract] = factory.offer_contracts().await?;
        let id = B256::from(self.exchange_id(token));
        let call = exchange::GetRateCall { exchange_id: id.0 };
        if number(factory.chain().call(contract, call).await?).is_zero() {
            return Ok(None);
        }
        let reader = Reader::new(factory, self.0).await?;
        reader.exchange(contract, id).await.map(Some)
    }

    fn creation(self, contract: Address, seller: Address, price: Price, decimals: u8) -> Call {
        let Some(base) = price.token() else {
            let call = token::CreateDispenserCall {
                dispenser_contract: h160(contract),
                max_tokens: uint(ONE),
                max_balance: uint(U256::MAX),
                with_mint: true,
                allowed_swapper: h160(Address::ZERO),
            };
            return Call::of(self.0, call);
        };
        let call = token::CreateFixedRateCall {
            exchange_contract: h160(contract),
            // The base token, the owner, who gets the swap fee, and the allowed swapper.
            addresses: [base, seller, seller, Address::ZERO].map(h160).to_vec(),
            // Both tokens' decimals, the rate, the swap fee, and that the exchange mints.
            uints: vec![
                decimals.into(),
                18.into(),
                uint(price.rate()),
                0.into(),
                1.into(),
            ],
        };
        Call::of(self.0, call)
    }
}

impl Offer {
    fn is_on(&self) -> bool {
        self.obstacle != Some(Obstacle::SwitchedOff)
    }

    fn open_to_all(&self) -> Call {
        let new_allowed_swapper = h160(Address::ZERO);
        if self.price == Price::Free {
            let call = dispenser::SetAllowedSwapperCall {
                datatoken: h160(self.datatoken),
                new_allowed_swapper,
            };
            return Call::of(self.contract, call);
        }
        let call = exchange::SetAllowedSwapperCall {
            exchange_id: self.id.0,
            new_allowed_swapper,
        };
        Call::of(self.contract, call)
    }

    /// An exchange can only be toggled, so it must be in the other state.
    #[doc(hidden)]
    pub fn switch(&self, on: bool) -> Call {
        let datatoken = h160(self.datatoken);
        match self.price {
            Price::Free if !on => Call::of(self.contract, dispenser::DeactivateCall { datatoken }),
            Price::Free => {
                let call = dispenser::ActivateCall {
                    datatoken,
                    max_tokens: uint(ONE),
                    max_balance: uint(U256::MAX),
                };
                Call::of(self.contract, call)
            }
            _ => {
                let exchange_id = self.id.0;
                Call::of(
                    self.contract,
                    exchange::ToggleExchangeStateCall { exchange_id },
                )
            }
        }
    }
}
