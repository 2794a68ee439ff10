// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {PRBTest} from "@prb/test/PRBTest.sol";
import {IDidRegistry} from "../../../contracts/interfaces/IDidRegistry.sol";
import {Artifacts} from "../Artifacts.sol";
import {Handler} from "./Handler.sol";

contract RegistryHandler is Handler {
    IDidRegistry public immutable REGISTRY = IDidRegistry(Artifacts.deploy("DidRegistry"));

    mapping(bytes32 => address) public owners;
    mapping(bytes32 => uint256) public updatedAt;
    mapping(bytes32 => mapping(address => bool)) public delegates;

    function register(uint8 by, uint8 which) external {
        (bytes32 did, address actor) = (bytes32(uint256(which % 3)), actors[by % 4]);
        VM.roll(block.number + by % 3);
        bool allowed = owners[did] == address(0) || owners[did] == actor || delegates[did][actor];
        if (!attempt(by, address(REGISTRY), abi.encodeCall(REGISTRY.registerAttribute, (did, 0, "")), allowed)) return;
        if (owners[did] == address(0)) owners[did] = actor;
        updatedAt[did] = block.number;
    }

    function setDelegate(uint8 by, uint8 which, uint8 who, bool on) external {
        (bytes32 did, address delegate) = (bytes32(uint256(which % 3)), actors[who % 4]);
        bytes memory data = abi.encodeCall(REGISTRY.setDelegate, (did, delegate, on));
        if (attempt(by, address(REGISTRY), data, owners[did] == actors[by % 4])) delegates[did][delegate] = on;
    }

    function transfer(uint8 by, uint8 which, uint8 who) external {
        bytes32 did = bytes32(uint256(which % 3));
        bytes memory data = abi.encodeCall(REGISTRY.transferDIDOwnership, (did, actors[who % 4]));
        if (!attempt(by, address(REGISTRY), data, owners[did] == actors[by % 4])) return;
        owners[did] = actors[who % 4];
        for (uint256 i; i < 4; ++i) {
            delete delegates[did][actors[i]];
        }
    }
}

contract RegistryInvariants is PRBTest {
    RegistryHandler private handler;

    function setUp() public {
        handler = new RegistryHandler();
    }

    function targetContracts() public view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(handler);
    }

    function invariant_EveryDidIsAsTheModelHasIt() public {
        IDidRegistry registry = handler.REGISTRY();
        for (uint256 which; which < 3; ++which) {
            bytes32 did = bytes32(which);
            assertEq(registry.getDIDOwner(did), handler.owners(did));
            assertEq(registry.getBlockNumberUpdated(did), handler.updatedAt(did));
            for (uint256 i; i < 4; ++i) {
                assertEq(registry.isDelegate(did, handler.actors(i)), handler.delegates(did, handler.actors(i)));
            }
        }
    }
}
