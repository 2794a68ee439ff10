// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @title Sells datatokens at a fixed rate
/// @notice One contract serves all of a factory's datatokens. It mints what it sells, and the buyer pays the
/// datatoken's payment collector directly. It takes no fee, holds nothing, and buys nothing back.
/// A rate is the whole base tokens for one datatoken, with 18 decimals whatever the base token has.
/// @dev Any contract can register itself here. Believe only a datatoken that a factory made.
interface IFixedRateExchange {
    /// @dev A reply of `getExchange`, which Ocean's clients read as twelve values.
    struct ExchangeView {
        address exchangeOwner;
        address datatoken;
        uint256 dtDecimals;
        address baseToken;
        uint256 btDecimals;
        uint256 fixedRate;
        bool active;
        uint256 dtSupply;
        uint256 btSupply;
        uint256 dtBalance;
        uint256 btBalance;
        bool withMint;
    }

    event ExchangeCreated(
        bytes32 indexed exchangeId,
        address indexed baseToken,
        address indexed datatoken,
        address exchangeOwner,
        uint256 fixedRate
    );
    event ExchangeRateChanged(bytes32 indexed exchangeId, address indexed exchangeOwner, uint256 newRate);
    event ExchangeActivated(bytes32 indexed exchangeId, address indexed exchangeOwner);
    event ExchangeDeactivated(bytes32 indexed exchangeId, address indexed exchangeOwner);
    event ExchangeAllowedSwapperChanged(bytes32 indexed exchangeId, address indexed allowedSwapper);
    event Swapped(
        bytes32 indexed exchangeId,
        address indexed by,
        uint256 baseTokenSwappedAmount,
        uint256 datatokenSwappedAmount,
        address tokenOutAddress,
        uint256 marketFeeAmount,
        uint256 oceanFeeAmount,
        uint256 consumeMarketFeeAmount
    );

    error NoExchange(bytes32 exchangeId);
    error ExchangeExists(bytes32 exchangeId);
    error UnfitBaseToken(address token);
    error RateOutOfRange(uint256 least, uint256 most);
    error PriceAboveLimit(uint256 price);

    /// @notice Starts selling the calling datatoken. Users call `IDatatokenOffers.createFixedRate`.
    /// @dev The base token must have `decimals()`.
    function register(address baseToken, uint256 rate, address owner, address allowedSwapper)
        external
        returns (bytes32 exchangeId);

    /// @notice Checks and logs that the calling datatoken sells `buyer` one token for an order.
    /// The datatoken collects the price.
    function recordOrder(bytes32 exchangeId, address buyer, uint256 maxBaseTokenAmount)
        external
        returns (address baseToken, uint256 price);

    /// @notice Buys datatokens for the caller, who has approved this contract. The last two arguments are ignored.
    function buyDT(bytes32 exchangeId, uint256 datatokenAmount, uint256 maxBaseTokenAmount, address, uint256) external;

    /// @notice Changes the rate. Needs the NFT's datatoken role.
    function setRate(bytes32 exchangeId, uint256 newRate) external;

    /// @notice Stops selling, or starts again. Needs the NFT's datatoken role.
    function toggleExchangeState(bytes32 exchangeId) external;

    /// @notice Sells only to this account, or to anyone for zero. Needs the NFT's datatoken role.
    function setAllowedSwapper(bytes32 exchangeId, address newAllowedSwapper) external;

    /// @notice What that many datatokens cost, in the base token's units and rounded up. The three fees are zero.
    function calcBaseInGivenOutDT(bytes32 exchangeId, uint256 datatokenAmount, uint256)
        external
        view
        returns (uint256 baseTokenAmount, uint256, uint256, uint256);

    /// @notice The terms. All are zero for an unknown id, and the two balances and `btSupply` always are.
    /// The owner is the payment collector.
    function getExchange(bytes32 exchangeId) external view returns (ExchangeView memory);

    /// @notice The rate, or zero for an unknown id.
    function getRate(bytes32 exchangeId) external view returns (uint256);

    /// @notice Whether it is selling.
    function isActive(bytes32 exchangeId) external view returns (bool);

    /// @notice The one account that may buy, or zero if anyone may.
    function getAllowedSwapper(bytes32 exchangeId) external view returns (address);

    /// @notice All zeros. ocean.js asks before it buys.
    function getFeesInfo(bytes32) external pure returns (uint256, address, uint256, uint256, uint256);

    /// @notice The id of the exchange for this pair.
    function generateExchangeId(address baseToken, address datatoken) external pure returns (bytes32);
}
