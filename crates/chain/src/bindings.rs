//! abigen's call and error types, and the conversions between ethers' primitives and alloy's.
//!
//! Where Ocean's contracts have the same call, the selector is the same, so these bindings serve
//! both.

use alloy_primitives::{Address, U256};
use ethers_core::types as ethers;

macro_rules! bindings {
    ($($module:ident: $name:ident, $abi:literal;)*) => {$(
        #[allow(clippy::all, dead_code, missing_docs, unreachable_pub, unused_imports)]
        pub(crate) mod $module {
            ethers_contract::abigen!($name, $abi);
            // Makes cargo rebuild when the ABI changes.
            const _: &str = include_str!(concat!("../", $abi));
        }
    )*};
}

bindings! {
    factory: AssetFactory, "artifacts/AssetFactory.json";
    nft: DataNft, "artifacts/DataNft.json";
    token: Datatoken, "artifacts/Datatoken.json";
    dispenser: Dispenser, "artifacts/Dispenser.json";
    exchange: FixedRateExchange, "artifacts/FixedRateExchange.json";
    registry: DidRegistry, "artifacts/DidRegistry.json";
    wallet: Erc1271, "artifacts/IERC1271.json";
}

/// What is called on keeper-contracts' `DIDRegistry` and on v3's `Metadata` and datatokens.
#[allow(clippy::all, dead_code, missing_docs, unreachable_pub, unused_imports)]
pub(crate) mod earlier {
    ethers_contract::abigen!(
        Earlier,
        r"[
            function registerAttribute(bytes32 did, bytes32 checksum, address[] providers, string value)
            function getDIDRegister(bytes32 did) returns (address owner, bytes32 checksum, address writer, uint256 number, address[] providers)
            function create(address token, bytes flags, bytes data)
            function update(address token, bytes flags, bytes data)
            function minter() returns (address)
        ]"
    );
}

/// What is called on Ocean's contracts only.
#[allow(clippy::all, dead_code, missing_docs, unreachable_pub, unused_imports)]
pub(crate) mod ocean {
    ethers_contract::abigen!(
        Ocean,
        r"[
            function removePaymentManager(address account)
            function router() returns (address)
            function getDispensersContracts() returns (address[])
            function getFixedRatesContracts() returns (address[])
            function collectBT(bytes32 id, uint256 amount)
        ]"
    );
}

pub(crate) fn h160(address: Address) -> ethers::H160 {
    ethers::H160(address.into_array())
}

pub(crate) fn address(h160: ethers::H160) -> Address {
    Address::new(h160.0)
}

pub(crate) fn uint(value: U256) -> ethers::U256 {
    ethers::U256(value.into_limbs())
}

pub(crate) fn number(value: ethers::U256) -> U256 {
    U256::from_limbs(value.0)
}
