// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {ErcCreateData} from "../../contracts/interfaces/Types.sol";
import {AssetTest} from "./AssetTest.sol";

contract MintingTest is AssetTest {
    function testFuzz_TheCapIsReachedAndNeverPassed(uint256 cap, uint256 first) public {
        vm.assume(cap != 0);
        first %= cap;
        ErcCreateData memory data = tokenData(ALICE);
        data.uints[0] = cap;
        vm.startPrank(ALICE);
        IDatatoken capped = createToken(data);

        capped.mint(BOB, first);
        capped.mint(CAROL, cap - first);
        assertEq(capped.totalSupply(), cap);

        vm.expectRevert(abi.encodeWithSelector(IDatatoken.CapExceeded.selector, cap));
        capped.mint(BOB, 1);
    }

    function test_OnlyACurrentMinterMints() public {
        vm.prank(ALICE);
        token.addMinter(BOB);
        assertEq(abi.encode(token.getPermissions(BOB)), abi.encode(true, false));
        vm.prank(BOB);
        token.mint(CAROL, 5);
        assertEq(token.balanceOf(CAROL), 5);

        vm.prank(ALICE);
        token.removeMinter(BOB);
        expectRefusal(IDatatoken.NotMinter.selector, BOB);
        vm.prank(BOB);
        token.mint(CAROL, 5);
    }

    function test_TheFirstOwnerMintsOnlyIfSheWasNamedAndUntilTheRolesAreCleared() public {
        vm.startPrank(ALICE);
        assertFalse(createToken(tokenData(BOB)).isMinter(ALICE));
        assertFalse(createToken(tokenData(address(0))).isMinter(ALICE));
        assertTrue(token.isMinter(ALICE));
        nft.cleanPermissions();
        assertFalse(token.isMinter(ALICE));
        assertTrue(createToken(tokenData(ALICE)).isMinter(ALICE));
    }

    function test_AMinterIsNoAdministrator() public {
        vm.prank(ALICE);
        token.addMinter(BOB);

        vm.startPrank(BOB);
        expectRefusal(IDatatoken.NotDatatokenDeployer.selector, BOB);
        token.addMinter(CAROL);
        expectRefusal(IDatatoken.NotDatatokenDeployer.selector, BOB);
        token.removeMinter(ALICE);
        expectRefusal(IDatatoken.NotDatatokenDeployer.selector, BOB);
        token.setPaymentCollector(BOB);
    }
}
