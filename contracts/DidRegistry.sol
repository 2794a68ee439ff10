// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {IDidRegistry} from "./interfaces/IDidRegistry.sol";

/// @title OEP-7's registry: a checksum on chain for a document off chain
contract DidRegistry is IDidRegistry {
    uint256 private constant MAX_VALUE_BYTES = 2048;

    // One slot a DID. The checksum is only logged, since a reader needs that log for the value anyway.
    mapping(bytes32 did => Record) private _records;
    mapping(bytes32 did => mapping(uint256 epoch => mapping(address account => bool))) private _delegates;

    /* OWNERS AND DELEGATES */

    /// @inheritdoc IDidRegistry
    function registerAttribute(bytes32 did, bytes32 checksum, string calldata value) external {
        require(bytes(value).length <= MAX_VALUE_BYTES, ValueTooLong(MAX_VALUE_BYTES));
        Record memory record = _records[did];
        if (record.owner == address(0)) record.owner = msg.sender;
        require(record.owner == msg.sender || isDelegate(did, msg.sender), NotOwnerOrDelegate(msg.sender));

        uint256 previousBlock = record.blockNumberUpdated;
        record.blockNumberUpdated = SafeCast.toUint48(block.number);
        ++record.versions;
        _records[did] = record;

        emit DIDAttributeRegistered(did, record.owner, checksum, value, block.number);
        emit DIDWritten(did, msg.sender, block.timestamp, previousBlock);
    }

    /* OWNERS */

    /// @inheritdoc IDidRegistry
    function setDelegate(bytes32 did, address delegate, bool allowed) external {
        Record storage record = _ownRecord(did);
        require(delegate != address(0), ZeroAccount());
        _delegates[did][record.epoch][delegate] = allowed;

        emit DIDDelegateChanged(did, delegate, allowed);
    }

    /// @inheritdoc IDidRegistry
    function transferDIDOwnership(bytes32 did, address newOwner) external {
        Record storage record = _ownRecord(did);
        // A DID without an owner would be free for anyone to register again.
        require(newOwner != address(0), ZeroAccount());
        record.owner = newOwner;
        ++record.epoch;

        emit DIDOwnershipTransferred(did, msg.sender, newOwner);
    }

    /* VIEWS */

    /// @inheritdoc IDidRegistry
    function getDIDRecord(bytes32 did) external view returns (Record memory) {
        return _records[did];
    }

    /// @inheritdoc IDidRegistry
    function getDIDOwner(bytes32 did) external view returns (address) {
        return _records[did].owner;
    }

    /// @inheritdoc IDidRegistry
    function getBlockNumberUpdated(bytes32 did) external view returns (uint256) {
        return _records[did].blockNumberUpdated;
    }

    /// @inheritdoc IDidRegistry
    function isDelegate(bytes32 did, address account) public view returns (bool) {
        return _delegates[did][_records[did].epoch][account];
    }

    /* INTERNAL */

    function _ownRecord(bytes32 did) private view returns (Record storage record) {
        record = _records[did];
        require(record.owner == msg.sender, NotDidOwner(msg.sender));
    }
}
