// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {FreParams, OrderParams} from "./Types.sol";

/// @title How a datatoken is given away or sold
/// @notice An offer outlasts a transfer of the NFT, and then pays the new owner; but one that is for a single
/// account then serves nobody. An offer cannot be taken while the asset's state forbids orders.
interface IDatatokenOffers {
    /// @dev An entry of `getFixedRates`.
    struct FixedRate {
        address contractAddress;
        bytes32 id;
    }

    event NewDispenser(address dispenserContract);
    event NewFixedRate(bytes32 exchangeId, address indexed owner, address exchangeContract, address indexed baseToken);

    error UnknownOfferContract(address given, address expected);
    error MalformedOffer();
    error OfferMustMint();
    error OfferTakesNoFee();

    /// @notice Gives the datatoken away. Needs the NFT's datatoken role.
    /// @param dispenserContract Must be `dispenser()`.
    /// @param maxTokens The most for one request.
    /// @param maxBalance An account that holds this much gets no more.
    /// @param withMint Must be true, since the dispenser holds no tokens.
    /// @param allowedSwapper The one account to serve, or zero for anyone.
    function createDispenser(
        address dispenserContract,
        uint256 maxTokens,
        uint256 maxBalance,
        bool withMint,
        address allowedSwapper
    ) external;

    /// @notice Sells the datatoken. Needs the NFT's datatoken role.
    /// @param exchangeContract Must be `exchange()`.
    /// @param addresses Base token, owner (only logged), one that is ignored, and the one account that may buy.
    /// Anyone may if that is zero, or if it is the owner, which is what ocean.js's `createAsset` sends.
    /// @param uints Two that are ignored, the rate, a swap fee that must be 0, and a number above 0 for minting.
    function createFixedRate(address exchangeContract, address[] calldata addresses, uint256[] calldata uints)
        external
        returns (bytes32 exchangeId);

    /// @notice Takes a free token and orders with it.
    function buyFromDispenserAndOrder(OrderParams calldata order, address dispenserContract) external;

    /// @notice Buys a token and orders with it. The caller has approved this contract for the price and the fees.
    function buyFromFreAndOrder(OrderParams calldata order, FreParams calldata terms) external;

    /// @notice The dispenser of all this factory's datatokens.
    function dispenser() external view returns (address);

    /// @notice The exchange of all this factory's datatokens.
    function exchange() external view returns (address);

    /// @notice The dispenser, if it is active. Ocean's clients take the first entry without asking whether it is.
    function getDispensers() external view returns (address[] memory);

    /// @notice The exchanges that are active, oldest first.
    function getFixedRates() external view returns (FixedRate[] memory);
}
