// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {IDatatokenOffers} from "./IDatatokenOffers.sol";
import {DatatokenSpec, MarketFee, ProviderFeeQuote} from "./Types.sol";

/// @title Access to one service of an asset
/// @notice A capped ERC20 with 18 decimals. One whole token buys one order.
interface IDatatoken is IERC20Metadata, IDatatokenOffers {
    /// @dev `paymentManager` is true for those who hold the NFT's datatoken role.
    struct Permissions {
        bool minter;
        bool paymentManager;
    }

    event OrderStarted(
        address indexed consumer,
        address payer,
        uint256 amount,
        uint256 serviceIndex,
        uint256 timestamp,
        address indexed publishMarketAddress,
        uint256 blockNumber
    );
    event OrderReused(bytes32 orderTxId, address caller, uint256 timestamp, uint256 number);
    event ProviderFee(
        address indexed providerFeeAddress,
        address indexed providerFeeToken,
        uint256 providerFeeAmount,
        bytes providerData,
        uint8 v,
        bytes32 r,
        bytes32 s,
        uint256 validUntil
    );
    event PublishMarketFee(address indexed recipient, address indexed token, uint256 amount);
    event ConsumeMarketFee(address indexed recipient, address indexed token, uint256 amount);
    event PublishMarketFeeChanged(address caller, address recipient, address token, uint256 amount);
    event AddedMinter(address indexed user, address indexed signer, uint256 timestamp, uint256 blockNumber);
    event RemovedMinter(address indexed user, address indexed signer, uint256 timestamp, uint256 blockNumber);
    event NewPaymentCollector(
        address indexed caller, address indexed collector, uint256 timestamp, uint256 blockNumber
    );

    error NotFactory(address account);
    error NotMinter(address account);
    error NotDatatokenDeployer(address account);
    error ZeroCap();
    error CapExceeded(uint256 cap);
    error NotOrderable(uint8 state);
    error InvalidProviderFee();

    /// @dev Only the factory may, and it does so once, in the call that creates the clone.
    function initialize(DatatokenSpec calldata spec, address minter, address collector, MarketFee calldata fee) external;

    /// @notice Creates tokens, up to the cap. Only a minter may.
    function mint(address account, uint256 value) external;

    /// @notice Appoints a minter. Needs the NFT's datatoken role.
    function addMinter(address account) external;

    /// @notice Dismisses a minter. Needs the NFT's datatoken role.
    function removeMinter(address account) external;

    /// @notice Chooses who receives the tokens spent on orders; zero for the owner. Needs the NFT's datatoken role.
    function setPaymentCollector(address collector) external;

    /// @notice Pays one token to the payment collector, and any fees, for `consumer`'s use of a service.
    /// @dev Reverts unless the asset is active or unlisted. The provider, not this contract, enforces `validUntil`.
    /// @param serviceIndex The service's position in the document.
    function startOrder(
        address consumer,
        uint256 serviceIndex,
        ProviderFeeQuote calldata providerFee,
        MarketFee calldata consumeMarketFee
    ) external;

    /// @notice Pays a new provider fee for an earlier order. The provider, not this contract, checks that order.
    function reuseOrder(bytes32 orderTxId, ProviderFeeQuote calldata providerFee) external;

    /// @notice The most that can ever be minted.
    function cap() external view returns (uint256);

    /// @notice Whether `account` may mint now.
    function isMinter(address account) external view returns (bool);

    /// @notice The roles that `account` holds now.
    function getPermissions(address account) external view returns (Permissions memory);

    /// @notice The same, under the name by which ocean.js asks before it mints.
    function permissions(address account) external view returns (bool minter, bool paymentManager);

    /// @notice Who receives the tokens spent on orders.
    function getPaymentCollector() external view returns (address);

    /// @notice The fee on each order that was set when the token was created.
    function getPublishingMarketFee() external view returns (address recipient, address token, uint256 amount);

    /// @notice The NFT that this token belongs to.
    function getERC721Address() external view returns (address);

    /// @notice Whether `account` holds the NFT's datatoken role.
    function isERC20Deployer(address account) external view returns (bool);

    /// @notice The id of the Ocean template whose calls this contract answers.
    function getId() external pure returns (uint8);
}
