// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IDatatoken} from "./interfaces/IDatatoken.sol";
import {IDispenser} from "./interfaces/IDispenser.sol";
import {OfferRules} from "./OfferRules.sol";

/// @title Gives datatokens away
contract Dispenser is OfferRules, IDispenser {
    struct Offer {
        bool exists;
        bool active;
        Swapper swapper;
        // Inverted, so that having no limit costs no storage.
        uint256 invertedMaxTokens;
        uint256 invertedMaxBalance;
    }

    mapping(address datatoken => Offer) private _offers;

    /* DATATOKENS */

    /// @inheritdoc IDispenser
    function register(address owner, uint256 maxTokens, uint256 maxBalance, address allowedSwapper) external {
        Offer storage offer = _offers[msg.sender];
        offer.exists = true;
        offer.active = true;
        offer.invertedMaxTokens = ~maxTokens;
        offer.invertedMaxBalance = ~maxBalance;
        _allow(offer.swapper, msg.sender, allowedSwapper);
        emit DispenserCreated(msg.sender, owner, maxTokens, maxBalance, allowedSwapper);
    }

    /// @inheritdoc IDispenser
    function recordOrder(address account) external {
        _record(msg.sender, account, account, 1e18);
    }

    /* CONSUMERS */

    /// @inheritdoc IDispenser
    function dispense(address datatoken, uint256 amount, address destination) external {
        _record(datatoken, msg.sender, destination, amount);
        IDatatoken(datatoken).mint(destination, amount);
    }

    /* THE NFT'S DELEGATES */

    /// @inheritdoc IDispenser
    function activate(address datatoken, uint256 maxTokens, uint256 maxBalance) external {
        Offer storage offer = _managed(datatoken);
        offer.active = true;
        offer.invertedMaxTokens = ~maxTokens;
        offer.invertedMaxBalance = ~maxBalance;
        emit DispenserActivated(datatoken);
    }

    /// @inheritdoc IDispenser
    function deactivate(address datatoken) external {
        _managed(datatoken).active = false;
        emit DispenserDeactivated(datatoken);
    }

    /// @inheritdoc IDispenser
    function setAllowedSwapper(address datatoken, address newAllowedSwapper) external {
        _allow(_managed(datatoken).swapper, datatoken, newAllowedSwapper);
        emit DispenserAllowedSwapperChanged(datatoken, newAllowedSwapper);
    }

    /* VIEWS */

    /// @inheritdoc IDispenser
    function isActive(address datatoken) external view returns (bool) {
        return _offers[datatoken].active;
    }

    /// @inheritdoc IDispenser
    function status(address datatoken)
        external
        view
        returns (
            bool active,
            address owner,
            bool isMinter,
            uint256 maxTokens,
            uint256 maxBalance,
            uint256 balance,
            address allowedSwapper
        )
    {
        Offer storage offer = _offers[datatoken];
        if (offer.exists) {
            active = offer.active;
            owner = IDatatoken(datatoken).getPaymentCollector();
            isMinter = IDatatoken(datatoken).isMinter(address(this));
            maxTokens = ~offer.invertedMaxTokens;
            maxBalance = ~offer.invertedMaxBalance;
            balance = 0;
            allowedSwapper = offer.swapper.account;
        }
    }

    /* INTERNAL */

    function _managed(address datatoken) private view returns (Offer storage offer) {
        offer = _offers[datatoken];
        require(offer.exists, NoDispenser(datatoken));
        _checkDeployer(datatoken);
    }

    function _record(address datatoken, address caller, address receiver, uint256 amount) private {
        Offer storage offer = _offers[datatoken];
        require(offer.active, NoDispenser(datatoken));
        _checkSwapper(offer.swapper, datatoken, caller);
        require(amount <= ~offer.invertedMaxTokens, AmountNotDispensed(~offer.invertedMaxTokens));
        uint256 maxBalance = ~offer.invertedMaxBalance;
        require(IDatatoken(datatoken).balanceOf(receiver) < maxBalance, BalanceTooHigh(maxBalance));
        emit TokensDispensed(datatoken, receiver, amount);
    }
}
