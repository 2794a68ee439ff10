// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {INftRoles} from "./interfaces/INftRoles.sol";

/// @title The roles of a data NFT
abstract contract NftRoles is INftRoles {
    uint256 internal constant MANAGER = 1;
    uint256 internal constant DATATOKEN_DEPLOYER = 2;
    uint256 internal constant METADATA_UPDATER = 4;

    /// @inheritdoc INftRoles
    uint256 public rolesEpoch;

    // Keyed by epoch, so that clearing costs the same however many were appointed.
    mapping(uint256 epoch => mapping(address account => uint256 roles)) private _roles;

    /* OWNER */

    /// @inheritdoc INftRoles
    function addManager(address account) external {
        _checkOwner();
        _grant(account, MANAGER);
    }

    /// @inheritdoc INftRoles
    function removeManager(address account) external {
        _checkOwner();
        _revoke(account, MANAGER);
        emit RemovedManager(account, msg.sender, block.timestamp, block.number);
    }

    /// @inheritdoc INftRoles
    function cleanPermissions() external {
        _checkOwner();
        _clearRoles();
    }

    /* MANAGERS */

    /// @inheritdoc INftRoles
    function addToMetadataList(address account) external {
        _checkManager();
        _grant(account, METADATA_UPDATER);
    }

    /// @inheritdoc INftRoles
    function removeFromMetadataList(address account) external {
        if (account != msg.sender) _checkManager();
        _revoke(account, METADATA_UPDATER);
        emit RemovedFromMetadataList(account, msg.sender, block.timestamp, block.number);
    }

    /// @inheritdoc INftRoles
    function addToCreateERC20List(address account) external {
        _checkManager();
        _grant(account, DATATOKEN_DEPLOYER);
    }

    /// @inheritdoc INftRoles
    function removeFromCreateERC20List(address account) external {
        if (account != msg.sender) _checkManager();
        _revoke(account, DATATOKEN_DEPLOYER);
        emit RemovedFromCreateERC20List(account, msg.sender, block.timestamp, block.number);
    }

    /* VIEWS */

    /// @inheritdoc INftRoles
    function getPermissions(address account) external view returns (Permissions memory) {
        return Permissions({
            manager: _holds(account, MANAGER),
            deployERC20: _holds(account, DATATOKEN_DEPLOYER),
            updateMetadata: _holds(account, METADATA_UPDATER),
            store: false
        });
    }

    /// @inheritdoc INftRoles
    function isERC20Deployer(address account) external view returns (bool) {
        return _holds(account, DATATOKEN_DEPLOYER);
    }

    /* INTERNAL */

    function _owner() internal view virtual returns (address);

    function _holds(address account, uint256 role) internal view returns (bool) {
        return account == _owner() || _roles[rolesEpoch][account] & role != 0;
    }

    function _checkOwner() internal view {
        require(msg.sender == _owner(), NotOwner(msg.sender));
    }

    function _grant(address account, uint256 role) internal {
        require(account != address(0), RoleForZeroAddress());
        _roles[rolesEpoch][account] |= role;

        if (role == MANAGER) emit AddedManager(account, msg.sender, block.timestamp, block.number);
        else if (role == METADATA_UPDATER) emit AddedToMetadataList(account, msg.sender, block.timestamp, block.number);
        else emit AddedToCreateERC20List(account, msg.sender, block.timestamp, block.number);
    }

    function _clearRoles() internal {
        ++rolesEpoch;
        emit CleanedPermissions(msg.sender, block.timestamp, block.number);
    }

    function _checkManager() private view {
        require(_holds(msg.sender, MANAGER), NotManager(msg.sender));
    }

    function _revoke(address account, uint256 role) private {
        require(account != _owner(), OwnerKeepsEveryRole());
        _roles[rolesEpoch][account] &= ~role;
    }
}

