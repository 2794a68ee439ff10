// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {PRBTest} from "@prb/test/PRBTest.sol";
import {IDidRegistry} from "../../contracts/interfaces/IDidRegistry.sol";
import {Artifacts} from "./Artifacts.sol";

contract RegistryTest is PRBTest {
    address private constant ALICE = address(0xA11CE);
    address private constant BOB = address(0xB0B);
    address private constant CAROL = address(0xCA201);
    bytes32 private constant DID = "did";

    IDidRegistry private registry = IDidRegistry(Artifacts.deploy("DidRegistry"));

    function setUp() public {
        vm.roll(100);
        vm.prank(ALICE);
        registry.registerAttribute(DID, "first", "https://example.com/ddo");
        vm.roll(200);
    }

    function test_TheEventIsTheSpecifications() public {
        assertEq(
            IDidRegistry.DIDAttributeRegistered.selector,
            bytes32(0xf106808c24744b31d6ef0fd5f06969228668945e12d218228e6c57af1f9659d1)
        );
    }

    function testFuzz_TheFirstRegistrantOwnsADid(address registrant, bytes32 did, bytes32 checksum, string memory value)
        public
    {
        vm.assume(registrant != address(0) && did != DID);
        assertEq(registry.getBlockNumberUpdated(did), 0);

        vm.expectEmit(address(registry));
        emit IDidRegistry.DIDAttributeRegistered(did, registrant, checksum, value, 200);
        vm.prank(registrant);
        registry.registerAttribute(did, checksum, value);

        assertEq(registry.getDIDOwner(did), registrant);
        assertEq(registry.getBlockNumberUpdated(did), 200);
    }

    function testFuzz_AStrangerChangesNothing(address stranger) public {
        vm.assume(stranger != ALICE);
        vm.startPrank(stranger);
        vm.expectRevert(abi.encodeWithSelector(IDidRegistry.NotOwnerOrDelegate.selector, stranger));
        registry.registerAttribute(DID, "forged", "");
        expectOwnerOnly(stranger);
    }

    function test_ADelegateUpdatesInTheOwnersNameAndNoMore() public {
        vm.prank(ALICE);
        registry.setDelegate(DID, BOB, true);

        vm.startPrank(BOB);
        vm.expectEmit(address(registry));
        emit IDidRegistry.DIDAttributeRegistered(DID, ALICE, "second", "there", 200);
        vm.expectEmit(address(registry));
        emit IDidRegistry.DIDWritten(DID, BOB, block.timestamp, 100);
        registry.registerAttribute(DID, "second", "there");
        assertEq(abi.encode(registry.getDIDRecord(DID)), abi.encode(ALICE, 200, 2, 0));
        expectOwnerOnly(BOB);
    }

    function test_ATransferClearsDelegatesForGood() public {
        vm.startPrank(ALICE);
        registry.setDelegate(DID, BOB, true);
        registry.transferDIDOwnership(DID, CAROL);
        vm.expectRevert(abi.encodeWithSelector(IDidRegistry.NotOwnerOrDelegate.selector, ALICE));
        registry.registerAttribute(DID, "late", "");

        vm.startPrank(CAROL);
        registry.transferDIDOwnership(DID, ALICE);
        assertFalse(registry.isDelegate(DID, BOB));
        assertEq(registry.getBlockNumberUpdated(DID), 100);
    }

    function test_TheZeroAddressGetsNothing() public {
        vm.startPrank(ALICE);
        vm.expectRevert(IDidRegistry.ZeroAccount.selector);
        registry.transferDIDOwnership(DID, address(0));
        vm.expectRevert(IDidRegistry.ZeroAccount.selector);
        registry.setDelegate(DID, address(0), true);
    }

    function test_AValueHasAtMost2048Bytes() public {
        registry.registerAttribute("other", 0, string(new bytes(2048)));
        vm.expectRevert(abi.encodeWithSelector(IDidRegistry.ValueTooLong.selector, 2048));
        registry.registerAttribute("other", 0, string(new bytes(2049)));
    }

    function expectOwnerOnly(address caller) private {
        vm.expectRevert(abi.encodeWithSelector(IDidRegistry.NotDidOwner.selector, caller));
        registry.setDelegate(DID, caller, true);
        vm.expectRevert(abi.encodeWithSelector(IDidRegistry.NotDidOwner.selector, caller));
        registry.transferDIDOwnership(DID, caller);
    }
}
