// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IAssetFactory} from "../../contracts/interfaces/IAssetFactory.sol";
import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {IDatatokenOffers} from "../../contracts/interfaces/IDatatokenOffers.sol";
import {IFixedRateExchange} from "../../contracts/interfaces/IFixedRateExchange.sol";
import {FixedData, FreParams, OfferSpec} from "../../contracts/interfaces/Types.sol";
import {Payment} from "../../contracts/libraries/Payment.sol";
import {OfferRules} from "../../contracts/OfferRules.sol";
import {CallingMoney, Money, SilentMoney, TaxedMoney} from "./fixtures/Tokens.sol";
import {OfferTest} from "./OfferTest.sol";

contract SellingTest is OfferTest {
    function setUp() public override {
        super.setUp();
        offer(new Money(6), 2.5e18);
    }

    function test_BuyingAndOrderingIsOneCallThatPaysTheSeller() public {
        vm.expectEmit(address(exchange));
        emit IFixedRateExchange.Swapped(id, BOB, 2_500_000, 1e18, address(token), 0, 0, 0);
        vm.expectEmit(address(token));
        emit IDatatoken.OrderStarted(CAROL, BOB, 1e18, 0, 1_700_000_000, address(0), 100);
        token.buyFromFreAndOrder(orderFor(CAROL), upTo(2_500_000));

        assertEq(money.balanceOf(ALICE), 2_500_000);
        assertEq(token.balanceOf(BOB), 0);
    }

    function testFuzz_ThePriceIsInTheTokensOwnUnits(bool withOrder) public {
        Money[3] memory kinds = [new Money(6), new Money(18), new SilentMoney()];
        uint256[3] memory prices = [uint256(2_500_000), 2.5e18, 2_500_000];
        for (uint256 i; i < kinds.length; ++i) {
            offer(kinds[i], 2.5e18);
            (uint256 quoted,,,) = exchange.calcBaseInGivenOutDT(id, 1e18, 0);
            buy(withOrder, prices[i]);
            assertEq(quoted, prices[i]);
            assertEq(money.balanceOf(ALICE), prices[i]);
            assertEq(money.balanceOf(BOB), 100e18 - prices[i]);
        }
    }

    function test_NoPieceOfATokenIsFree() public {
        exchange.buyDT(id, 1, 1, address(0), 0);
        assertEq(money.balanceOf(ALICE), 1);
    }

    function testFuzz_ARaisedRateDoesNotPassTheBuyersLimit(bool withOrder) public {
        vm.startPrank(ALICE);
        exchange.setRate(id, 2.500001e18);
        vm.startPrank(BOB);
        vm.expectRevert(abi.encodeWithSelector(IFixedRateExchange.PriceAboveLimit.selector, 2_500_001));
        buy(withOrder, 2_500_000);
    }

    function testFuzz_ATokenWithAFeeOnTransferIsRefused(bool withOrder, bool taxesPayer) public {
        TaxedMoney taxed = new TaxedMoney();
        if (taxesPayer) taxed.taxPayer();
        offer(taxed, 1e18);
        expectRefusal(Payment.InexactPayment.selector, address(taxed));
        buy(withOrder, 2e18);
    }

    function testFuzz_ATokenThatCallsBackFindsTheSaleDoneAndCannotMoveItsFunds(bool withOrder) public {
        CallingMoney calling = new CallingMoney();
        offer(calling, 1e18);
        vm.startPrank(ALICE);
        nft.addToCreateERC20List(address(calling));
        vm.startPrank(BOB);
        calling.callBack(address(exchange), abi.encodeCall(exchange.setRate, (id, 9e18)));
        buy(withOrder, 1e18);
        assertEq(money.balanceOf(ALICE), 1e18);

        // A second sale inside the first.
        calling.mint(address(calling), 9e18);
        vm.startPrank(address(calling));
        approve(address(exchange));
        vm.startPrank(BOB);
        calling.callBack(address(exchange), abi.encodeCall(exchange.buyDT, (id, 1e18, 9e18, address(0), 0)));
        expectRefusal(Payment.InexactPayment.selector, address(calling));
        buy(withOrder, 9e18);
    }

    function testFuzz_NothingIsSoldWhileTheStateForbidsOrders(bool withOrder) public {
        for (uint8 state; state < 6; ++state) {
            vm.startPrank(ALICE);
            nft.setMetaDataState(state);
            vm.startPrank(BOB);
            if (state != 0 && state != 5) {
                vm.expectRevert(abi.encodeWithSelector(IDatatoken.NotOrderable.selector, state));
            }
            buy(withOrder, 3e6);
        }
        assertEq(money.balanceOf(ALICE), 5e6);
    }

    function testFuzz_AfterATransferTheNewOwnerIsPaidAndDecides(bool withOrder) public {
        vm.startPrank(ALICE);
        token.setPaymentCollector(ALICE);
        nft.transferFrom(ALICE, CAROL, 1);
        expectRefusal(IDatatoken.NotDatatokenDeployer.selector, ALICE);
        exchange.setRate(id, 1e18);
        expectRefusal(IDatatoken.NotDatatokenDeployer.selector, ALICE);
        exchange.toggleExchangeState(id);

        vm.startPrank(BOB);
        buy(withOrder, 3e6);
        assertEq(money.balanceOf(CAROL), 2_500_000);
        assertEq(exchange.getExchange(id).exchangeOwner, CAROL);
    }

    function testFuzz_ATransferEndsAnExchangeForOneAccount(bool withOrder) public {
        vm.startPrank(ALICE);
        exchange.setAllowedSwapper(id, BOB);
        nft.transferFrom(ALICE, CAROL, 1);
        vm.startPrank(BOB);
        expectRefusal(OfferRules.NotAllowedSwapper.selector, BOB);
        buy(withOrder, 3e6);
    }

    function test_TheSellerPaysNothingForHerOwn() public {
        vm.startPrank(ALICE);
        buy(true, 3e6);
        assertEq(token.totalSupply(), 1e18);
    }

    function testFuzz_SalesEndAtTheCapAndWhenTheExchangeIsNoMinter(bool withOrder) public {
        exchange.buyDT(id, CAP - 1, 250e6, address(0), 0);
        assertEq(exchange.getExchange(id).dtSupply, 1);
        vm.expectRevert(abi.encodeWithSelector(IDatatoken.CapExceeded.selector, CAP));
        buy(withOrder, 3e6);

        vm.startPrank(ALICE);
        token.removeMinter(address(exchange));
        assertEq(exchange.getExchange(id).dtSupply, 0);
        expectRefusal(IDatatoken.NotMinter.selector, address(exchange));
        buy(withOrder, 3e6);
    }

    function testFuzz_AnExchangeThatIsSwitchedOffIsNotListedAndSellsNothing(bool withOrder) public {
        vm.startPrank(ALICE);
        FixedData memory other = fixedData(address(new Money(18)));
        bytes32 otherId = token.createFixedRate(address(exchange), other.addresses, other.uints);
        exchange.toggleExchangeState(id);
        assertEq(token.getFixedRates().length, 1);
        assertEq(token.getFixedRates()[0].id, otherId);
        vm.expectRevert(abi.encodeWithSelector(IFixedRateExchange.NoExchange.selector, id));
        buy(withOrder, 3e6);

        exchange.toggleExchangeState(id);
        assertEq(abi.encode(token.getFixedRates()[0].id, token.getFixedRates()[1].id), abi.encode(id, otherId));
    }

    function testFuzz_APrivateSaleServesOnlyItsBuyer(bool withOrder) public {
        vm.startPrank(ALICE);
        exchange.setAllowedSwapper(id, BOB);
        assertEq(exchange.getAllowedSwapper(id), BOB);
        vm.startPrank(CAROL);
        expectRefusal(OfferRules.NotAllowedSwapper.selector, CAROL);
        buy(withOrder, 3e6);
        vm.startPrank(BOB);
        buy(withOrder, 3e6);
    }

    function test_ACheapTokensExchangeBuysNoOtherToken() public {
        FreParams memory cheap = upTo(3e6);
        offer(money, 50e18);
        vm.expectRevert(abi.encodeWithSelector(IFixedRateExchange.NoExchange.selector, cheap.exchangeId));
        token.buyFromFreAndOrder(orderFor(BOB), cheap);

        cheap.exchangeContract = CAROL;
        vm.expectRevert(abi.encodeWithSelector(IDatatokenOffers.UnknownOfferContract.selector, CAROL, exchange));
        token.buyFromFreAndOrder(orderFor(BOB), cheap);
    }

    function test_OceansBundledCallSellsToAnyoneIfItNamesTheOwnerAsTheBuyer() public {
        FixedData memory data = fixedData(address(money));
        data.addresses[3] = ALICE;
        (, address made, bytes32 madeId) =
            factory.createNftWithErc20WithFixedRate(nftData(ALICE), tokenData(ALICE), data);
        assertEq(madeId, exchange.generateExchangeId(address(money), made));
        exchange.buyDT(madeId, 1e18, 3e6, CAROL, 1e17);
        assertEq(IDatatoken(made).balanceOf(BOB), 1e18);
        // Neither its claim of 18 decimals nor the market's fee counts.
        assertEq(money.balanceOf(BOB), 100e18 - 3e6);
        (uint256 marketFee,, uint256 communityFee,,) = exchange.getFeesInfo(madeId);
        assertEq(marketFee + communityFee, 0);
    }

    function test_AnOfferThatCannotBeKeptIsRefused() public {
        address fine = address(new Money(18));
        FixedData[10] memory bad;
        for (uint256 i; i < bad.length; ++i) {
            bad[i] = fixedData(fine);
        }
        bad[0].uints = new uint256[](4);
        bad[1].addresses = new address[](3);
        bad[2].uints[3] = 1e15;
        bad[3].uints[4] = 0;
        bad[4].uints[2] = 1e10 - 1;
        bad[5].uints[2] = 2 ** 96;
        bad[6].addresses[0] = address(money);
        bad[7].addresses[0] = CAROL;
        bad[8].addresses[0] = address(token);
        bad[9].addresses[0] = address(new Money(37));
        bytes memory outOfRange = abi.encodeWithSelector(IFixedRateExchange.RateOutOfRange.selector, 1e10, 2 ** 96 - 1);
        bytes4 unfit = IFixedRateExchange.UnfitBaseToken.selector;
        bytes[10] memory errors = [
            abi.encodePacked(IDatatokenOffers.MalformedOffer.selector),
            abi.encodePacked(IDatatokenOffers.MalformedOffer.selector),
            abi.encodePacked(IDatatokenOffers.OfferTakesNoFee.selector),
            abi.encodePacked(IDatatokenOffers.OfferMustMint.selector),
            outOfRange,
            outOfRange,
            abi.encodeWithSelector(IFixedRateExchange.ExchangeExists.selector, id),
            abi.encodeWithSelector(unfit, CAROL),
            abi.encodeWithSelector(unfit, token),
            abi.encodeWithSelector(unfit, bad[9].addresses[0])
        ];
        FixedData memory good = fixedData(fine);
        expectRefusal(IDatatoken.NotDatatokenDeployer.selector, BOB);
        token.createFixedRate(address(exchange), good.addresses, good.uints);

        vm.startPrank(ALICE);
        for (uint256 i; i < bad.length; ++i) {
            vm.expectRevert(errors[i]);
            token.createFixedRate(address(exchange), bad[i].addresses, bad[i].uints);
        }
        exchange.setRate(id, 1e10);
        exchange.setRate(id, 2 ** 96 - 1);
        assertEq(exchange.getRate(id), 2 ** 96 - 1);
    }

    function test_PublishingRefusesARateWithNoTokenAndADatatokenThatItDoesNotMake() public {
        OfferSpec[] memory list = offers(address(0), 1e18);
        vm.expectRevert(IAssetFactory.RateWithoutToken.selector);
        factory.publishWithOffers("x", nftData(BOB), specs(1), list, document("v1"));
        list[0].datatoken = 1;
        vm.expectRevert(abi.encodeWithSelector(IAssetFactory.NoSuchDatatoken.selector, 1));
        factory.publishWithOffers("x", nftData(BOB), specs(1), list, document("v1"));
    }

    function test_AnUnknownExchangeHasNoTerms() public {
        assertEq(exchange.getExchange(bytes32(uint256(1))).datatoken, address(0));
        vm.expectRevert(abi.encodeWithSelector(IFixedRateExchange.NoExchange.selector, uint256(1)));
        exchange.setRate(bytes32(uint256(1)), 1e18);
    }

    function fixedData(address baseToken) private view returns (FixedData memory data) {
        data.fixedPriceAddress = address(exchange);
        data.addresses = new address[](4);
        data.addresses[0] = baseToken;
        data.addresses[1] = ALICE;
        data.uints = new uint256[](5);
        data.uints[0] = 18;
        data.uints[2] = 3e18;
        data.uints[4] = 1;
    }
}
