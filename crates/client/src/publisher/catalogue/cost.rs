//! About what a plan costs.
//!
//! The node estimates one transaction of each kind, and the others follow from their documents'
//! sizes. What cannot be simulated before its NFT exists has a fixed figure.

use std::collections::HashMap;

use alloy_primitives::{B256, U256};
use ddokit_chain::{Flavor, Metadata, NftContract};
use ddokit_ddo::{AssetState, Draft, Price, envelope::ENCRYPTION_OVERHEAD};

use super::{Plan, Step, Work};
use crate::{Error, publisher::Publisher};

/// As calldata, and in the log.
const GAS_PER_BYTE: u64 = 24;
const REVOCATION_GAS: u64 = 40_000;

/// Gas at Prague's prices, measured on Ocean's bytecode and on our contracts.
struct FixedGas {
    first_write: u64,
    datatoken: u64,
    dispenser: u64,
    exchange: u64,
}

const OCEANS: FixedGas = FixedGas {
    first_write: 170_000,
    datatoken: 550_000,
    dispenser: 270_000,
    exchange: 430_000,
};
const OURS: FixedGas = FixedGas {
    first_write: 100_000,
    datatoken: 130_000,
    dispenser: 110_000,
    exchange: 140_000,
};

/// About what a plan costs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    /// For all of its transactions.
    pub gas: u64,
    /// That gas at the present price, in wei.
    pub wei: U256,
    /// What the account has, in wei.
    pub balance: U256,
}

/// Steps of one kind differ in gas only by their documents.
#[derive(PartialEq, Eq, Hash)]
enum Kind {
    /// Whether each service has a price, and if so whether it is free. The first asset may also
    /// have to store its provider's URL.
    Publish {
        prices: Vec<Option<bool>>,
        is_first: bool,
    },
    Update,
}

#[doc(hidden)]
impl Publisher {
    /// About what a plan and some revocations cost. That is nothing if they send nothing.
    pub async fn cost(&self, plan: &Plan<'_>, revocations: u64) -> Result<Cost, Error> {
        let fixed = match self.factory.flavor().await? {
            Flavor::Ddokit => &OURS,
            Flavor::Ocean => &OCEANS,
        };
        let mut bases = HashMap::new();
        let mut gas = revocations * REVOCATION_GAS;
        for step in &plan.steps {
            let (kind, bytes) = match &step.work {
                Work::None(_) => continue,
                Work::Publish { document_bytes, .. } => {
                    let services = step.staged.draft.services();
                    let prices = services.map(|it| it.price().map(|price| price == Price::Free));
                    let is_first = bases.keys().all(|kind| *kind == Kind::Update);
                    (
                        Kind::Publish {
                            prices: prices.collect(),
                            is_first,
                        },
                        *document_bytes,
                    )
                }
                Work::Update(update) => {
                    gas += update.new_prices().map(|it| fixed.offer(it)).sum::<u64>();
                    gas += update.new_datatokens() * fixed.datatoken;
                    let Some(bytes) = update.document_bytes() else {
                        continue;
                    };
                    (Kind::Update, bytes)
                }
            };
            let bytes = bytes + ENCRYPTION_OVERHEAD;
            let for_bytes = GAS_PER_BYTE * bytes as u64;
            gas += for_bytes
                + match bases.get(&kind) {
                    Some(base) => *base,
                    None => {
                        let whole = self.estimate(step, &kind, bytes, fixed).await?;
                        *bases.entry(kind).or_insert(whole.saturating_sub(for_bytes))
                    }
                };
        }
        if gas == 0 {
            return Ok(Cost::default());
        }
        let (price, balance) = tokio::try_join!(self.sender.gas_price(), self.sender.balance())?;
        let wei = U256::from(gas) * U256::from(price);
        Ok(Cost { gas, wei, balance })
    }

    async fn estimate(
        &self,
        step: &Step<'_>,
        kind: &Kind,
        bytes: usize,
        fixed: &FixedGas,
    ) -> Result<u64, Error> {
        let has_url = !matches!(
            kind,
            Kind::Publish {
                is_first: false,
                ..
            }
        );
        let metadata = Metadata {
            state: AssetState::ACTIVE,
            decryptor_url: if has_url { self.decryptor_url() } else { "" }.to_owned(),
            flags: self.encoding.flags(),
            data: vec![1; bytes].into(),
            hash: B256::repeat_byte(1),
        };
        if let Work::Update(update) = &step.work {
            let call = NftContract(update.nft).set_metadata(&metadata);
            return Ok(self.sender.estimated_gas(&call).await?);
        }
        let draft: &Draft = &step.staged.draft;
        if self.factory.flavor().await? == Flavor::Ddokit {
            // Any salt that is unused.
            let salt = self.trial_key.fingerprint(b"");
            let call = self.publish_call(draft, salt, &metadata);
            return Ok(self.sender.estimated_gas(&call).await?);
        }
        let creation = self
            .sender
            .estimated_gas(&self.unsalted_call(draft).await?)
            .await?;
        let further_tokens = draft.services().len().saturating_sub(1) as u64;
        let offers = draft.services().filter_map(|service| service.price());
        Ok(creation
            + further_tokens * fixed.datatoken
            + offers.map(|price| fixed.offer(Some(price))).sum::<u64>()
            + fixed.first_write
            + GAS_PER_BYTE * bytes as u64)
    }
}

impl FixedGas {
    /// Ending an offer costs less than making the cheaper one.
    fn offer(&self, price: Option<Price>) -> u64 {
        match price.and_then(Price::token) {
            Some(_) => self.exchange,
            None => self.dispenser,
        }
    }
}
