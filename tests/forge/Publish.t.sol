// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC721Errors} from "@openzeppelin/contracts/interfaces/draft-IERC6093.sol";
import {IAssetFactory} from "../../contracts/interfaces/IAssetFactory.sol";
import {IDataNft} from "../../contracts/interfaces/IDataNft.sol";
import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {MarketFee, MetadataWrite, NftCreateData} from "../../contracts/interfaces/Types.sol";
import {Label} from "../../contracts/libraries/Label.sol";
import {Artifacts} from "./Artifacts.sol";
import {AssetTest} from "./AssetTest.sol";

contract PublishTest is AssetTest {
    function test_OneCallLeavesACompleteAsset() public {
        IAssetFactory.AssetView memory asset = factory.describe(factory.didOf(address(nft)));
        assertEq(asset.nft, address(nft));
        assertEq(asset.owner, ALICE);
        assertEq(asset.name, "Data NFT");
        assertEq(asset.symbol, "DN-1");
        assertEq(asset.tokenURI, "https://example.com/nft");
        assertEq(uint256(asset.logIndex.createdAt), 1_700_000_000);
        assertEq(uint256(asset.logIndex.versions), 1);
        assertEq(uint256(asset.logIndex.metadataBlock), 100);
        assertEq(asset.datatokens.length, 1);
        assertEq(asset.datatokens[0].token, address(token));
        assertEq(asset.datatokens[0].name, "Datatoken");
        assertEq(asset.datatokens[0].symbol, "DT-1");
        assertTrue(token.isMinter(ALICE));
        assertEq(token.getERC721Address(), address(nft));
    }

    function test_TheFirstDocumentNamesThePublisherNotTheFactory() public {
        vm.expectEmit(factory.predictNft(BOB, "x"));
        emit IDataNft.MetadataCreated(BOB, 0, PROVIDER, hex"02", "doc", keccak256("doc"), 1_700_000_000, 100);
        vm.prank(BOB);
        factory.publish("x", nftData(CAROL), specs(0), document("doc"));
    }

    function test_AnAssetWithoutItsDocumentHasThePublishedOnesAddresses() public {
        address expected = factory.predictNft(BOB, "x");
        vm.startPrank(BOB);
        IDataNft created = IDataNft(factory.createAsset("x", nftData(BOB), specs(2)));
        assertEq(address(created), expected);
        assertEq(created.getTokensList()[1], factory.predictDatatoken(expected, 1));
        assertEq(factory.version(), 3);

        expectRefusal(IAssetFactory.AlreadyPublished.selector, expected);
        factory.publish("x", nftData(BOB), specs(2), document("doc"));
        vm.expectEmit(expected);
        emit IDataNft.MetadataCreated(BOB, 0, PROVIDER, hex"02", "doc", keccak256("doc"), 1_700_000_000, 100);
        write(created, document("doc"));
    }

    function test_TheDidIsOceans() public {
        address known = 0x5FC8d32690cc91D4c39d9d3abcBD16989F875707;
        vm.chainId(1);
        assertEq(
            IAssetFactory(Artifacts.deploy("AssetFactory")).didOf(known),
            bytes32(0x68022d0019bf610f983410f195e1a2776b56097cde7fc7966493f3cd8d6e4afc)
        );
        vm.chainId(8996);
        assertEq(
            IAssetFactory(Artifacts.deploy("AssetFactory")).didOf(known),
            bytes32(0x771057140f278f03ba052c8a5f483cc7e12f89b904c2254ba8d0acb90c1db6a5)
        );
    }

    function test_AnUnknownDidIsAllZeros() public {
        assertEq(factory.describe("unknown").nft, address(0));
        assertEq(factory.nftOf("unknown"), address(0));
    }

    function testFuzz_AddressesAreKnownBeforehand(address publisher, bytes32 salt, uint8 count) public {
        vm.assume(publisher != ALICE);
        count %= 4;
        address expected = factory.predictNft(publisher, salt);
        address[] memory tokens = new address[](count);
        for (uint256 i; i < count; ++i) {
            tokens[i] = factory.predictDatatoken(expected, i);
        }

        vm.prank(publisher);
        assertEq(factory.publish(salt, nftData(BOB), specs(count), document("doc")), expected);

        assertEq(IDataNft(expected).getTokensList(), tokens);
        assertEq(factory.nftOf(factory.didOf(expected)), expected);
        for (uint256 i; i < count; ++i) {
            assertEq(IDatatoken(tokens[i]).cap(), CAP);
        }
    }

    function testFuzz_NobodyTakesAnothersAddress(address thief, bytes32 salt) public {
        vm.assume(thief != BOB && thief != ALICE);
        address bobs = factory.predictNft(BOB, salt);

        vm.prank(thief);
        assertNotEq(factory.publish(salt, nftData(BOB), specs(1), document("forged")), bobs);
        vm.prank(BOB);
        assertEq(factory.publish(salt, nftData(BOB), specs(1), document("real")), bobs);
    }

    function test_ARetryMakesNoTwin() public {
        expectRefusal(IAssetFactory.AlreadyPublished.selector, address(nft));
        vm.prank(ALICE);
        factory.publish("first", nftData(ALICE), specs(1), document("other"));
    }

    function test_PublishRefusesAnUnknownState() public {
        MetadataWrite memory w = document("doc");
        w.state = 6;
        vm.expectRevert(abi.encodeWithSelector(IDataNft.UnknownState.selector, 6));
        factory.publish("x", nftData(BOB), specs(1), w);
    }

    function test_NobodyInitialisesACloneOrATemplate() public {
        address[2] memory nfts = [address(nft), factory.getNFTTemplate(1).templateAddress];
        address[2] memory tokens = [address(token), factory.getTokenTemplate(1).templateAddress];
        MarketFee memory noFee;
        vm.startPrank(ALICE);
        for (uint256 i; i < 2; ++i) {
            expectRefusal(IDataNft.NotFactory.selector, ALICE);
            IDataNft(nfts[i]).initialize(nftData(ALICE), ALICE, ALICE);
            expectRefusal(IDataNft.NotFactory.selector, ALICE);
            IDataNft(nfts[i]).initializeMetaData(BOB, document("forged"));
            expectRefusal(IDataNft.NotFactory.selector, ALICE);
            IDataNft(nfts[i]).reserveDatatoken();
            expectRefusal(IDatatoken.NotFactory.selector, ALICE);
            IDatatoken(tokens[i]).initialize(specs(1)[0], ALICE, ALICE, noFee);
        }
    }

    function testFuzz_NamesAndSymbolsComeBackWhole(string memory name, string memory symbol) public {
        vm.assume(bytes(symbol).length <= 255);
        IDataNft named = IDataNft(factory.deployERC721Contract(name, symbol, 1, BOB, BOB, "", true, BOB));
        assertEq(named.name(), name);
        assertEq(named.symbol(), symbol);
    }

    function test_ASymbolHasAtMost255Bytes() public {
        factory.deployERC721Contract("", string(new bytes(255)), 1, BOB, BOB, "", true, BOB);
        vm.expectRevert(abi.encodeWithSelector(Label.SymbolTooLong.selector, 255));
        factory.deployERC721Contract("", string(new bytes(256)), 1, BOB, BOB, "", true, BOB);
    }

    function test_AnAssetNeedsAnOwner() public {
        expectRefusal(IERC721Errors.ERC721InvalidReceiver.selector, address(0));
        factory.publish("x", nftData(address(0)), specs(1), document("doc"));
    }

    function test_OnlyTemplateOneExists() public {
        NftCreateData memory data = nftData(BOB);
        data.templateIndex = 2;
        vm.expectRevert(abi.encodeWithSelector(IAssetFactory.UnknownTemplate.selector, 2));
        factory.publish("x", data, specs(1), document("doc"));
    }

    function test_SixtyFourDatatokensAreTheLimit() public {
        assertEq(IDataNft(factory.publish("x", nftData(BOB), specs(64), document("doc"))).getTokensList().length, 64);
        vm.expectRevert(abi.encodeWithSelector(IAssetFactory.TooManyDatatokens.selector, 64));
        factory.publish("y", nftData(BOB), specs(65), document("doc"));
    }

    function test_AUrlIsKeptOnceAndEachNftReportsItsOwn() public {
        assertEq(uint256(factory.keepUrl(PROVIDER)), 1);
        assertEq(uint256(factory.keepUrl("https://other.example.com")), 2);
        assertEq(uint256(factory.keepUrl("")), 0);
        (string memory url,,,) = nft.getMetaData();
        assertEq(url, PROVIDER);
    }

    function test_TheOneTokenCountsForItsHolderAloneAndItsApprovalEndsWithATransfer() public {
        vm.prank(ALICE);
        nft.approve(CAROL, 1);
        vm.prank(CAROL);
        nft.transferFrom(ALICE, BOB, 1);
        assertEq(abi.encode(nft.balanceOf(ALICE), nft.balanceOf(BOB), nft.getApproved(1)), abi.encode(0, 1, 0));

        vm.expectRevert(abi.encodeWithSelector(IERC721Errors.ERC721InvalidOwner.selector, 0));
        nft.balanceOf(address(0));
        vm.expectRevert(abi.encodeWithSelector(IERC721Errors.ERC721NonexistentToken.selector, 2));
        vm.prank(BOB);
        nft.transferFrom(address(0), CAROL, 2);
    }
}
