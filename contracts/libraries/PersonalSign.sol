// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";

/// @title EIP-191 signatures of a hash, as Ocean's validators and providers make them
library PersonalSign {
    /// @notice Whether `signer` signed the 32 bytes of `hash`.
    function isBy(address signer, bytes32 hash, uint8 v, bytes32 r, bytes32 s) internal pure returns (bool) {
        // Ocean's Python servers send a v of 0 or 1.
        (address recovered, ECDSA.RecoverError problem,) =
            ECDSA.tryRecover(MessageHashUtils.toEthSignedMessageHash(hash), v < 27 ? v + 27 : v, r, s);
        return problem == ECDSA.RecoverError.NoError && recovered == signer;
    }
}
