// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC721Metadata} from "@openzeppelin/contracts/token/ERC721/extensions/IERC721Metadata.sol";
import {INftRoles} from "./INftRoles.sol";
import {LogIndex, MetadataProof, MetadataWrite, NftCreateData} from "./Types.sol";

/// @title An asset's NFT
/// @notice One contract for each asset, holding one token with id 1. The asset's documents live in its logs.
interface IDataNft is IERC721Metadata, INftRoles {
    event MetadataCreated(
        address indexed createdBy,
        uint8 state,
        string decryptorUrl,
        bytes flags,
        bytes data,
        bytes32 metaDataHash,
        uint256 timestamp,
        uint256 blockNumber
    );
    event MetadataUpdated(
        address indexed updatedBy,
        uint8 state,
        string decryptorUrl,
        bytes flags,
        bytes data,
        bytes32 metaDataHash,
        uint256 timestamp,
        uint256 blockNumber
    );
    event MetadataState(address indexed updatedBy, uint8 state, uint256 timestamp, uint256 blockNumber);
    event MetadataValidated(address indexed validator, bytes32 metaDataHash, uint8 v, bytes32 r, bytes32 s);
    event TokenURIUpdate(
        address indexed updatedBy, string tokenURI, uint256 tokenID, uint256 timestamp, uint256 blockNumber
    );

    /// @notice Follows each change but the first, and names the block of the one before, so history needs no scan.
    event PreviousChange(uint256 blockNumber);

    error NotFactory(address account);
    error UnknownState(uint8 state);
    error TooManyProofs(uint256 limit);
    error InvalidProof(address validator);
    error NotTransferable();

    /// @notice Mints the token and makes the first appointments; a zero address appoints nobody.
    /// @dev Only the factory may, and it does so once, in the call that creates the clone.
    function initialize(NftCreateData calldata nft, address datatokenDeployer, address metadataUpdater) external;

    /// @notice Writes the first document in `publisher`'s name. Only the factory may, straight after `initialize`.
    function initializeMetaData(address publisher, MetadataWrite calldata write) external;

    /// @notice Counts one more datatoken and returns its position. Only the factory may.
    function reserveDatatoken() external returns (uint256 index);

    /// @notice Writes a new version of the document and sets the state. Needs the metadata role.
    /// @dev `flags`, `data` and `metaDataHash` are logged, neither stored nor inspected.
    /// @param state An `AssetState`.
    /// @param decryptorUrl The provider that can decrypt `data`.
    /// @param decryptorAddress That provider's address as text, or empty.
    /// @param flags One byte: 0x01 for compressed, 0x02 for encrypted.
    /// @param data The document, compressed and then encrypted as `flags` say.
    /// @param metaDataHash SHA-256 of the document's JSON bytes.
    /// @param proofs At most 50 validators' signatures of that hash.
    function setMetaData(
        uint8 state,
        string calldata decryptorUrl,
        string calldata decryptorAddress,
        bytes calldata flags,
        bytes calldata data,
        bytes32 metaDataHash,
        MetadataProof[] calldata proofs
    ) external;

    /// @notice Sets the state to an `AssetState`. Needs the metadata role.
    function setMetaDataState(uint8 state) external;

    /// @notice Sets the token's URI. Only the owner may.
    function setTokenURI(uint256 tokenId, string calldata uri) external;

    /// @notice Creates a datatoken; `ErcCreateData` explains the arguments. Needs the datatoken role.
    function createERC20(
        uint256 templateIndex,
        string[] calldata strings,
        address[] calldata addresses,
        uint256[] calldata uints,
        bytes[] calldata bytess
    ) external returns (address);

    /// @notice What is stored about the document; `("", "", 0, false)` before the first write.
    function getMetaData()
        external
        view
        returns (string memory decryptorUrl, string memory decryptorAddress, uint8 state, bool hasMetaData);

    /// @notice The current `AssetState`.
    function metaDataState() external view returns (uint8);

    /// @notice Where in the logs the documents are.
    function logIndex() external view returns (LogIndex memory);

    /// @notice Whether the token can change owner.
    function transferable() external view returns (bool);

    /// @notice The asset's datatokens, oldest first.
    function getTokensList() external view returns (address[] memory);

    /// @notice Whether `datatoken` belongs to this asset.
    function isDeployed(address datatoken) external view returns (bool);

    /// @notice The id of the Ocean template whose calls this contract answers.
    function getId() external pure returns (uint8);
}
