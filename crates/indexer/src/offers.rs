//! An asset's offers as a fold over their events.

use alloy_primitives::{Address, U256};
use ddokit_chain::{OfferEvent, OfferKey};
use ddokit_ddo::{Price, cache::CachedOffer};

/// A publisher can attach any number. Later ones are left out.
const MAX_OFFERS: usize = 256;

/// Oldest first.
#[derive(Default)]
pub(crate) struct Offers(Vec<Offer>);

struct Offer {
    key: OfferKey,
    /// `None` until a datatoken has attached it, which an exchange's first rate comes before.
    datatoken: Option<Address>,
    /// What it is paid in, unless it is free.
    token: Option<Address>,
    symbol: Option<String>,
    rate: U256,
    is_on: bool,
}

impl Offers {
    /// `source` is the contract that logged the event.
    pub(crate) fn apply(&mut self, source: Address, key: OfferKey, event: OfferEvent) {
        let is_new = self.0.iter().all(|offer| offer.key != key);
        if is_new && self.0.len() < MAX_OFFERS {
            self.0.push(Offer {
                key,
                datatoken: None,
                token: None,
                symbol: None,
                rate: U256::ZERO,
                is_on: false,
            });
        }
        let Some(offer) = self.0.iter_mut().find(|offer| offer.key == key) else {
            return;
        };
        match event {
            OfferEvent::Attached { token, symbol } => {
                offer.datatoken = Some(source);
                offer.token = token;
                offer.symbol = symbol;
                offer.is_on = true;
            }
            OfferEvent::Rate(rate) => offer.rate = rate,
            OfferEvent::Switched(is_on) => offer.is_on = is_on,
        }
    }

    /// Those of a datatoken that are switched on, the free ones first.
    pub(crate) fn of(&self, datatoken: Address) -> Vec<CachedOffer> {
        let is_listed = |offer: &&Offer| offer.is_on && offer.datatoken == Some(datatoken);
        let mut listed: Vec<_> = self.0.iter().filter(is_listed).map(Offer::cached).collect();
        listed.sort_by_key(|offer| offer.price != Price::Free);
        listed
    }
}

impl Offer {
    fn cached(&self) -> CachedOffer {
        let rate = self.rate;
        let price = self
            .token
            .map_or(Price::Free, |token| Price::Fixed { token, rate });
        CachedOffer::new(price, self.symbol.clone(), self.key.contract, self.key.id)
    }
}

#[cfg(test)]
mod tests {
    use alloy_primitives::B256;

    use super::*;
    use crate::fixtures::{STRANGER, TOKEN};

    #[test]
    fn an_asset_lists_its_first_256_offers() {
        let mut offers = Offers::default();
        for number in 0..257 {
            let key = OfferKey {
                contract: STRANGER,
                id: B256::from(U256::from(number)),
            };
            let attached = OfferEvent::Attached {
                token: Some(STRANGER),
                symbol: None,
            };
            offers.apply(TOKEN, key, attached);
        }
        let listed = offers.of(TOKEN);
        assert_eq!(listed.len(), 256);
        assert_eq!(listed[255].exchange_id, Some(B256::with_last_byte(255)));
    }
}
