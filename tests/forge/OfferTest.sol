// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IDataNft} from "../../contracts/interfaces/IDataNft.sol";
import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {IDispenser} from "../../contracts/interfaces/IDispenser.sol";
import {IFixedRateExchange} from "../../contracts/interfaces/IFixedRateExchange.sol";
import {FreParams, OfferSpec, OrderParams} from "../../contracts/interfaces/Types.sol";
import {AssetTest} from "./AssetTest.sol";
import {Money} from "./fixtures/Tokens.sol";

/// @dev ALICE offers an asset, and BOB has money for it.
abstract contract OfferTest is AssetTest {
    IDispenser internal dispenser;
    IFixedRateExchange internal exchange;
    Money internal money;
    bytes32 internal id;

    function setUp() public virtual override {
        super.setUp();
        dispenser = IDispenser(factory.dispenser());
        exchange = IFixedRateExchange(factory.exchange());
    }

    function offers(address baseToken, uint256 rate) internal pure returns (OfferSpec[] memory list) {
        list = new OfferSpec[](1);
        list[0] = OfferSpec({datatoken: 0, baseToken: baseToken, rate: rate});
    }

    /// @dev Publishes a new asset, and leaves BOB as the caller.
    function offer(Money base, uint256 rate) internal {
        money = base;
        vm.startPrank(ALICE);
        bytes32 salt = bytes20(address(nft));
        nft = IDataNft(
            factory.publishWithOffers(salt, nftData(ALICE), specs(1), offers(address(base), rate), document("v1"))
        );
        token = IDatatoken(nft.getTokensList()[0]);
        id = keccak256(abi.encode(base, token));
        vm.startPrank(BOB);
        // forge lets a prank be replaced only once a call has used it.
        assertEq(token.balanceOf(BOB), 0);
        if (address(base) == address(0)) return;
        base.mint(BOB, 100e18);
        approve(address(token));
        approve(address(exchange));
    }

    function approve(address spender) internal {
        (bool done,) = address(money).call(abi.encodeCall(money.approve, (spender, 100e18)));
        assertTrue(done);
    }

    function orderFor(address consumer) internal pure returns (OrderParams memory order) {
        order.consumer = consumer;
    }

    function upTo(uint256 limit) internal view returns (FreParams memory terms) {
        terms.exchangeContract = address(exchange);
        terms.exchangeId = id;
        terms.maxBaseTokenAmount = limit;
    }

    /// @dev One token, with an order or without.
    function buy(bool withOrder, uint256 limit) internal {
        if (withOrder) token.buyFromFreAndOrder(orderFor(BOB), upTo(limit));
        else exchange.buyDT(id, 1e18, limit, address(0), 0);
    }

    function take(bool withOrder) internal {
        if (withOrder) token.buyFromDispenserAndOrder(orderFor(BOB), address(dispenser));
        else dispenser.dispense(address(token), 1e18, BOB);
    }
}
