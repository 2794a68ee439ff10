//! What a service's datatoken costs.

use std::fmt;

use alloy_primitives::{Address, U256};
use ddokit_did::json::text;
use serde_json::Value;

use crate::{
    amount::{format_tokens, parse_tokens},
    parse_address,
};

/// An exchange's rate has this many decimals, whatever its token has.
pub(crate) const RATE_DECIMALS: u8 = 18;
/// What exchanges take: Ocean's sets the least, and ddokit's the most.
const RATES: std::ops::RangeInclusive<u128> = 10_000_000_000..=79_000_000_000 * 10u128.pow(18);

/// The price of one order, before any fee.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Price {
    /// A dispenser gives the datatoken away.
    Free,
    /// A fixed-rate exchange sells it.
    Fixed {
        /// The token to pay in.
        token: Address,
        /// Whole tokens, times 10^18.
        rate: U256,
    },
}

/// Why something is no price.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadPrice(String);

impl Price {
    /// This many whole tokens, such as `2.5`.
    pub fn of(amount: &str, token: Address) -> Result<Self, BadPrice> {
        let problem = match parse_tokens(amount, RATE_DECIMALS) {
            _ if token.is_zero() => "the token must be an ERC20's address, and not zero",
            None => "the amount must be a number of whole tokens, such as 10 or 2.5",
            Some(rate) if rate.is_zero() => "for an amount of 0, write \"free\" as the price",
            Some(rate) if !RATES.contains(&rate.saturating_to()) => {
                "the amount must be from 0.00000001 to 79000000000"
            }
            Some(rate) => return Ok(Self::Fixed { token, rate }),
        };
        Err(BadPrice(problem.to_owned()))
    }

    /// Reads a draft's form: `"free"`, or `{"amount": "2.5", "token": ADDRESS}`.
    pub fn from_json(value: &Value) -> Result<Self, BadPrice> {
        if value
            .as_str()
            .is_some_and(|word| word.trim().eq_ignore_ascii_case("free"))
        {
            return Ok(Self::Free);
        }
        let has_both = value.as_object().is_some_and(|members| members.len() == 2);
        let (Some(amount), Some(token), true) =
            (value.get("amount"), value["token"].as_str(), has_both)
        else {
            let form = r#"must be "free", or {"amount": "2.5", "token": "0x…"} with the address of the token to pay in"#;
            return Err(BadPrice(form.to_owned()));
        };
        let token =
            parse_address(token).map_err(|error| BadPrice(format!("the token: {error}")))?;
        Self::of(&text(amount), token)
    }

    /// The whole tokens to pay, such as `2.5` or `0`.
    pub fn amount(self) -> String {
        format_tokens(self.rate(), RATE_DECIMALS)
    }

    /// The token to pay in, unless it is free.
    pub fn token(self) -> Option<Address> {
        match self {
            Self::Free => None,
            Self::Fixed { token, .. } => Some(token),
        }
    }

    /// Whole tokens, times 10^18.
    #[doc(hidden)]
    pub fn rate(self) -> U256 {
        match self {
            Self::Free => U256::ZERO,
            Self::Fixed { rate, .. } => rate,
        }
    }
}

impl fmt::Display for Price {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.token() {
            Some(token) => write!(f, "{} of token {token}", self.amount()),
            None => f.write_str("free"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_amount_is_from_a_hundred_millionth_to_79_billion() {
        for (amount, is_taken) in [
            ("0.00000001", true),
            ("0.000000009999999999", false),
            ("79000000000", true),
            ("79000000000.000000000000000001", false),
        ] {
            let price = Price::of(amount, Address::with_last_byte(1));
            assert_eq!(
                price.map(Price::amount).ok(),
                is_taken.then(|| amount.to_owned())
            );
        }
    }
}
