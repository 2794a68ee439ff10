// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {IDatatoken} from "./interfaces/IDatatoken.sol";
import {IFixedRateExchange} from "./interfaces/IFixedRateExchange.sol";
import {Payment} from "./libraries/Payment.sol";
import {OfferRules} from "./OfferRules.sol";

/// @title Sells datatokens at a fixed rate
contract FixedRateExchange is OfferRules, IFixedRateExchange {
    struct Offer {
        address datatoken;
        bool active;
        uint8 decimals;
        address baseToken;
        uint96 rate;
        Swapper swapper;
    }

    // Ocean's.
    uint256 private constant MIN_RATE = 1e10;
    // A rate and an amount of datatokens have 18 decimals each.
    uint256 private constant MAX_DECIMALS = 36;

    mapping(bytes32 exchangeId => Offer) private _offers;

    /* DATATOKENS */

    /// @inheritdoc IFixedRateExchange
    function register(address baseToken, uint256 rate, address owner, address allowedSwapper)
        external
        returns (bytes32 exchangeId)
    {
        require(baseToken != msg.sender && baseToken.code.length != 0, UnfitBaseToken(baseToken));
        // Asked of the token, so that a seller cannot show one price and charge another.
        uint8 decimals = IERC20Metadata(baseToken).decimals();
        require(decimals <= MAX_DECIMALS, UnfitBaseToken(baseToken));
        exchangeId = generateExchangeId(baseToken, msg.sender);
        Offer storage offer = _offers[exchangeId];
        require(offer.datatoken == address(0), ExchangeExists(exchangeId));

        offer.datatoken = msg.sender;
        offer.active = true;
        offer.decimals = decimals;
        offer.baseToken = baseToken;
        offer.rate = _checked(rate);
        _allow(offer.swapper, msg.sender, allowedSwapper);
        emit ExchangeCreated(exchangeId, baseToken, msg.sender, owner, rate);
    }

    /// @inheritdoc IFixedRateExchange
    function recordOrder(bytes32 exchangeId, address buyer, uint256 maxBaseTokenAmount)
        external
        returns (address baseToken, uint256 price)
    {
        Offer storage offer = _offers[exchangeId];
        require(offer.datatoken == msg.sender, NoExchange(exchangeId));
        return (offer.baseToken, _record(exchangeId, buyer, 1e18, maxBaseTokenAmount));
    }

    /* BUYERS */

    /// @inheritdoc IFixedRateExchange
    function buyDT(bytes32 exchangeId, uint256 datatokenAmount, uint256 maxBaseTokenAmount, address, uint256) external {
        uint256 price = _record(exchangeId, msg.sender, datatokenAmount, maxBaseTokenAmount);
        Offer storage offer = _offers[exchangeId];
        IDatatoken datatoken = IDatatoken(offer.datatoken);
        datatoken.mint(msg.sender, datatokenAmount);
        // The base token is a stranger's code, so it is called last.
        Payment.pay(offer.baseToken, msg.sender, datatoken.getPaymentCollector(), price);
    }

    /* THE NFT'S DELEGATES */

    /// @inheritdoc IFixedRateExchange
    function setRate(bytes32 exchangeId, uint256 newRate) external {
        _managed(exchangeId).rate = _checked(newRate);
        emit ExchangeRateChanged(exchangeId, msg.sender, newRate);
    }

    /// @inheritdoc IFixedRateExchange
    function toggleExchangeState(bytes32 exchangeId) external {
        Offer storage offer = _managed(exchangeId);
        offer.active = !offer.active;
        if (offer.active) emit ExchangeActivated(exchangeId, msg.sender);
        else emit ExchangeDeactivated(exchangeId, msg.sender);
    }

    /// @inheritdoc IFixedRateExchange
    function setAllowedSwapper(bytes32 exchangeId, address newAllowedSwapper) external {
        Offer storage offer = _managed(exchangeId);
        _allow(offer.swapper, offer.datatoken, newAllowedSwapper);
        emit ExchangeAllowedSwapperChanged(exchangeId, newAllowedSwapper);
    }

    /* VIEWS */

    /// @inheritdoc IFixedRateExchange
    function calcBaseInGivenOutDT(bytes32 exchangeId, uint256 datatokenAmount, uint256)
        external
        view
        returns (uint256 baseTokenAmount, uint256, uint256, uint256)
    {
        return (_price(exchangeId, datatokenAmount), 0, 0, 0);
    }

    /// @inheritdoc IFixedRateExchange
    function getExchange(bytes32 exchangeId) external view returns (ExchangeView memory terms) {
        Offer storage offer = _offers[exchangeId];
        IDatatoken datatoken = IDatatoken(offer.datatoken);
        if (address(datatoken) == address(0)) return terms;

        terms.exchangeOwner = datatoken.getPaymentCollector();
        terms.datatoken = offer.datatoken;
        terms.dtDecimals = 18;
        terms.baseToken = offer.baseToken;
        terms.btDecimals = offer.decimals;
        terms.fixedRate = offer.rate;
        terms.active = offer.active;
        terms.withMint = true;
        if (offer.active && datatoken.isMinter(address(this))) {
            terms.dtSupply = datatoken.cap() - datatoken.totalSupply();
        }
    }

    /// @inheritdoc IFixedRateExchange
    function getRate(bytes32 exchangeId) external view returns (uint256) {
        return _offers[exchangeId].rate;
    }

    /// @inheritdoc IFixedRateExchange
    function isActive(bytes32 exchangeId) external view returns (bool) {
        return _offers[exchangeId].active;
    }

    /// @inheritdoc IFixedRateExchange
    function getAllowedSwapper(bytes32 exchangeId) external view returns (address) {
        return _offers[exchangeId].swapper.account;
    }

    /// @inheritdoc IFixedRateExchange
    function getFeesInfo(bytes32) external pure returns (uint256, address, uint256, uint256, uint256) {
        return (0, address(0), 0, 0, 0);
    }

    /// @inheritdoc IFixedRateExchange
    function generateExchangeId(address baseToken, address datatoken) public pure returns (bytes32) {
        return keccak256(abi.encode(baseToken, datatoken));
    }

    /* INTERNAL */

    function _managed(bytes32 exchangeId) private view returns (Offer storage offer) {
        offer = _offers[exchangeId];
        require(offer.datatoken != address(0), NoExchange(exchangeId));
        _checkDeployer(offer.datatoken);
    }

    function _checked(uint256 rate) private pure returns (uint96) {
        require(rate >= MIN_RATE && rate <= type(uint96).max, RateOutOfRange(MIN_RATE, type(uint96).max));
        // forge-lint: disable-next-line(unsafe-typecast)
        return uint96(rate);
    }

    // Rounded up, or a token could be had for nothing in many small pieces.
    function _price(bytes32 exchangeId, uint256 amount) private view returns (uint256) {
        Offer storage offer = _offers[exchangeId];
        require(offer.active, NoExchange(exchangeId));
        return Math.ceilDiv(amount * offer.rate, 10 ** (MAX_DECIMALS - offer.decimals));
    }

    function _record(bytes32 exchangeId, address buyer, uint256 amount, uint256 limit) private returns (uint256 price) {
        price = _price(exchangeId, amount);
        require(price <= limit, PriceAboveLimit(price));
        Offer storage offer = _offers[exchangeId];
        _checkSwapper(offer.swapper, offer.datatoken, buyer);
        emit Swapped(exchangeId, buyer, price, amount, offer.datatoken, 0, 0, 0);
    }
}
