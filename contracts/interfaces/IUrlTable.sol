// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @title Keeps each provider's URL once
/// @notice Many assets name the same provider, and a number costs an NFT less than the text would.
interface IUrlTable {
    /// @notice The number of a URL, which is added if it is new. The empty one is 0.
    function keepUrl(string calldata url) external returns (uint96 number);

    /// @notice The URL with that number, or an empty one.
    function urlAt(uint96 number) external view returns (string memory);
}
