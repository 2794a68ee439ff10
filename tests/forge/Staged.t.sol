// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IAssetFactory} from "../../contracts/interfaces/IAssetFactory.sol";
import {IDataNft} from "../../contracts/interfaces/IDataNft.sol";
import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {Artifacts} from "./Artifacts.sol";
import {AssetTest} from "./AssetTest.sol";

interface StagedAssetFactory {
    error NotATemplate();
    error TemplatesMissing();

    function deployTemplate(bytes calldata creationCode) external;
}

interface OfferContracts {
    // forge-lint: disable-next-line(mixed-case-function)
    function DISPENSER() external view returns (address);
    // forge-lint: disable-next-line(mixed-case-function)
    function EXCHANGE() external view returns (address);
}

contract StagedTest is AssetTest {
    StagedAssetFactory internal staged;
    bytes[2] internal templates;

    function setUp() public override {
        templates = [Artifacts.code("DataNft"), Artifacts.code("Datatoken")];
        bytes memory hashes = abi.encode(keccak256(templates[0]), keccak256(templates[1]));
        staged = StagedAssetFactory(Artifacts.deploy("StagedAssetFactory", hashes));
        factory = IAssetFactory(address(staged));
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

    function test_TheDatatokenTakesTheOfferContractsThatWereDeployedAhead() public {
        bytes memory code = Artifacts.code("OfferContracts");
        staged.deployTemplate(code);
        staged.deployTemplate(templates[1]);
        bytes32 hash = keccak256(abi.encodePacked(hex"ff", staged, bytes32(0), keccak256(code)));
        OfferContracts ahead = OfferContracts(address(uint160(uint256(hash))));
        assertEq(factory.dispenser(), ahead.DISPENSER());
        assertEq(factory.exchange(), ahead.EXCHANGE());
    }

    function testFuzz_NoOtherCodeIsDeployed(bytes1 suffix) public {
        vm.expectRevert(StagedAssetFactory.NotATemplate.selector);
        staged.deployTemplate(bytes.concat(templates[0], suffix));
    }
}
