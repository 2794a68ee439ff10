// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IDidRegistry} from "../../contracts/interfaces/IDidRegistry.sol";
import {MarketFee, MetadataWrite, ProviderFeeQuote} from "../../contracts/interfaces/Types.sol";
import {Artifacts} from "./Artifacts.sol";
import {Money} from "./fixtures/Tokens.sol";
import {OfferTest} from "./OfferTest.sol";

/// @dev One call each, for .gas-snapshot. The other files test what the calls do.
contract GasTest is OfferTest {
    IDidRegistry private registry = IDidRegistry(Artifacts.deploy("DidRegistry"));

    function setUp() public override {
        super.setUp();
        offer(new Money(6), 1e18);
        vm.roll(200);
        vm.startPrank(ALICE);
        token.mint(BOB, 2e18);
    }

    function test_Publish() public {
        factory.publish("x", nftData(ALICE), specs(1), twoKib());
    }

    function test_PublishWithAPrice() public {
        factory.publishWithOffers("x", nftData(ALICE), specs(1), offers(address(money), 1e18), twoKib());
    }

    function test_BuyAndOrder() public {
        vm.startPrank(BOB);
        buy(true, 1e6);
    }

    function test_SetMetaData() public {
        write(nft, twoKib());
    }

    function test_SetMetaDataState() public {
        nft.setMetaDataState(3);
    }

    function test_CreateErc20() public {
        createToken(tokenData(ALICE));
    }

    function test_Transfer() public {
        nft.transferFrom(ALICE, BOB, 1);
    }

    function test_Mint() public {
        token.mint(CAROL, 1e18);
    }

    function test_StartOrder() public {
        ProviderFeeQuote memory noQuote;
        MarketFee memory noFee;
        vm.startPrank(BOB);
        token.startOrder(BOB, 0, noQuote, noFee);
    }

    function test_RegisterAttribute() public {
        registry.registerAttribute("did", "checksum", "https://example.com/ddo");
    }

    function twoKib() private pure returns (MetadataWrite memory) {
        return document(new bytes(2048));
    }
}
