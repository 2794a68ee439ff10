// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IUrlTable} from "./IUrlTable.sol";
import {
    DatatokenSpec,
    DatatokenView,
    DispenserData,
    ErcCreateData,
    FixedData,
    LogIndex,
    MetadataWrite,
    NftCreateData,
    OfferSpec
} from "./Types.sol";

/// @title Creates assets and finds them by DID
/// @notice The factory has no owner, and its two templates cannot be changed.
/// A DID is passed as the 32 bytes whose hex follows `did:op:`.
interface IAssetFactory is IUrlTable {
    /// @dev A reply of `getNFTTemplate` and `getTokenTemplate`.
    struct Template {
        address templateAddress;
        bool isActive;
    }

    /// @dev A reply of `describe`.
    struct AssetView {
        address nft;
        address owner;
        string name;
        string symbol;
        string tokenURI;
        uint8 state;
        LogIndex logIndex;
        DatatokenView[] datatokens;
    }

    event InstanceDeployed(address instance);
    event NFTCreated(
        address newTokenAddress,
        address indexed templateAddress,
        string tokenName,
        address indexed admin,
        string symbol,
        string tokenURI,
        bool transferable,
        address indexed creator
    );
    event TokenCreated(
        address indexed newTokenAddress,
        address indexed templateAddress,
        string name,
        string symbol,
        uint256 cap,
        address creator
    );

    error AlreadyPublished(address nft);
    error UnknownTemplate(uint256 index);
    error NotDataNft(address account);
    error MalformedDatatoken();
    error TooManyDatatokens(uint256 limit);
    error NoSuchDatatoken(uint256 position);
    error RateWithoutToken();

    /// @notice Creates an NFT and its datatokens and writes the first document, or does nothing.
    /// @dev The addresses depend only on the caller and `salt`, so a repeated call reverts instead of making a twin.
    function publish(
        bytes32 salt,
        NftCreateData calldata nftData,
        DatatokenSpec[] calldata datatokens,
        MetadataWrite calldata metadata
    ) external returns (address nft);

    /// @notice As `publish`, at the same addresses, and gives away or sells some of the datatokens.
    function publishWithOffers(
        bytes32 salt,
        NftCreateData calldata nftData,
        DatatokenSpec[] calldata datatokens,
        OfferSpec[] calldata offers,
        MetadataWrite calldata metadata
    ) external returns (address nft);

    /// @notice As `publish`, at the same addresses, but leaves the first document to `IDataNft.setMetaData`.
    /// @dev ocean-node decrypts a document only if it is the first log of its transaction.
    function createAsset(bytes32 salt, NftCreateData calldata nftData, DatatokenSpec[] calldata datatokens)
        external
        returns (address nft);

    /// @notice Creates an NFT with no document. The two additional addresses get that role, unless they are zero.
    function deployERC721Contract(
        string calldata name,
        string calldata symbol,
        uint256 templateIndex,
        address additionalERC20Deployer,
        address additionalMetaDataUpdater,
        string calldata tokenURI,
        bool transferable,
        address owner
    ) external returns (address nft);

    /// @notice Creates an NFT with one datatoken and no document.
    function createNftWithErc20(NftCreateData calldata nftData, ErcCreateData calldata tokenData)
        external
        returns (address nft, address datatoken);

    /// @notice As `createNftWithErc20`, and gives the datatoken away.
    function createNftWithErc20WithDispenser(
        NftCreateData calldata nftData,
        ErcCreateData calldata tokenData,
        DispenserData calldata offer
    ) external returns (address nft, address datatoken);

    /// @notice As `createNftWithErc20`, and sells the datatoken.
    function createNftWithErc20WithFixedRate(
        NftCreateData calldata nftData,
        ErcCreateData calldata tokenData,
        FixedData calldata offer
    ) external returns (address nft, address datatoken, bytes32 exchangeId);

    /// @notice Creates a datatoken for the calling NFT. Users call `IDataNft.createERC20`.
    function createToken(ErcCreateData calldata tokenData) external returns (address);

    /// @notice The NFT that `publish` creates for this caller and salt.
    function predictNft(address publisher, bytes32 salt) external view returns (address);

    /// @notice An NFT's datatoken at position `index`, whether or not it exists yet.
    function predictDatatoken(address nft, uint256 index) external view returns (address);

    /// @notice SHA-256 of the NFT's EIP-55 address followed by the decimal chain id.
    function didOf(address nft) external view returns (bytes32);

    /// @notice The NFT behind a DID, or zero.
    function nftOf(bytes32 did) external view returns (address);

    /// @notice Everything that a resolver needs besides one log. All fields are zero for an unknown DID.
    function describe(bytes32 did) external view returns (AssetView memory);

    /// @notice `nft` if this factory created it, otherwise zero.
    function erc721List(address nft) external view returns (address);

    /// @notice Whether this factory created `datatoken`.
    function erc20List(address datatoken) external view returns (bool);

    /// @notice The dispenser of all this factory's datatokens.
    function dispenser() external view returns (address);

    /// @notice The fixed-rate exchange of all this factory's datatokens.
    function exchange() external view returns (address);

    /// @notice Which functions the factory has. A factory without this one is version 1.
    /// Version 2 adds `createAsset`, and version 3 offers.
    function version() external pure returns (uint256);

    /// @notice Always 1.
    function getCurrentNFTTemplateCount() external pure returns (uint256);

    /// @notice Always 1.
    function getCurrentTemplateCount() external pure returns (uint256);

    /// @notice The NFT template at index 1; an inactive zero address at any other.
    function getNFTTemplate(uint256 index) external view returns (Template memory);

    /// @notice The datatoken template at index 1; an inactive zero address at any other.
    function getTokenTemplate(uint256 index) external view returns (Template memory);
}
