// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Create2} from "@openzeppelin/contracts/utils/Create2.sol";
import {Dispenser} from "./Dispenser.sol";
import {FixedRateExchange} from "./FixedRateExchange.sol";
import {IDatatokenOffers} from "./interfaces/IDatatokenOffers.sol";
import {FreParams, OrderParams} from "./interfaces/Types.sol";
import {Payment} from "./libraries/Payment.sol";
import {OfferContracts} from "./OfferContracts.sol";

/// @title A datatoken's offers
abstract contract DatatokenOffers is IDatatokenOffers {
    Dispenser internal immutable DISPENSER;
    FixedRateExchange internal immutable EXCHANGE;

    mapping(uint256 position => bytes32) private _exchangeIds;
    // Not an array's length, so that it shares a slot with the flags.
    uint8 private _exchangeCount;
    // Whether each is a minter. Unlike other minters, it stays one when the NFT is transferred.
    bool internal _dispenserMints;
    bool internal _exchangeMints;

    /// @dev It takes the dispenser and the exchange that its factory has deployed ahead, or else deploys them.
    /// Their address follows from their code, so nobody can choose them.
    constructor() {
        bytes memory code = type(OfferContracts).creationCode;
        address offers = Create2.computeAddress(0, keccak256(code), msg.sender);
        if (offers.code.length == 0) offers = Create2.deploy(0, 0, code);
        DISPENSER = OfferContracts(offers).DISPENSER();
        EXCHANGE = OfferContracts(offers).EXCHANGE();
    }

    /* THE NFT'S DELEGATES */

    /// @inheritdoc IDatatokenOffers
    function createDispenser(
        address dispenserContract,
        uint256 maxTokens,
        uint256 maxBalance,
        bool withMint,
        address allowedSwapper
    ) external {
        _checkContract(dispenserContract, address(DISPENSER));
        require(withMint, OfferMustMint());
        _appointOfferContract(dispenserContract);

        emit NewDispenser(dispenserContract);
        DISPENSER.register(msg.sender, maxTokens, maxBalance, allowedSwapper);
    }

    /// @inheritdoc IDatatokenOffers
    function createFixedRate(address exchangeContract, address[] calldata addresses, uint256[] calldata uints)
        external
        returns (bytes32 exchangeId)
    {
        _checkContract(exchangeContract, address(EXCHANGE));
        require(addresses.length >= 4 && uints.length >= 5, MalformedOffer());
        require(uints[3] == 0, OfferTakesNoFee());
        require(uints[4] != 0, OfferMustMint());
        _appointOfferContract(exchangeContract);

        address owner = addresses[1];
        address allowedSwapper = addresses[3] == owner ? address(0) : addresses[3];
        exchangeId = EXCHANGE.register(addresses[0], uints[2], owner, allowedSwapper);
        _exchangeIds[_exchangeCount++] = exchangeId;
        emit NewFixedRate(exchangeId, owner, exchangeContract, addresses[0]);
    }

    /* CONSUMERS */

    /// @inheritdoc IDatatokenOffers
    function buyFromDispenserAndOrder(OrderParams calldata order, address dispenserContract) external {
        _checkContract(dispenserContract, address(DISPENSER));
        DISPENSER.recordOrder(msg.sender);
        _mintAndOrder(dispenserContract, order);
    }

    /// @inheritdoc IDatatokenOffers
    function buyFromFreAndOrder(OrderParams calldata order, FreParams calldata terms) external {
        _checkContract(terms.exchangeContract, address(EXCHANGE));
        (address baseToken, uint256 price) =
            EXCHANGE.recordOrder(terms.exchangeId, msg.sender, terms.maxBaseTokenAmount);
        address collector = _mintAndOrder(terms.exchangeContract, order);
        Payment.pay(baseToken, msg.sender, collector, price);
    }

    /* VIEWS */

    /// @inheritdoc IDatatokenOffers
    function dispenser() external view returns (address) {
        return address(DISPENSER);
    }

    /// @inheritdoc IDatatokenOffers
    function exchange() external view returns (address) {
        return address(EXCHANGE);
    }

    /// @inheritdoc IDatatokenOffers
    function getDispensers() external view returns (address[] memory active) {
        if (DISPENSER.isActive(address(this))) {
            active = new address[](1);
            active[0] = address(DISPENSER);
        }
    }

    /// @inheritdoc IDatatokenOffers
    function getFixedRates() external view returns (FixedRate[] memory active) {
        uint256 count;
        for (uint256 i; i < _exchangeCount; ++i) {
            if (EXCHANGE.isActive(_exchangeIds[i])) ++count;
        }
        active = new FixedRate[](count);
        for (uint256 i = _exchangeCount; count > 0; --i) {
            bytes32 id = _exchangeIds[i - 1];
            if (EXCHANGE.isActive(id)) active[--count] = FixedRate({contractAddress: address(EXCHANGE), id: id});
        }
    }

    /* INTERNAL */

    /// @dev Makes it a minter, if the caller may make offers.
    function _appointOfferContract(address offerContract) internal virtual;

    /// @dev Orders with a token that `offerContract` mints, and returns the payment collector.
    function _mintAndOrder(address offerContract, OrderParams calldata order) internal virtual returns (address);

    function _checkContract(address given, address expected) private pure {
        require(given == expected, UnknownOfferContract(given, expected));
    }
}
