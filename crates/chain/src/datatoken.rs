//! A datatoken, ours or Ocean's: minting, fees and ordering.

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use alloy_sol_types::SolValue;
use ddokit_fetch::printable;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json, value::RawValue};

use crate::{
    Call, Chain, Error, Purchase, Wallet,
    bindings::{address, h160, number, token as abi, uint},
    recover_signer,
    send::AllowedCaller,
};

const MAX_SYMBOL_CHARS: usize = 32;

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

impl Fee {
    /// This many of the token's smallest units.
    #[doc(hidden)]
    pub fn new(token: Address, amount: U256) -> Self {
        Self { token, amount }
    }

    /// A datatoken charges a fee only if it has a recipient, a token and an amount.
    pub(crate) fn due_to(recipient: Address, fee: Self) -> Option<Self> {
        (!recipient.is_zero() && !fee.token.is_zero() && !fee.amount.is_zero()).then_some(fee)
    }

    /// The sum in each token, in the order in which they first come.
    #[doc(hidden)]
    pub fn totals(amounts: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut totals = Vec::<Self>::new();
        for fee in amounts {
            match totals.iter_mut().find(|total| total.token == fee.token) {
                Some(total) => total.amount = total.amount.saturating_add(fee.amount),
                None => totals.push(fee),
            }
        }
        totals
    }
}

impl Quote {
    /// A quote with no fee for one service, signed in the way that the datatoken checks.
    pub fn free(provider: &Wallet, datatoken: Address, service_id: &str) -> Self {
        let provider_data = Bytes::from(
            json!({"dt": datatoken.to_string(), "id": service_id})
                .to_string()
                .into_bytes(),
        );
        let unsigned = Self {
            provider_fee_address: provider.address(),
            provider_data,
            ..Self::default()
        };
        let signature = provider.sign_message(unsigned.hash().as_slice());
        let r = B256::from_slice(&signature[..32]);
        let s = B256::from_slice(&signature[32..64]);
        Self {
            v: signature[64],
            r,
            s,
            ..unsigned
        }
    }

    /// Whether a datatoken would take its signature. One that names no provider needs none.
    #[doc(hidden)]
    pub fn is_signed(&self) -> bool {
        let signature = [&self.r[..], &self.s[..], &[self.v]].concat();
        let signer = recover_signer(self.hash().as_slice(), &signature);
        self.provider_fee_address.is_zero() || signer == Some(self.provider_fee_address)
    }

    fn hash(&self) -> B256 {
        let signed = (
            self.provider_data.clone(),
            self.provider_fee_address,
            self.provider_fee_token,
            self.provider_fee_amount,
            self.valid_until,
        );
        keccak256(signed.abi_encode_packed())
    }

    /// The arguments of an order with this quote.
    pub(crate) fn order(&self, purchase: &Purchase) -> abi::OrderParams {
        abi::OrderParams {
            consumer: h160(purchase.consumer),
            service_index: purchase.service_index.into(),
            provider_fee: abi::ProviderFeeQuote {
                provider_fee_address: h160(self.provider_fee_address),
                provider_fee_token: h160(self.provider_fee_token),
                provider_fee_amount: uint(self.provider_fee_amount),
                v: self.v,
                r: self.r.0,
                s: self.s.0,
                valid_until: uint(self.valid_until),
                provider_data: self.provider_data.to_vec().into(),
            },
            consume_market_fee: Default::default(),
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

    pub(crate) fn remove_minter(self, account: Address) -> Call {
        let account = h160(account);
        Call::of(self.0, abi::RemoveMinterCall { account })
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
        let order = quote.order(purchase);
        let call = abi::StartOrderCall {
            consumer: order.consumer,
            service_index: order.service_index,
            provider_fee: order.provider_fee,
            consume_market_fee: order.consume_market_fee,
        };
        Call::of(self.0, call)
    }

    /// The calls after which `spender` may take exactly this much from `owner`. There may be none.
    #[doc(hidden)]
    pub async fn approvals(
        chain: &Chain,
        owner: Address,
        spender: Address,
        fee: Fee,
    ) -> Result<Vec<Call>, Error> {
        let call = abi::AllowanceCall {
            owner: h160(owner),
            spender: h160(spender),
        };
        let allowance = number(chain.call(fee.token, call).await?);
        let approve = |amount| Self(spender).approve(Fee { amount, ..fee });
        Ok(match allowance {
            _ if allowance == fee.amount => Vec::new(),
            U256::ZERO => vec![approve(fee.amount)],
            // Tether changes an allowance only from 0.
            _ => vec![approve(U256::ZERO), approve(fee.amount)],
        })
    }

    /// The token's symbol, cut short and safe to print. `None` if it gives none, which ERC20 allows.
    #[doc(hidden)]
    pub async fn symbol(self, chain: &Chain) -> Result<Option<String>, Error> {
        let symbol: Option<String> = chain.call_stranger(self.0, abi::SymbolCall).await?;
        let symbol = symbol.map(|symbol| format!("{:.MAX_SYMBOL_CHARS$}", printable(&symbol)));
        Ok(symbol.filter(|symbol| !symbol.is_empty()))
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
        Ok(number(balance))
    }

    /// How many decimals the token has. `None` if it does not say, which ERC20 allows.
    pub async fn decimals(self, chain: &Chain) -> Result<Option<u8>, Error> {
        chain.try_call(self.0, abi::DecimalsCall).await
    }

    /// As [`decimals`](Self::decimals), for a token that a stranger chose and that may fail in any way.
    #[doc(hidden)]
    pub async fn claimed_decimals(self, chain: &Chain) -> Result<Option<u8>, Error> {
        chain.call_stranger(self.0, abi::DecimalsCall).await
    }

    /// How much has been minted and not burnt, in the token's smallest unit.
    #[doc(hidden)]
    pub async fn supply(self, chain: &Chain) -> Result<U256, Error> {
        let abi::TotalSupplyReturn(supply) = chain.call(self.0, abi::TotalSupplyCall).await?;
        Ok(number(supply))
    }

    /// The most that the supply may be.
    #[doc(hidden)]
    pub async fn cap(self, chain: &Chain) -> Result<U256, Error> {
        let abi::CapReturn(cap) = chain.call(self.0, abi::CapCall).await?;
        Ok(number(cap))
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
            amount: number(amount),
        };
        Ok((address(market), fee))
    }

    /// The provider's and the publishing market's fees, added up for each token.
    pub async fn fees(self, chain: &Chain, quote: &Quote) -> Result<Vec<Fee>, Error> {
        let (market, fee) = self.market_fee(chain).await?;
        let provider_fee = Fee::new(quote.provider_fee_token, quote.provider_fee_amount);
        let due = [
            Fee::due_to(quote.provider_fee_address, provider_fee),
            Fee::due_to(market, fee),
        ];
        Ok(Fee::totals(due.into_iter().flatten()))
    }
}
