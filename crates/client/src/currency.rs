//! Amounts of a token as a person reads them.

use alloy_primitives::{Address, U256};
use ddokit_chain::{Chain, DatatokenContract, format_tokens};

use crate::Error;

/// What a token says of itself. Any token can claim any symbol.
#[derive(Clone, Debug)]
pub struct Currency {
    /// The token.
    pub address: Address,
    /// Its symbol, which is safe to print.
    pub symbol: Option<String>,
    /// Its decimals.
    pub decimals: Option<u8>,
}

impl Currency {
    /// Asks the token.
    pub async fn of(chain: &Chain, address: Address) -> Result<Self, Error> {
        let token = DatatokenContract(address);
        let (symbol, decimals) =
            tokio::try_join!(token.symbol(chain), token.claimed_decimals(chain))?;
        Ok(Self {
            address,
            symbol,
            decimals,
        })
    }

    /// Whole tokens, such as `2.5`; or units if it does not say its decimals.
    pub fn whole(&self, units: U256) -> String {
        format_tokens(units, self.decimals.unwrap_or(0))
    }

    /// Such as `2.5 USDC`.
    pub fn describe(&self, units: U256) -> String {
        match &self.symbol {
            Some(symbol) => format!("{} {symbol}", self.whole(units)),
            None => format!("{} of token {}", self.whole(units), self.address),
        }
    }
}
