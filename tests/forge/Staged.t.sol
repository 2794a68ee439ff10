// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {AssetFactory} from "../../contracts/AssetFactory.sol";
import {DataNft} from "../../contracts/DataNft.sol";
import {Datatoken} from "../../contracts/Datatoken.sol";
import {IDataNft} from "../../contracts/interfaces/IDataNft.sol";
import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {StagedAssetFactory} from "../../contracts/StagedAssetFactory.sol";
import {AssetTest} from "./AssetTest.sol";

contract StagedTest is AssetTest {
    StagedAssetFactory internal staged;
    bytes[2] internal templates;

    function setUp() public override {
        templates = [type(DataNft).creationCode, type(Datatoken).creationCode];
        staged = new StagedAssetFactory(keccak256(templates[0]), keccak256(templates[1]));
        factory = AssetFactory(address(staged));
    }

    function testFuzz_NothingIsCreatedUntilBothTemplatesAreThere(bool tokenFirst) public {
        for (uint256 step; step < 2; ++step) {
            vm.expectRevert(StagedAssetFactory.TemplatesMissing.selector);
            factory.publish("first", nftData(ALICE), specs(1), document("v1"));
            vm.expectRevert(StagedAssetFactory.TemplatesMissing.selector);
            factory.createNftWithErc20(nftData(ALICE), tokenData(ALICE));
            staged.deployTemplate(templates[tokenFirst ? 1 - step : step]);
        }
        nft = IDataNft(factory.publish("first", nftData(ALICE), specs(1), document("v1")));
        assertEq(nft.ownerOf(1), ALICE);
        assertEq(IDatatoken(nft.getTokensList()[0]).symbol(), "DT-1");
    }

    function test_AStrangerWhoDeploysATemplateGainsNothingAndHindersNobody() public {
        vm.prank(BOB);
        staged.deployTemplate(templates[0]);
        staged.deployTemplate(templates[0]);

        IDataNft template = IDataNft(factory.getNFTTemplate(1).templateAddress);
        expectRefusal(IDataNft.NotFactory.selector, BOB);
        vm.prank(BOB);
        template.reserveDatatoken();
    }

    function testFuzz_NoOtherCodeIsDeployed(bytes1 suffix) public {
        vm.expectRevert(StagedAssetFactory.NotATemplate.selector);
        staged.deployTemplate(bytes.concat(templates[0], suffix));
    }
}
