// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Vm} from "@prb/test/Vm.sol";

/// @dev The contracts as they are shipped. Importing one would compile it again, with the tests' settings.
library Artifacts {
    Vm private constant VM = Vm(address(uint160(uint256(keccak256("hevm cheat code")))));

    function code(string memory name) internal view returns (bytes memory) {
        return VM.getCode(string.concat(name, ".sol:", name));
    }

    function deploy(string memory name) internal returns (address) {
        return deploy(name, "");
    }

    function deploy(string memory name, bytes memory arguments) internal returns (address instance) {
        bytes memory creation = bytes.concat(code(name), arguments);
        assembly {
            instance := create(0, add(creation, 32), mload(creation))
        }
        require(instance != address(0), name);
    }
}
