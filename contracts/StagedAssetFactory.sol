// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Create2} from "@openzeppelin/contracts/utils/Create2.sol";
import {AssetFactoryBase} from "./AssetFactoryBase.sol";
import {OfferContracts} from "./OfferContracts.sol";

/// @title A factory whose templates follow in transactions of their own
/// @notice The constructor fixes the templates' code by its hash, so anyone may deploy them and nobody can choose them.
contract StagedAssetFactory is AssetFactoryBase {
    address private immutable OFFERS = Create2.computeAddress(0, keccak256(type(OfferContracts).creationCode));

    error NotATemplate();
    error TemplatesMissing();

    /// @param nftCodeHash The Keccak-256 of DataNft's creation code.
    /// @param tokenCodeHash The same for Datatoken.
    constructor(bytes32 nftCodeHash, bytes32 tokenCodeHash)
        AssetFactoryBase(Create2.computeAddress(0, nftCodeHash), Create2.computeAddress(0, tokenCodeHash))
    {}

    /// @notice Deploys one of the two templates from its creation code, unless it is there already.
    /// It also takes OfferContracts. Deployed first, that makes the datatoken's template a third cheaper.
    /// @dev The factory does this itself, because a template trusts its deployer.
    function deployTemplate(bytes calldata creationCode) external {
        address template = Create2.computeAddress(0, keccak256(creationCode));
        require(template == NFT_TEMPLATE || template == TOKEN_TEMPLATE || template == OFFERS, NotATemplate());
        if (template.code.length == 0) Create2.deploy(0, 0, creationCode);
    }

    function _checkTemplates() internal view override {
        require(NFT_TEMPLATE.code.length != 0 && TOKEN_TEMPLATE.code.length != 0, TemplatesMissing());
    }
}
