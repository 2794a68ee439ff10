//! Ocean's own contracts, from the address files of its npm packages.

use alloy_primitives::{Address, address};

use crate::Chain;

/// Chain id, contract and start block.
type Deployment = (u64, Address, u64);

/// From `chains.config.js` of deltaDAO's mvg-portal. Ocean's file has only Pontus-X's devnet, chain
/// 32456.
const PONTUS_X_TESTNET: Deployment = (
    32457,
    address!("0x2C4d542ff791890D9290Eec89C9348A4891A6Fd2"),
    82191,
);

/// v4, from `@oceanprotocol/contracts` 3.2.0. Id 100 is left out: Ocean lists a test network there,
/// but it is Gnosis's.
pub(crate) const FACTORIES: [Deployment; 19] = [
    (
        1,
        address!("0x1706DF1f2d93558D1d77bEd49ccdB8B88fAfC306"),
        14907021,
    ),
    (
        5,
        address!("0xe8c6Dc39602031A152440311e364818ba25C2Bc1"),
        7425573,
    ),
    (
        10,
        address!("0x80E63f73cAc60c1662f27D2DFd2EA834acddBaa8"),
        112181681,
    ),
    (
        56,
        address!("0xbFBc7A21133B4e0e54a182BE8d4337A5e036A615"),
        18407552,
    ),
    (
        137,
        address!("0x6fd867E5AEE6D62a24f97939db90C4e67A73A651"),
        28443969,
    ),
    (
        246,
        address!("0x4dD281EB67DED07E76E413Df16176D66ae69e240"),
        18264850,
    ),
    (
        1285,
        address!("0x86F2BB9F8f18B5a836b342199a3eC89F282E4018"),
        1960563,
    ),
    (
        3141,
        address!("0x9C9eE07b8Ce907D2f9244F8317C1Ed29A3193bAe"),
        145290,
    ),
    (
        8453,
        address!("0x159924ca0F47D6F704B97E29099b89e518A17B5E"),
        30562198,
    ),
    (
        23294,
        address!("0x80E63f73cAc60c1662f27D2DFd2EA834acddBaa8"),
        905232,
    ),
    (
        23295,
        address!("0x315ef329D214cde5cE7C206104aC35B1fe66bb8c"),
        2565487,
    ),
    (
        32456,
        address!("0xFdC4a5DEaCDfc6D82F66e894539461a269900E13"),
        57428,
    ),
    PONTUS_X_TESTNET,
    (
        44787,
        address!("0x98679D582AB3398C03D3308dEB9c7AeC50B52ded"),
        16422659,
    ),
    (
        80001,
        address!("0x7d46d74023507D30ccc2d3868129fbE4e400e40B"),
        26354458,
    ),
    (
        81001,
        address!("0x1706DF1f2d93558D1d77bEd49ccdB8B88fAfC306"),
        3256707,
    ),
    (
        2021000,
        address!("0x49E35cd2bAE043Abd9074B6e5a649a5AdEB05C33"),
        7711332,
    ),
    (
        11155111,
        address!("0xEF62FB495266C72a5212A11Dce8baa79Ec0ABeB1"),
        3722802,
    ),
    (
        11155420,
        address!("0xDEfD0018969cd2d4E648209F876ADe184815f038"),
        3867703,
    ),
];

/// v3, from version 0.6.9 of that package.
pub(crate) const METADATA: [Deployment; 3] = [
    (
        1,
        address!("0x1a4b70d8c9DcA47cD6D0Fb3c52BB8634CA1C0Fdf"),
        11005222,
    ),
    (
        56,
        address!("0x1d535147a97bd87c8443125376E6671B60556E07"),
        8114772,
    ),
    (
        137,
        address!("0x80E63f73cAc60c1662f27D2DFd2EA834acddBaa8"),
        11005222,
    ),
];

/// OEP-7, from `@oceanprotocol/keeper-contracts` 0.13.2, which gives no start blocks.
pub(crate) const REGISTRIES: [Deployment; 2] = [
    (1, address!("0xC4A1D6d4778C9A17D5e37797dA2FaB48FA9d01f6"), 0),
    (
        100,
        address!("0x99ae43155D8Fa205b5CEE705aD8ab1a1A92B904E"),
        0,
    ),
];

pub(crate) fn address_on(table: &[Deployment], chain: &Chain) -> Option<Address> {
    table
        .iter()
        .find(|(id, ..)| *id == chain.id())
        .map(|(_, address, _)| *address)
}

/// The block that a contract was deployed in if it is one of Ocean's, and otherwise 0.
pub(crate) fn start_block(table: &[Deployment], chain: &Chain, contract: Address) -> u64 {
    table
        .iter()
        .find(|(id, address, _)| (*id, *address) == (chain.id(), contract))
        .map_or(0, |(.., block)| *block)
}

/// Implements the methods that `Factory`, `Registry` and `V3Metadata` share. The type must have a
/// `new`, and the fields `chain`, `address` and `start_block`.
macro_rules! impl_contract_accessors {
    ($contract:ident, $table:ident) => {
        impl $contract {
            /// Ocean's own deployment on this chain, if there is one.
            pub fn ocean(chain: &Chain) -> Option<Self> {
                deployments::address_on(&deployments::$table, chain)
                    .map(|address| Self::new(chain, address))
            }

            /// Keeps scans from going back further than the block that it was deployed in.
            pub fn with_start_block(self, start_block: u64) -> Self {
                Self {
                    start_block,
                    ..self
                }
            }

            /// Its chain.
            pub fn chain(&self) -> &Chain {
                &self.chain
            }

            /// Its address.
            pub fn address(&self) -> Address {
                self.address
            }

            /// The first block that scans look at.
            pub fn start_block(&self) -> u64 {
                self.start_block
            }
        }
    };
}
pub(crate) use impl_contract_accessors;

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    fn package_file(path: &str) -> Value {
        serde_json::from_slice(
            &std::fs::read(ddokit_testkit::root().join("node_modules").join(path)).unwrap(),
        )
        .unwrap()
    }

    #[test]
    fn the_tables_are_oceans_address_files() {
        for (table, path, key) in [
            (
                &FACTORIES[..],
                "@oceanprotocol/contracts/addresses/address.json",
                "ERC721Factory",
            ),
            (
                &METADATA[..],
                "contracts-v3/artifacts/address.json",
                "Metadata",
            ),
        ] {
            let file = package_file(path);
            for (chain_id, contract, start_block) in
                table.iter().filter(|entry| **entry != PONTUS_X_TESTNET)
            {
                let entry = file
                    .as_object()
                    .unwrap()
                    .values()
                    .find(|entry| entry["chainId"] == *chain_id)
                    .unwrap();
                assert_eq!(
                    (
                        entry[key].as_str().unwrap().parse(),
                        entry["startBlock"].as_u64()
                    ),
                    (Ok(*contract), Some(*start_block))
                );
            }
        }
        for ((_, contract, _), network) in REGISTRIES.iter().zip(["mainnet", "xdai"]) {
            let file = package_file(&format!(
                "@oceanprotocol/keeper-contracts/artifacts/DIDRegistry.{network}.json"
            ));
            assert_eq!(file["address"], contract.to_string());
        }
    }
}
