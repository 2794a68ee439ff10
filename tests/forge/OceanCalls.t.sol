// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Clones} from "@openzeppelin/contracts/proxy/Clones.sol";
import {IAssetFactory} from "../../contracts/interfaces/IAssetFactory.sol";
import {IDataNft} from "../../contracts/interfaces/IDataNft.sol";
import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {INftRoles} from "../../contracts/interfaces/INftRoles.sol";
import {ErcCreateData} from "../../contracts/interfaces/Types.sol";
import {AssetTest} from "./AssetTest.sol";

contract OceanCallsTest is AssetTest {
    function test_DeployErc721ContractMakesAnEmptyNftWithItsDelegates() public {
        IDataNft empty = IDataNft(factory.deployERC721Contract("N", "S", 1, BOB, CAROL, "uri", true, ALICE));

        (string memory url, string memory decryptor, uint8 state, bool hasMetadata) = empty.getMetaData();
        assertEq(string.concat(url, decryptor), "");
        assertEq(uint256(state), 0);
        assertFalse(hasMetadata);
        assertEq(empty.ownerOf(1), ALICE);
        assertTrue(empty.isERC20Deployer(BOB));
        assertFalse(empty.getPermissions(BOB).updateMetadata);
        assertTrue(empty.getPermissions(CAROL).updateMetadata);
    }

    function test_TheSameCallTwiceMakesTwoAssets() public {
        (address first, address firstToken) = factory.createNftWithErc20(nftData(BOB), tokenData(CAROL));
        (address second,) = factory.createNftWithErc20(nftData(BOB), tokenData(CAROL));

        assertNotEq(first, second);
        assertTrue(IDataNft(first).isDeployed(firstToken));
        assertFalse(IDataNft(second).isDeployed(firstToken));
        assertTrue(IDatatoken(firstToken).isMinter(CAROL));
        assertFalse(IDataNft(first).isERC20Deployer(address(this)));
    }

    function test_CreateErc20LogsTheTokenWithItsNftAsCreator() public {
        address expected = factory.predictDatatoken(address(nft), 1);
        address template = factory.getTokenTemplate(1).templateAddress;
        vm.expectEmit(address(factory));
        emit IAssetFactory.TokenCreated(expected, template, "Second", "DT-2", CAP, address(nft));
        vm.prank(ALICE);
        assertEq(address(createToken(tokenData(BOB))), expected);
    }

    function test_CreateErc20NeedsTheRole() public {
        expectRefusal(INftRoles.NotDatatokenDeployer.selector, BOB);
        vm.prank(BOB);
        createToken(tokenData(BOB));
    }

    function test_OnlyOurNftsCallCreateToken() public {
        expectRefusal(IAssetFactory.NotDataNft.selector, ALICE);
        vm.prank(ALICE);
        factory.createToken(tokenData(ALICE));
    }

    function test_MalformedDatatokensAreRefused() public {
        ErcCreateData[5] memory bad = [tokenData(BOB), tokenData(BOB), tokenData(BOB), tokenData(BOB), tokenData(BOB)];
        bad[0].strings = new string[](1);
        bad[1].addresses = new address[](3);
        bad[2].uints = new uint256[](1);
        bad[3].templateIndex = 0;
        bad[4].uints[0] = 0;

        vm.startPrank(ALICE);
        for (uint256 i; i < 3; ++i) {
            vm.expectRevert(IAssetFactory.MalformedDatatoken.selector);
            createToken(bad[i]);
        }
        vm.expectRevert(abi.encodeWithSelector(IAssetFactory.UnknownTemplate.selector, 0));
        createToken(bad[3]);
        vm.expectRevert(IDatatoken.ZeroCap.selector);
        createToken(bad[4]);
    }

    function test_TheListsKnowOurContractsAndNoLookAlike() public {
        address fakeNft = Clones.clone(factory.getNFTTemplate(1).templateAddress);
        address template = factory.getTokenTemplate(1).templateAddress;
        address fakeToken = Clones.cloneWithImmutableArgs(template, abi.encodePacked(nft));

        assertEq(factory.erc721List(address(nft)), address(nft));
        assertEq(factory.erc721List(fakeNft), address(0));
        assertTrue(factory.erc20List(address(token)));
        assertFalse(factory.erc20List(fakeToken));
        assertFalse(factory.erc20List(ALICE));
        assertFalse(nft.isDeployed(factory.predictDatatoken(address(nft), 1)));
    }

    function test_ThereIsOneActiveTemplateOfEachKind() public {
        assertEq(factory.getCurrentNFTTemplateCount(), 1);
        assertEq(factory.getCurrentTemplateCount(), 1);
        assertTrue(factory.getNFTTemplate(1).isActive && factory.getTokenTemplate(1).isActive);
        assertFalse(factory.getNFTTemplate(0).isActive || factory.getTokenTemplate(2).isActive);
        assertEq(uint256(IDataNft(factory.getNFTTemplate(1).templateAddress).getId()), 1);
        assertEq(uint256(IDatatoken(factory.getTokenTemplate(1).templateAddress).getId()), 1);
        assertEq(token.getDispensers().length + token.getFixedRates().length, 0);
    }
}
