// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Vm} from "@prb/test/Vm.sol";

/// @dev Four actors try everything. A plain model says what must succeed, and any other outcome reverts the run.
abstract contract Handler {
    Vm internal constant VM = Vm(address(uint160(uint256(keccak256("hevm cheat code")))));

    address[4] public actors = [address(0xA11CE), address(0xB1), address(0xB2), address(0xB3)];

    function attempt(uint8 by, address target, bytes memory data, bool allowed) internal returns (bool done) {
        VM.prank(actors[by % 4]);
        (done,) = target.call(data);
        require(done == allowed, "the contract and the model disagree");
    }
}
