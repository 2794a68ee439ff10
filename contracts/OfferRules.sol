// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IDatatoken} from "./interfaces/IDatatoken.sol";
import {INftRoles} from "./interfaces/INftRoles.sol";

/// @title What the dispenser and the exchange both ask
abstract contract OfferRules {
    /// @dev The one account that may take an offer, or zero for anyone. That is much like a right to mint, so it
    /// holds only in the NFT's roles epoch in which it was given.
    struct Swapper {
        address account;
        uint96 epoch;
    }

    error NotAllowedSwapper(address account);

    function _allow(Swapper storage swapper, address datatoken, address account) internal {
        swapper.account = account;
        if (account != address(0)) swapper.epoch = _epoch(datatoken);
    }

    function _checkDeployer(address datatoken) internal view {
        require(IDatatoken(datatoken).isERC20Deployer(msg.sender), IDatatoken.NotDatatokenDeployer(msg.sender));
    }

    function _checkSwapper(Swapper storage swapper, address datatoken, address account) internal view {
        if (swapper.account == address(0)) return;
        require(swapper.account == account && swapper.epoch == _epoch(datatoken), NotAllowedSwapper(account));
    }

    function _epoch(address datatoken) private view returns (uint96) {
        // It grows by one with each transfer.
        // forge-lint: disable-next-line(unsafe-typecast)
        return uint96(INftRoles(IDatatoken(datatoken).getERC721Address()).rolesEpoch());
    }
}
