// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @title Who may act on a data NFT
/// @notice The owner always holds every role. The owner appoints managers; managers appoint the two kinds of delegate.
/// A transfer of the NFT ends every appointment, and every datatoken's minters and payment collector with them.
interface INftRoles {
    /// @dev `store` is Ocean's ERC-725 role. There is no such store here, so it is always false.
    struct Permissions {
        bool manager;
        bool deployERC20;
        bool updateMetadata;
        bool store;
    }

    event AddedManager(address indexed user, address indexed signer, uint256 timestamp, uint256 blockNumber);
    event RemovedManager(address indexed user, address indexed signer, uint256 timestamp, uint256 blockNumber);
    event AddedToMetadataList(address indexed user, address indexed signer, uint256 timestamp, uint256 blockNumber);
    event RemovedFromMetadataList(address indexed user, address indexed signer, uint256 timestamp, uint256 blockNumber);
    event AddedToCreateERC20List(address indexed user, address indexed signer, uint256 timestamp, uint256 blockNumber);
    event RemovedFromCreateERC20List(
        address indexed user, address indexed signer, uint256 timestamp, uint256 blockNumber
    );
    event CleanedPermissions(address indexed signer, uint256 timestamp, uint256 blockNumber);

    error NotOwner(address account);
    error NotManager(address account);
    error NotMetadataUpdater(address account);
    error NotDatatokenDeployer(address account);
    error OwnerKeepsEveryRole();
    error RoleForZeroAddress();

    /// @notice Appoints a manager. Only the owner may.
    function addManager(address account) external;

    /// @notice Dismisses a manager. Only the owner may. The delegates whom that manager appointed stay.
    function removeManager(address account) external;

    /// @notice Lets `account` write the document and the state. Only a manager may.
    function addToMetadataList(address account) external;

    /// @notice Takes that role away. A manager may, and so may its holder.
    function removeFromMetadataList(address account) external;

    /// @notice Lets `account` create datatokens and choose their minters and payment collectors. Only a manager may.
    function addToCreateERC20List(address account) external;

    /// @notice Takes that role away. A manager may, and so may its holder.
    function removeFromCreateERC20List(address account) external;

    /// @notice Ends every appointment, as a transfer would. Only the owner may.
    function cleanPermissions() external;

    /// @notice The roles that `account` holds now.
    function getPermissions(address account) external view returns (Permissions memory);

    /// @notice Whether `account` may create and administer datatokens.
    function isERC20Deployer(address account) external view returns (bool);

    /// @notice How many times the roles were cleared. An appointment holds only in the epoch in which it was made.
    function rolesEpoch() external view returns (uint256);
}
