// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @title Gives datatokens away
/// @notice One contract serves all of a factory's datatokens. It mints what it gives, and holds nothing.
/// @dev Any contract can register itself here. Believe only a datatoken that a factory made.
interface IDispenser {
    event DispenserCreated(
        address indexed datatokenAddress,
        address indexed owner,
        uint256 maxTokens,
        uint256 maxBalance,
        address allowedSwapper
    );
    event DispenserActivated(address indexed datatokenAddress);
    event DispenserDeactivated(address indexed datatokenAddress);
    event DispenserAllowedSwapperChanged(address indexed datatoken, address indexed newAllowedSwapper);
    event TokensDispensed(address indexed datatokenAddress, address indexed userAddress, uint256 amount);

    error NoDispenser(address datatoken);
    error AmountNotDispensed(uint256 limit);
    error BalanceTooHigh(uint256 limit);

    /// @notice Starts giving the calling datatoken away. Users call `IDatatokenOffers.createDispenser`.
    function register(address owner, uint256 maxTokens, uint256 maxBalance, address allowedSwapper) external;

    /// @notice Checks and logs that the calling datatoken gives `account` one token for an order.
    function recordOrder(address account) external;

    /// @notice Mints `amount` for `destination`.
    function dispense(address datatoken, uint256 amount, address destination) external;

    /// @notice Takes a dispenser up again, with these limits. Needs the NFT's datatoken role.
    function activate(address datatoken, uint256 maxTokens, uint256 maxBalance) external;

    /// @notice Stops giving the datatoken away. Needs the NFT's datatoken role.
    function deactivate(address datatoken) external;

    /// @notice Serves only this account, or anyone for zero. Needs the NFT's datatoken role.
    function setAllowedSwapper(address datatoken, address newAllowedSwapper) external;

    /// @notice Whether the datatoken is being given away.
    function isActive(address datatoken) external view returns (bool);

    /// @notice The terms. All are zero for a datatoken that never had a dispenser, and `balance` always is.
    /// The owner is the payment collector.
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
        );
}
