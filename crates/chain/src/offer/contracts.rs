//! Which dispenser, exchange and datatoken template a factory's new offers use.

use alloy_primitives::{Address, address as literal};
use ethers_core::types::H160;

use crate::{
    Error, Factory, Flavor,
    bindings::{address, factory as abi, ocean, token},
    nft::TEMPLATE,
};

/// The first version of our factory that has offers.
const VERSION_WITH_OFFERS: u64 = 3;
/// Ocean's template that pays the seller with each sale, and that its market publishes with.
const ENTERPRISE_TEMPLATE: u8 = 2;
const MAX_TEMPLATES: u64 = 8;

/// Chain id, dispenser and exchange, from `@oceanprotocol/contracts` 3.2.0. A router may list
/// others too, but Ocean's clients use only these.
#[rustfmt::skip]
const OCEANS: [(u64, Address, Address); 18] = [
    (1, literal!("0x8bA04715B1b210f710426b21A29887EEd4EA6751"), literal!("0xfa48673a7C36A2A768f89AC1ee8C355D5c367B02")),
    (5, literal!("0xFe7967A5176fDAFa8DE109b3507016B885a82D6e"), literal!("0xc313e19146Fc9a04470689C9d41a4D3054693531")),
    (10, literal!("0x2112Eb973af1DBf83a4f11eda82f7a7527D7Fde5"), literal!("0xDBDa486d8fE29F75e9Ca858F438b380Fc14b1232")),
    (56, literal!("0x042BFbd88c3998282153088604207b2AeF045b43"), literal!("0x8bA04715B1b210f710426b21A29887EEd4EA6751")),
    (137, literal!("0x257fe2e49530A4B7FC3Ed597465e2931db3f20b7"), literal!("0xb28Ab1AaDe4c75F8cF013136fc0c290AeaeA9BA6")),
    (246, literal!("0x042D709b72B437d7d387F2679bD4ac060e561c9f"), literal!("0xE9397625Df9B63f0C152f975234b7988b54710B8")),
    (1285, literal!("0x0Ee8b03Dafc868a0899ebE1c12d734D53A957250"), literal!("0x8389bC1306208488D665F939AFB4079adf6f5a06")),
    (3141, literal!("0xDEfD0018969cd2d4E648209F876ADe184815f038"), literal!("0x69B6E54Ad2b3c2801d11d8Ad56ea1d892555b776")),
    (8453, literal!("0xE9397625Df9B63f0C152f975234b7988b54710B8"), literal!("0xc37F8341Ac6e4a94538302bCd4d49Cf0852D30C0")),
    (23294, literal!("0x2112Eb973af1DBf83a4f11eda82f7a7527D7Fde5"), literal!("0xf26c6C93f9f1d725e149d95f8E7B2334a406aD10")),
    (23295, literal!("0xbde8224d15885c2E46Be665b9392E619cD142de8"), literal!("0x0846aec7aADD547131484Bf7fE548589b7F057fe")),
    (32456, literal!("0x5461b629E01f72E0A468931A36e039Eea394f9eA"), literal!("0x8372715D834d286c9aECE1AcD51Da5755B32D505")),
    (44787, literal!("0xc313e19146Fc9a04470689C9d41a4D3054693531"), literal!("0x3c21a90599b5B7f37014cA5Bf30d3f1b73d7e391")),
    (80001, literal!("0x21bc18b92F7551e715B490E2C2875E8532317F8d"), literal!("0x25e1926E3d57eC0651e89C654AB0FA182C6D5CF7")),
    (81001, literal!("0x8bA04715B1b210f710426b21A29887EEd4EA6751"), literal!("0xfa48673a7C36A2A768f89AC1ee8C355D5c367B02")),
    (2021000, literal!("0x8c98ea273bA22327F896Aa1a1a46E1BFf56e9b1D"), literal!("0xb65F19225fEBb650Fcc211dC9F18FEC6f4a328D5")),
    (11155111, literal!("0x2720d405ef7cDC8a2E2e5AeBC8883C99611d893C"), literal!("0x80E63f73cAc60c1662f27D2DFd2EA834acddBaa8")),
    (11155420, literal!("0x30E4CC2C7A9c6aA2b2Ce93586E3Df24a3A00bcDD"), literal!("0x69B6E54Ad2b3c2801d11d8Ad56ea1d892555b776")),
];

#[doc(hidden)]
impl Factory {
    /// Its dispenser and its exchange.
    pub async fn offer_contracts(&self) -> Result<[Address; 2], Error> {
        if let Some(known) = self.own_offer_contracts.get() {
            return Ok(*known);
        }
        let chain = self.chain();
        if self.flavor().await? == Flavor::Ddokit {
            if self.version().await? < VERSION_WITH_OFFERS {
                return Err(Error::Price(
                    "this factory was deployed before ddokit had prices, and its datatokens can \
                     only be minted; `ddokit deploy` makes a new one"
                        .to_owned(),
                ));
            }
            let (dispenser, exchange) = tokio::try_join!(
                chain.call(self.address(), abi::DispenserCall),
                chain.call(self.address(), abi::ExchangeCall),
            )?;
            let contracts = [dispenser, exchange].map(address);
            return Ok(*self.own_offer_contracts.get_or_init(|| contracts));
        }
        let router = address(chain.call(self.address(), ocean::RouterCall).await?);
        let (
            ocean::GetDispensersContractsReturn(dispensers),
            ocean::GetFixedRatesContractsReturn(exchanges),
        ) = tokio::try_join!(
            chain.call(router, ocean::GetDispensersContractsCall),
            chain.call(router, ocean::GetFixedRatesContractsCall),
        )?;
        let usual = OCEANS.iter().find(|(id, ..)| *id == chain.id());
        Ok([
            choose(dispensers, usual.map(|(_, dispenser, _)| *dispenser))?,
            choose(exchanges, usual.map(|(.., exchange)| *exchange))?,
        ])
    }

    /// The index of the template for a datatoken that is to have an offer.
    pub async fn template_for_offers(&self) -> Result<u64, Error> {
        if self.flavor().await? == Flavor::Ddokit {
            return Ok(TEMPLATE);
        }
        for index in TEMPLATE..=MAX_TEMPLATES {
            let call = abi::GetTokenTemplateCall {
                index: index.into(),
            };
            let Some(abi::GetTokenTemplateReturn { template }) =
                self.chain().try_call(self.address(), call).await?
            else {
                break;
            };
            let contract = address(template.template_address);
            let id: Option<u8> = self.chain().try_call(contract, token::GetIdCall).await?;
            if template.is_active && id == Some(ENTERPRISE_TEMPLATE) {
                return Ok(index);
            }
        }
        Ok(TEMPLATE)
    }
}

fn choose(listed: Vec<H160>, usual: Option<Address>) -> Result<Address, Error> {
    let listed: Vec<_> = listed.into_iter().map(address).collect();
    let chosen = usual.filter(|usual| listed.contains(usual));
    chosen.or(listed.first().copied()).ok_or_else(|| {
        Error::Price("the router of this factory lists no dispenser, or no exchange".to_owned())
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Map, Value};

    use super::*;

    #[test]
    fn the_table_is_oceans_address_file() {
        let path = "node_modules/@oceanprotocol/contracts/addresses/address.json";
        let file = std::fs::read(ddokit_testkit::root().join(path)).unwrap();
        let file: Map<String, Value> = serde_json::from_slice(&file).unwrap();
        for (id, dispenser, exchange) in OCEANS {
            let entry = file.values().find(|entry| entry["chainId"] == id).unwrap();
            assert_eq!(entry["Dispenser"], dispenser.to_string());
            assert_eq!(entry["FixedPrice"], exchange.to_string());
        }
    }
}
