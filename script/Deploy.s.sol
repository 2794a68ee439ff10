// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {AssetFactory} from "../contracts/AssetFactory.sol";
import {DataNft} from "../contracts/DataNft.sol";
import {Datatoken} from "../contracts/Datatoken.sol";
import {DidRegistry} from "../contracts/DidRegistry.sol";
import {OfferContracts} from "../contracts/OfferContracts.sol";
import {StagedAssetFactory} from "../contracts/StagedAssetFactory.sol";
import {Script} from "./Script.sol";

/// @title Deploys ddokit's contracts, in five transactions
/// @notice Run it with `--skip-simulation --slow`, so that the node says how much gas each takes.
contract Deploy is Script {
    function run() external returns (AssetFactory factory, DidRegistry registry) {
        _checkEvm();
        bytes memory nftCode = type(DataNft).creationCode;
        bytes memory tokenCode = type(Datatoken).creationCode;

        VM.startBroadcast();
        StagedAssetFactory staged = new StagedAssetFactory(keccak256(nftCode), keccak256(tokenCode));
        registry = new DidRegistry();
        staged.deployTemplate(nftCode);
        staged.deployTemplate(type(OfferContracts).creationCode);
        staged.deployTemplate(tokenCode);
        VM.stopBroadcast();

        factory = AssetFactory(address(staged));
    }

    // forge runs the script on an EVM of its own, so only the node can tell.
    function _checkEvm() private {
        bool lacksPush0 = !_nodeRuns("0x5f5ff3") && _nodeRuns("0x60006000f3");
        require(!lacksPush0, "this chain's EVM is older than Shanghai, which ddokit's contracts need");
    }

    function _nodeRuns(string memory code) private returns (bool) {
        try VM.rpc("eth_call", string.concat('[{"data":"', code, '"},"latest"]')) {
            return true;
        } catch {
            return false;
        }
    }
}
