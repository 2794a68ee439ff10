// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {VmSafe} from "@prb/test/Vm.sol";

/// @dev The cheatcodes that the scripts use and @prb/test does not declare.
interface ScriptVm is VmSafe {
    function readCallers() external returns (uint8 mode, address sender, address origin);
    function rpc(string calldata method, string calldata params) external returns (bytes memory);
    function replace(string calldata input, string calldata from, string calldata to)
        external
        pure
        returns (string memory);
}

/// @title What forge-std's Script would give
abstract contract Script {
    // Keeps scripts out of `forge build --sizes`.
    bool public constant IS_SCRIPT = true;
    ScriptVm internal constant VM = ScriptVm(address(uint160(uint256(keccak256("hevm cheat code")))));
}
