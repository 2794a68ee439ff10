// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC721Errors} from "@openzeppelin/contracts/interfaces/draft-IERC6093.sol";
import {IDataNft} from "../../contracts/interfaces/IDataNft.sol";
import {INftRoles} from "../../contracts/interfaces/INftRoles.sol";
import {AssetTest} from "./AssetTest.sol";

contract RolesTest is AssetTest {
    function test_TheOwnerHoldsEveryRoleAndCannotLoseOne() public {
        assertRoles(ALICE, true, true, true);
        vm.startPrank(ALICE);
        vm.expectRevert(INftRoles.OwnerKeepsEveryRole.selector);
        nft.removeManager(ALICE);
        vm.expectRevert(INftRoles.OwnerKeepsEveryRole.selector);
        nft.removeFromMetadataList(ALICE);
        vm.expectRevert(INftRoles.OwnerKeepsEveryRole.selector);
        nft.removeFromCreateERC20List(ALICE);
    }

    function test_AManagerAppointsDelegatesWhoThenAct() public {
        appoint();
        assertRoles(BOB, true, false, false);
        assertRoles(CAROL, false, true, true);

        vm.startPrank(CAROL);
        write(nft, document("v2"));
        createToken(tokenData(CAROL));
        assertEq(uint256(nft.logIndex().versions), 2);
        assertEq(nft.getTokensList().length, 2);
    }

    function test_EachRoleIsRemovedAlone() public {
        appoint();
        vm.prank(BOB);
        nft.removeFromMetadataList(CAROL);
        assertRoles(CAROL, false, true, false);
        vm.prank(ALICE);
        nft.removeManager(BOB);
        assertRoles(BOB, false, false, false);
        assertRoles(CAROL, false, true, false);
    }

    function test_ADelegateResigns() public {
        appoint();
        vm.startPrank(CAROL);
        nft.removeFromCreateERC20List(CAROL);
        nft.removeFromMetadataList(CAROL);
        assertRoles(CAROL, false, false, false);
    }

    function test_AManagerIsNoOwner() public {
        appoint();
        vm.startPrank(BOB);
        expectRefusal(INftRoles.NotOwner.selector, BOB);
        nft.addManager(CAROL);
        expectRefusal(INftRoles.NotOwner.selector, BOB);
        nft.removeManager(BOB);
        expectRefusal(INftRoles.NotOwner.selector, BOB);
        nft.cleanPermissions();
    }

    function test_ADelegateIsNoManager() public {
        appoint();
        vm.startPrank(CAROL);
        expectRefusal(INftRoles.NotManager.selector, CAROL);
        nft.addToMetadataList(BOB);
        expectRefusal(INftRoles.NotManager.selector, CAROL);
        nft.addToCreateERC20List(BOB);
        expectRefusal(INftRoles.NotManager.selector, CAROL);
        nft.removeFromMetadataList(BOB);
        expectRefusal(INftRoles.NotManager.selector, CAROL);
        nft.removeFromCreateERC20List(BOB);
    }

    function test_TheZeroAddressGetsNoRole() public {
        vm.expectRevert(INftRoles.RoleForZeroAddress.selector);
        vm.prank(ALICE);
        nft.addManager(address(0));
    }

    function test_CleaningLeavesOnlyTheOwner() public {
        appoint();
        vm.prank(ALICE);
        nft.cleanPermissions();
        assertRoles(ALICE, true, true, true);
        assertRoles(BOB, false, false, false);
        assertRoles(CAROL, false, false, false);
    }

    function test_ATransferClearsRolesForGoodAndKeepsTheDocument() public {
        address buyer = address(0xB44);
        appoint();
        vm.startPrank(ALICE);
        token.setPaymentCollector(ALICE);
        nft.setMetaDataState(4);

        vm.expectEmit(address(nft));
        emit INftRoles.CleanedPermissions(ALICE, 1_700_000_000, 100);
        nft.safeTransferFrom(ALICE, buyer, 1);

        assertRoles(buyer, true, true, true);
        assertRoles(ALICE, false, false, false);
        assertFalse(token.isMinter(ALICE) || token.isMinter(buyer));
        assertEq(token.getPaymentCollector(), buyer);
        assertEq(uint256(nft.metaDataState()), 4);

        vm.startPrank(buyer);
        nft.transferFrom(buyer, ALICE, 1);
        assertRoles(BOB, false, false, false);
        assertRoles(CAROL, false, false, false);
    }

    function test_AManagerCannotTransfer() public {
        appoint();
        vm.expectRevert(abi.encodeWithSelector(IERC721Errors.ERC721InsufficientApproval.selector, BOB, 1));
        vm.prank(BOB);
        nft.transferFrom(ALICE, BOB, 1);
    }

    function test_ABoundNftStays() public {
        IDataNft bound = IDataNft(factory.deployERC721Contract("N", "S", 1, address(0), address(0), "", false, ALICE));
        vm.expectRevert(IDataNft.NotTransferable.selector);
        vm.prank(ALICE);
        bound.transferFrom(ALICE, BOB, 1);
    }

    function appoint() private {
        vm.prank(ALICE);
        nft.addManager(BOB);
        vm.prank(BOB);
        nft.addToMetadataList(CAROL);
        vm.prank(BOB);
        nft.addToCreateERC20List(CAROL);
    }

    function assertRoles(address account, bool manager, bool datatokens, bool metadata) private {
        assertEq(abi.encode(nft.getPermissions(account)), abi.encode(manager, datatokens, metadata, false));
    }
}
