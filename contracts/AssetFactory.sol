// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {AssetFactoryBase} from "./AssetFactoryBase.sol";
import {DataNft} from "./DataNft.sol";
import {Datatoken} from "./Datatoken.sol";

/// @title A factory that deploys its templates along with itself
/// @dev For tests and local chains. From Amsterdam on this takes more gas than nodes estimate: see StagedAssetFactory.
contract AssetFactory is AssetFactoryBase {
    constructor() AssetFactoryBase(address(new DataNft()), address(new Datatoken())) {}

    function _checkTemplates() internal view override {}
}
