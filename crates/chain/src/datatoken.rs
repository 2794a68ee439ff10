//! A datatoken, ours or Ocean's: minting, fees and ordering.

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use alloy_sol_types::SolValue;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json, value::RawValue};

use crate::{
    Call, Chain, Error, Purchase, Wallet,
    bindings::{address, h160, token as abi, uint},
    send::AllowedCaller,
};

/// The ERC20 at an address.
#[derive(Clone, Copy, Debug)]
pub struct DatatokenContract(pub Address);

/// An amount of another token that an order costs besides the datatoken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fee {
    /// The token.
    pub token: Address,
    /// The amount, in its smallest unit.
    pub amount: U256,
}

/// A provider's signed price for an order, under the names that `initialize` gives it.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Quote {
    provider_fee_address: Address,
    provider_fee_token: Address,
    #[serde(deserialize_with = "amount")]
    provider_fee_amount: U256,
    provider_data: Bytes,
    v: u8,
    r: B256,
    s: B256,
    #[serde(deserialize_with = "amount")]
    valid_until: U256,
}

/// A string or a number. It is read from its text, because a `Value` would round a long number.
fn amount<'de, D: Deserializer<'de>>(deserializer: D) -> Result<U256, D::Error> {
    let raw = Box::<RawValue>::deserialize(deserializer)?;
    raw.get()
        .trim_matches('"')
        .parse()
        .map_err(serde::de::Error::custom)
}

impl Quote {
    /// A quote with no fee for one service, signed in the way that the datatoken checks.
    pub fn free(provider: &Wallet, datatoken: Address, service_id: &str) -> Self {
        let provider_data = Bytes::from(
            json!({"dt": datatoken.to_string(), "id": service_id})
                .to_string()
                .into_bytes(),
        );
        let signed = (
            provider_data.clone(),
            provider.address(),
            Address::ZERO,
            U256::ZERO,
            U256::ZERO,
        )
            .abi_encode_packed();
        let signature = provider.sign_message(keccak256(signed).as_slice());
        let r = B256::from_slice(&signature[..32]);
        let s = B256::from_slice(&signature[32..64]);
        Self {
            provider_fee_address: provider.address(),
            provider_data,
            v: signature[64],
            r,
            s,
            ..Self::default()
        }
    }

    /// The JSON that a provider's `initialize` route replies with.
    pub fn to_json(&self) -> Value {
        json!({
            "providerFeeAddress": self.provider_fee_address.to_string(),
            "providerFeeToken": self.provider_fee_token.to_string(),
            "providerFeeAmount": self.provider_fee_amount.to_string(),
            "providerData": self.provider_data,
            "v": self.v,
            "r": self.r,
            "s": self.s,
            "validUntil": self.valid_until.saturating_to::<u64>(),
        })
    }
}

impl DatatokenContract {
    /// What an order takes: one whole token.
    pub const ORDER_PRICE: U256 = U256::from_limbs([1_000_000_000_000_000_000, 0, 0, 0]);

    /// Mints an amount, in the token's smallest unit.
    pub fn mint(self, to: Address, amount: U256) -> Call {
        Call::of(
            self.0,
            abi::MintCall {
                account: h160(to),
                value: uint(amount),
            },
        )
        .callable_by(AllowedCaller::Minter(self.0, amount))
    }

    /// Makes an account a minter.
    pub fn add_minter(self, account: Address) -> Call {
        Call::of(
            self.0,
            abi::AddMinterCall {
                account: h160(account),
            },
        )
    }

    /// Lets this datatoken take a fee from the sender.
    pub fn approve(self, fee: Fee) -> Call {
        Call::of(
            fee.token,
            abi::ApproveCall {
                spender: h160(self.0),
                value: uint(fee.amount),
            },
        )
    }

    /// Orders a service.
    pub fn start_order(self, purchase: &Purchase, quote: &Quote) -> Call {
        let provider_fee = abi::ProviderFeeQuote {
            provider_fee_address: h160(quote.provider_fee_address),
            provider_fee_token: h160(quote.provider_fee_token),
            provider_fee_amount: uint(quote.provider_fee_amount),
            v: quote.v,
            r: quote.r.0,
            s: quote.s.0,
            valid_until: uint(quote.valid_until),
            provider_data: quote.provider_data.to_vec().into(),
        };
        let consumer = h160(purchase.consumer);
        let service_index = purchase.service_index.into();
        Call::of(
            self.0,
            abi::StartOrderCall {
                consumer,
                service_index,
                provider_fee,
                consume_market_fee: Default::default(),
            },
        )
    }

    /// An account's balance, in the token's smallest unit.
    pub async fn balance(self, chain: &Chain, account: Address) -> Result<U256, Error> {
        let abi::BalanceOfReturn(balance) = chain
            .call(
                self.0,
                abi::BalanceOfCall {
                    account: h160(account),
                },
            )
            .await?;
        Ok(U256::from_limbs(balance.0))
    }

    /// How many decimals the token has. `None` if it does not say, which ERC20 allows.
    pub async fn decimals(self, chain: &Chain) -> Result<Option<u8>, Error> {
        chain.try_call(self.0, abi::DecimalsCall).await
    }

    /// How much has been minted and not burnt, in the token's smallest unit.
    #[doc(hidden)]
    pub async fn supply(self, chain: &Chain) -> Result<U256, Error> {
        let abi::TotalSupplyReturn(supply) = chain.call(self.0, abi::TotalSupplyCall).await?;
        Ok(U256::from_limbs(supply.0))
    }

    /// The most that the supply may be.
    #[doc(hidden)]
    pub async fn cap(self, chain: &Chain) -> Result<U256, Error> {
        let abi::CapReturn(cap) = chain.call(self.0, abi::CapCall).await?;
        Ok(U256::from_limbs(cap.0))
    }

    /// Whether an account may mint.
    pub async fn is_minter(self, chain: &Chain, account: Address) -> Result<bool, Error> {
        chain
            .call(
                self.0,
                abi::IsMinterCall {
                    account: h160(account),
                },
            )
            .await
    }

    /// Who gets the publishing market's fee, and that fee.
    #[doc(hidden)]
    pub async fn market_fee(self, chain: &Chain) -> Result<(Address, Fee), Error> {
        let abi::GetPublishingMarketFeeReturn(market, token, amount) =
            chain.call(self.0, abi::GetPublishingMarketFeeCall).await?;
        let fee = Fee {
            token: address(token),
            amount: U256::from_limbs(amount.0),
        };
        Ok((address(market), fee))
    }

    /// The provider's and the publishing market's fees, added up for each token.
    pub async fn fees(self, chain: &Chain, quote: &Quote) -> Result<Vec<Fee>, Error> {
        let (market, fee) = self.market_fee(chain).await?;
        let provider_fee = (
            quote.provider_fee_address,
            quote.provider_fee_token,
            quote.provider_fee_amount,
        );
        let market_fee = (market, fee.token, fee.amount);
        let mut fees = Vec::<Fee>::new();
        for (recipient, token, amount) in [provider_fee, market_fee] {
            if recipient.is_zero() || token.is_zero() || amount.is_zero() {
                continue;
            }
            match fees.iter_mut().find(|fee| fee.token == token) {
                Some(fee) => fee.amount = fee.amount.saturating_add(amount),
                None => fees.push(Fee { token, amount }),
            }
        }
        Ok(fees)
    }
}
