// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {AssetFactory} from "../contracts/AssetFactory.sol";
import {DidRegistry} from "../contracts/DidRegistry.sol";
import {Script} from "./Script.sol";

/// @title Deploys ddokit's contracts
contract Deploy is Script {
    function run() external returns (AssetFactory factory, DidRegistry registry) {
        VM.startBroadcast();
        factory = new AssetFactory();
        registry = new DidRegistry();
        VM.stopBroadcast();
    }
}
