// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Address} from "@openzeppelin/contracts/utils/Address.sol";
import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {IDatatokenOffers} from "../../contracts/interfaces/IDatatokenOffers.sol";
import {IDispenser} from "../../contracts/interfaces/IDispenser.sol";
import {DispenserData} from "../../contracts/interfaces/Types.sol";
import {OfferRules} from "../../contracts/OfferRules.sol";
import {Money} from "./fixtures/Tokens.sol";
import {OfferTest} from "./OfferTest.sol";

contract GivingTest is OfferTest {
    function setUp() public override {
        super.setUp();
        offer(Money(address(0)), 0);
    }

    function test_TakingAndOrderingIsOneCall() public {
        vm.expectEmit(address(dispenser));
        emit IDispenser.TokensDispensed(address(token), BOB, 1e18);
        vm.expectEmit(address(token));
        emit IDatatoken.OrderStarted(BOB, BOB, 1e18, 0, 1_700_000_000, address(0), 100);
        take(true);
        assertEq(token.balanceOf(BOB), 0);
        take(false);
        assertEq(token.balanceOf(BOB), 1e18);
    }

    function testFuzz_NothingIsGivenWhileTheStateForbidsOrders(bool withOrder) public {
        vm.startPrank(ALICE);
        nft.setMetaDataState(4);
        vm.expectRevert(abi.encodeWithSelector(IDatatoken.NotOrderable.selector, 4));
        take(withOrder);
    }

    function testFuzz_ItOutlastsATransferUntilTheNewOwnerEndsIt(bool withOrder) public {
        vm.startPrank(ALICE);
        nft.transferFrom(ALICE, CAROL, 1);
        take(withOrder);
        expectRefusal(IDatatoken.NotDatatokenDeployer.selector, ALICE);
        dispenser.deactivate(address(token));
        assertEq(token.getDispensers()[0], address(dispenser));

        vm.startPrank(CAROL);
        dispenser.deactivate(address(token));
        assertEq(token.getDispensers().length, 0);
        expectRefusal(IDispenser.NoDispenser.selector, address(token));
        take(withOrder);
    }

    function testFuzz_ItsLimitsHold(bool withOrder) public {
        vm.startPrank(ALICE);
        dispenser.activate(address(token), 1e18 - 1, 1e18);
        vm.expectRevert(abi.encodeWithSelector(IDispenser.AmountNotDispensed.selector, 1e18 - 1));
        take(withOrder);

        dispenser.activate(address(token), 1e18, 1e18);
        dispenser.setAllowedSwapper(address(token), BOB);
        expectRefusal(OfferRules.NotAllowedSwapper.selector, ALICE);
        take(withOrder);

        vm.startPrank(BOB);
        take(false);
        vm.expectRevert(abi.encodeWithSelector(IDispenser.BalanceTooHigh.selector, 1e18));
        take(withOrder);
    }

    function testFuzz_ATransferEndsADispenserForOneAccount(bool withOrder) public {
        vm.startPrank(ALICE);
        dispenser.setAllowedSwapper(address(token), BOB);
        nft.transferFrom(ALICE, CAROL, 1);
        vm.startPrank(BOB);
        expectRefusal(OfferRules.NotAllowedSwapper.selector, BOB);
        take(withOrder);

        vm.startPrank(CAROL);
        dispenser.setAllowedSwapper(address(token), BOB);
        vm.startPrank(BOB);
        take(withOrder);
        assertEq(token.totalSupply(), 1e18);
    }

    function testFuzz_ADispenserThatIsNoMinterGivesNothing(bool withOrder) public {
        vm.startPrank(ALICE);
        token.removeMinter(address(dispenser));
        expectRefusal(IDatatoken.NotMinter.selector, address(dispenser));
        take(withOrder);
    }

    function test_ATokenWithoutADispenserGivesNothingEvenThroughAnother() public {
        offer(new Money(6), 1e18);
        assertEq(statusOf(address(token)), new bytes(7 * 32));
        expectRefusal(IDispenser.NoDispenser.selector, address(token));
        take(true);
        vm.expectRevert(abi.encodeWithSelector(IDatatokenOffers.UnknownOfferContract.selector, BOB, dispenser));
        token.buyFromDispenserAndOrder(orderFor(BOB), BOB);
        expectRefusal(IDatatoken.NotDatatokenDeployer.selector, BOB);
        token.createDispenser(address(dispenser), 1e18, 1e18, true, address(0));

        vm.startPrank(ALICE);
        expectRefusal(IDispenser.NoDispenser.selector, address(token));
        dispenser.activate(address(token), 1e18, 1e18);
        vm.expectRevert(IDatatokenOffers.OfferMustMint.selector);
        token.createDispenser(address(dispenser), 1e18, 1e18, false, address(0));
    }

    function test_OceansBundledCallKeepsItsTerms() public {
        DispenserData memory data = DispenserData({
            dispenserAddress: address(dispenser), maxTokens: 2e18, maxBalance: 3e18, withMint: true, allowedSwapper: BOB
        });
        (, address made) = factory.createNftWithErc20WithDispenser(nftData(ALICE), tokenData(ALICE), data);
        assertEq(statusOf(made), abi.encode(true, ALICE, true, 2e18, 3e18, 0, BOB));
    }

    function statusOf(address datatoken) private view returns (bytes memory) {
        return Address.functionStaticCall(address(dispenser), abi.encodeCall(dispenser.status, datatoken));
    }
}
