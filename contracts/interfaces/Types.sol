// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

// Field order is part of the ABI. The structs that Ocean Protocol's calls take are laid out as its own.

/// @notice What an asset's publisher says about it. Any state can follow any other.
enum AssetState {
    Active,
    EndOfLife,
    Deprecated,
    Revoked,
    OrderingPaused,
    Unlisted
}

/// @notice A validator's EIP-191 signature of the 32 bytes of a metadata hash.
/// @dev A zero `validatorAddress` is logged without a check, as on Ocean's contracts.
struct MetadataProof {
    address validatorAddress;
    uint8 v;
    bytes32 r;
    bytes32 s;
}

/// @notice One version of an asset's document. See `IDataNft.setMetaData` for the fields.
struct MetadataWrite {
    uint8 state;
    string decryptorUrl;
    string decryptorAddress;
    bytes flags;
    bytes data;
    bytes32 hash;
    MetadataProof[] proofs;
}

/// @notice A new data NFT. `templateIndex` must be 1.
struct NftCreateData {
    string name;
    string symbol;
    uint256 templateIndex;
    string tokenURI;
    bool transferable;
    address owner;
}

/// @notice A new datatoken, in Ocean's positional form.
/// @param templateIndex Must be 1.
/// @param strings Name and symbol.
/// @param addresses Minter, payment collector (zero for the NFT's owner), market fee recipient and market fee token.
/// @param uints Cap and market fee.
/// @param bytess Ignored.
struct ErcCreateData {
    uint256 templateIndex;
    string[] strings;
    address[] addresses;
    uint256[] uints;
    bytes[] bytess;
}

/// @notice A provider's signed price for serving one order. All zeros means no fee.
struct ProviderFeeQuote {
    address providerFeeAddress;
    address providerFeeToken;
    uint256 providerFeeAmount;
    uint8 v;
    bytes32 r;
    bytes32 s;
    uint256 validUntil;
    bytes providerData;
}

/// @notice A marketplace's fee on an order. It is charged only when all three fields are non-zero.
struct MarketFee {
    address recipient;
    address token;
    uint256 amount;
}

/// @notice A new datatoken for `IAssetFactory.publish`. The NFT's owner mints it and collects its payments.
struct DatatokenSpec {
    string name;
    string symbol;
    uint256 cap;
}

/// @notice A datatoken as `IAssetFactory.describe` reports it.
struct DatatokenView {
    address token;
    string name;
    string symbol;
}

/// @notice Where an NFT's documents are in the logs.
/// @param createdAt Timestamp of the NFT's creation.
/// @param versions How many documents were written.
/// @param changes How many documents were written and states set.
/// @param metadataBlock `block.number` at the newest document; zero before the first.
/// @param changeBlock `block.number` at the newest document or change of state; zero before the first.
struct LogIndex {
    uint40 createdAt;
    uint32 versions;
    uint32 changes;
    uint48 metadataBlock;
    uint48 changeBlock;
}

/// @notice An offer for `IAssetFactory.publishWithOffers`.
/// @param datatoken The datatoken's position.
/// @param baseToken The token to pay in, or zero to give the datatoken away.
/// @param rate Whole base tokens for one datatoken, with 18 decimals whatever the base token has.
struct OfferSpec {
    uint256 datatoken;
    address baseToken;
    uint256 rate;
}

/// @notice A new dispenser, in Ocean's form. See `IDatatokenOffers.createDispenser` for the fields.
struct DispenserData {
    address dispenserAddress;
    uint256 maxTokens;
    uint256 maxBalance;
    bool withMint;
    address allowedSwapper;
}

/// @notice A new exchange, in Ocean's form. See `IDatatokenOffers.createFixedRate` for the fields.
struct FixedData {
    address fixedPriceAddress;
    address[] addresses;
    uint256[] uints;
}

/// @notice The arguments of `IDatatoken.startOrder`.
struct OrderParams {
    address consumer;
    uint256 serviceIndex;
    ProviderFeeQuote providerFee;
    MarketFee consumeMarketFee;
}

/// @notice Where to buy a datatoken, and the most to pay for it. The last two fields are ignored.
struct FreParams {
    address exchangeContract;
    bytes32 exchangeId;
    uint256 maxBaseTokenAmount;
    uint256 swapMarketFee;
    address marketFeeAddress;
}
