// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @title OEP-7's registry: a checksum on chain for a document off chain
/// @notice A DID is passed as the 32 bytes whose hex follows `did:op:`. Whoever registers it first owns it.
interface IDidRegistry {
    /// @param owner Zero if the DID is not registered.
    /// @param blockNumberUpdated `block.number` at the newest registration, whose log has the checksum and value.
    /// @param versions How many registrations there were.
    /// @param epoch How many times the DID was transferred. A delegate holds only in the epoch of its appointment.
    struct Record {
        address owner;
        uint48 blockNumberUpdated;
        uint24 versions;
        uint24 epoch;
    }

    /// @notice The specification's event. `owner` is the owner even when a delegate writes; `updatedAt` is a block.
    event DIDAttributeRegistered(
        bytes32 indexed did, address indexed owner, bytes32 indexed checksum, string value, uint256 updatedAt
    );

    /// @notice Follows each registration with what that event lacks. `previousBlock` is zero for the first.
    event DIDWritten(bytes32 indexed did, address writer, uint256 timestamp, uint256 previousBlock);
    event DIDDelegateChanged(bytes32 indexed did, address indexed delegate, bool allowed);
    event DIDOwnershipTransferred(bytes32 did, address previousOwner, address newOwner);

    error NotDidOwner(address account);
    error NotOwnerOrDelegate(address account);
    error ValueTooLong(uint256 limit);
    error ZeroAccount();

    /// @notice Registers a DID or, for its owner or a delegate, updates it.
    /// @param checksum The document's integrity checksum.
    /// @param value Where the document is: its URL, a base URL or a provider's DID, in at most 2,048 bytes.
    function registerAttribute(bytes32 did, bytes32 checksum, string calldata value) external;

    /// @notice Lets `delegate` update the DID, or stops that. Only the owner may.
    function setDelegate(bytes32 did, address delegate, bool allowed) external;

    /// @notice Gives the DID to `newOwner` and dismisses every delegate. Only the owner may.
    function transferDIDOwnership(bytes32 did, address newOwner) external;

    /// @notice All that is stored about a DID.
    function getDIDRecord(bytes32 did) external view returns (Record memory);

    /// @notice The owner, or zero.
    function getDIDOwner(bytes32 did) external view returns (address);

    /// @notice The block of the newest registration, or zero.
    function getBlockNumberUpdated(bytes32 did) external view returns (uint256);

    /// @notice Whether `account` is a delegate now.
    function isDelegate(bytes32 did, address account) external view returns (bool);
}
