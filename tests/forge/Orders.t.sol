// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC20Errors} from "@openzeppelin/contracts/interfaces/draft-IERC6093.sol";
import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {ErcCreateData, MarketFee, MetadataProof, ProviderFeeQuote} from "../../contracts/interfaces/Types.sol";
import {AssetTest} from "./AssetTest.sol";

contract OrdersTest is AssetTest {
    uint256 private constant PROVIDER_KEY = 7;

    IDatatoken private money;
    ProviderFeeQuote private noQuote;
    MarketFee private noFee;

    function setUp() public override {
        super.setUp();
        vm.startPrank(ALICE);
        money = createToken(tokenData(ALICE));
        money.mint(BOB, 1000);
        token.mint(BOB, 3e18);
        vm.startPrank(BOB);
        money.approve(address(token), 1000);
    }

    function test_AnOrderPaysOneTokenToTheOwner() public {
        vm.expectEmit(address(token));
        emit IDatatoken.OrderStarted(CAROL, BOB, 1e18, 2, 1_700_000_000, address(0), 100);
        token.startOrder(CAROL, 2, noQuote, noFee);

        assertEq(token.balanceOf(BOB), 2e18);
        assertEq(token.balanceOf(ALICE), 1e18);
    }

    function test_EveryFeeReachesItsRecipient() public {
        (address collector, address publishMarket, address consumeMarket) =
            (address(0xC1), address(0xC2), address(0xC3));
        ErcCreateData memory data = tokenData(BOB);
        (data.addresses[1], data.addresses[2], data.addresses[3]) = (collector, publishMarket, address(money));
        data.uints[1] = 20;
        vm.startPrank(ALICE);
        IDatatoken priced = createToken(data);
        vm.startPrank(BOB);
        priced.mint(BOB, 1e18);
        money.approve(address(priced), 1000);

        priced.startOrder(BOB, 0, quote(1), MarketFee({recipient: consumeMarket, token: address(money), amount: 300}));

        assertEq(priced.balanceOf(collector), 1e18);
        assertEq(money.balanceOf(vm.addr(PROVIDER_KEY)), 1);
        assertEq(money.balanceOf(publishMarket), 20);
        assertEq(money.balanceOf(consumeMarket), 300);
        (address recipient, address feeToken, uint256 amount) = priced.getPublishingMarketFee();
        assertEq(abi.encode(recipient, feeToken, amount), abi.encode(publishMarket, money, 20));
    }

    function test_ReuseCostsTheProviderFeeAndNoToken() public {
        ProviderFeeQuote memory fee = quote(9);
        vm.expectEmit(address(token));
        emit IDatatoken.OrderReused("order", BOB, 1_700_000_000, 100);
        vm.expectEmit(address(token));
        emit IDatatoken.ProviderFee(fee.providerFeeAddress, address(money), 9, "data", fee.v, fee.r, fee.s, 5);
        token.reuseOrder("order", fee);

        assertEq(token.balanceOf(BOB), 3e18);
        assertEq(money.balanceOf(BOB), 991);
    }

    function test_AChangedQuoteIsRefused() public {
        ProviderFeeQuote[5] memory forged = [quote(9), quote(9), quote(9), quote(9), quote(9)];
        forged[0].providerFeeAddress = CAROL;
        forged[1].providerFeeToken = address(0);
        forged[2].providerFeeAmount = 0;
        forged[3].validUntil = 6;
        forged[4].providerData = "other";
        for (uint256 i; i < forged.length; ++i) {
            vm.expectRevert(IDatatoken.InvalidProviderFee.selector);
            token.startOrder(BOB, 0, forged[i], noFee);
            vm.expectRevert(IDatatoken.InvalidProviderFee.selector);
            token.reuseOrder("order", forged[i]);
        }
    }

    function test_OnlyActiveAndUnlistedAssetsTakeOrders() public {
        for (uint8 state; state < 6; ++state) {
            vm.startPrank(ALICE);
            nft.setMetaDataState(state);
            vm.startPrank(BOB);
            if (state != 0 && state != 5) {
                vm.expectRevert(abi.encodeWithSelector(IDatatoken.NotOrderable.selector, state));
            }
            token.startOrder(BOB, 0, noQuote, noFee);
        }
        assertEq(token.balanceOf(BOB), 1e18);
    }

    function test_AnOrderNeedsAWholeTokenAndTheFee() public {
        ProviderFeeQuote memory dear = quote(1001);
        vm.expectRevert(abi.encodeWithSelector(IERC20Errors.ERC20InsufficientAllowance.selector, token, 1000, 1001));
        token.startOrder(BOB, 0, dear, noFee);

        vm.startPrank(CAROL);
        vm.expectRevert(abi.encodeWithSelector(IERC20Errors.ERC20InsufficientBalance.selector, CAROL, 0, 1e18));
        token.startOrder(CAROL, 0, noQuote, noFee);
    }

    function quote(uint256 amount) private view returns (ProviderFeeQuote memory fee) {
        MetadataProof memory proof =
            signed(PROVIDER_KEY, keccak256(abi.encodePacked("data", vm.addr(PROVIDER_KEY), money, amount, uint256(5))));
        (fee.providerFeeAddress, fee.providerFeeToken, fee.providerFeeAmount) =
        (proof.validatorAddress, address(money), amount);
        (fee.v, fee.r, fee.s, fee.validUntil, fee.providerData) = (proof.v, proof.r, proof.s, 5, "data");
    }
}
