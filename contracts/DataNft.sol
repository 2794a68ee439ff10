// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {ERC721} from "@openzeppelin/contracts/token/ERC721/ERC721.sol";
import {IERC721} from "@openzeppelin/contracts/token/ERC721/IERC721.sol";
import {IERC721Metadata} from "@openzeppelin/contracts/token/ERC721/extensions/IERC721Metadata.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {IAssetFactory} from "./interfaces/IAssetFactory.sol";
import {IDataNft} from "./interfaces/IDataNft.sol";
import {AssetState, ErcCreateData, LogIndex, MetadataProof, MetadataWrite, NftCreateData} from "./interfaces/Types.sol";
import {Label} from "./libraries/Label.sol";
import {PersonalSign} from "./libraries/PersonalSign.sol";
import {NftRoles} from "./NftRoles.sol";

/// @title An asset's NFT
/// @dev The template behind the factory's clones.
contract DataNft is ERC721, NftRoles, IDataNft {
    using SafeCast for uint256;

    uint256 private constant TOKEN_ID = 1;
    uint256 private constant MAX_PROOFS = 50;

    IAssetFactory private immutable FACTORY = IAssetFactory(msg.sender);

    // A clone runs no constructor, so ERC721's own name and symbol stay empty.
    bytes private _label;
    string private _uri;
    string private _decryptorAddress;

    // With one token, ERC721's own tables of owners and balances would cost a slot more.
    address private _holder;
    // The factory's number for the decryptor's URL.
    uint96 private _decryptorUrl;

    // The next eight share one slot, which is why they are not a LogIndex.
    uint40 private _createdAt;
    uint32 private _versions;
    uint32 private _changes;
    uint48 private _metadataBlock;
    uint48 private _changeBlock;
    uint8 private _datatokenCount;
    /// @inheritdoc IDataNft
    uint8 public metaDataState;
    /// @inheritdoc IDataNft
    bool public transferable;

    constructor() ERC721("", "") {}

    /* FACTORY */

    /// @inheritdoc IDataNft
    function initialize(NftCreateData calldata nft, address datatokenDeployer, address metadataUpdater) external {
        _checkFactory();

        _label = Label.pack(nft.name, nft.symbol);
        _uri = nft.tokenURI;
        _createdAt = block.timestamp.toUint40();
        transferable = nft.transferable;

        // Not _safeMint: the owner must not be called while the asset is half made.
        _mint(nft.owner, TOKEN_ID);
        if (datatokenDeployer != address(0)) _grant(datatokenDeployer, DATATOKEN_DEPLOYER);
        if (metadataUpdater != address(0)) _grant(metadataUpdater, METADATA_UPDATER);
    }

    /// @inheritdoc IDataNft
    function initializeMetaData(address publisher, MetadataWrite calldata write) external {
        _checkFactory();
        _write(publisher, write);
    }

    /// @inheritdoc IDataNft
    function reserveDatatoken() external returns (uint256) {
        _checkFactory();
        return _datatokenCount++;
    }

    /* OWNER AND DELEGATES */

    /// @inheritdoc IDataNft
    function setMetaData(
        uint8 state,
        string memory decryptorUrl,
        string memory decryptorAddress,
        bytes memory flags,
        bytes memory data,
        bytes32 metaDataHash,
        MetadataProof[] memory proofs
    ) external {
        _checkMetadataUpdater();
        _write(
            msg.sender,
            MetadataWrite({
                state: state,
                decryptorUrl: decryptorUrl,
                decryptorAddress: decryptorAddress,
                flags: flags,
                data: data,
                hash: metaDataHash,
                proofs: proofs
            })
        );
    }

    /// @inheritdoc IDataNft
    function setMetaDataState(uint8 state) external {
        _checkMetadataUpdater();
        _setState(state);

        emit MetadataState(msg.sender, state, block.timestamp, block.number);
        _linkChange();
    }

    /// @inheritdoc IDataNft
    function setTokenURI(uint256 tokenId, string calldata uri) external {
        _checkOwner();
        _requireOwned(tokenId);
        _uri = uri;

        emit TokenURIUpdate(msg.sender, uri, tokenId, block.timestamp, block.number);
    }

    /// @inheritdoc IDataNft
    function createERC20(
        uint256 templateIndex,
        string[] memory strings,
        address[] memory addresses,
        uint256[] memory uints,
        bytes[] memory bytess
    ) external returns (address) {
        require(_holds(msg.sender, DATATOKEN_DEPLOYER), NotDatatokenDeployer(msg.sender));
        return FACTORY.createToken(
            ErcCreateData({
                templateIndex: templateIndex, strings: strings, addresses: addresses, uints: uints, bytess: bytess
            })
        );
    }

    /* VIEWS */

    /// @inheritdoc IDataNft
    function getMetaData() external view returns (string memory, string memory, uint8, bool) {
        return (FACTORY.urlAt(_decryptorUrl), _decryptorAddress, metaDataState, _versions != 0);
    }

    /// @inheritdoc IDataNft
    function logIndex() external view returns (LogIndex memory) {
        return LogIndex({
            createdAt: _createdAt,
            versions: _versions,
            changes: _changes,
            metadataBlock: _metadataBlock,
            changeBlock: _changeBlock
        });
    }

    /// @inheritdoc IDataNft
    function getTokensList() external view returns (address[] memory datatokens) {
        datatokens = new address[](_datatokenCount);
        for (uint256 i; i < datatokens.length; ++i) {
            datatokens[i] = FACTORY.predictDatatoken(address(this), i);
        }
    }

    /// @inheritdoc IDataNft
    function isDeployed(address datatoken) external view returns (bool) {
        for (uint256 i; i < _datatokenCount; ++i) {
            if (FACTORY.predictDatatoken(address(this), i) == datatoken) return true;
        }
        return false;
    }

    /// @inheritdoc IDataNft
    function getId() external pure returns (uint8) {
        return 1;
    }

    /// @inheritdoc IERC721
    function balanceOf(address account) public view override(ERC721, IERC721) returns (uint256) {
        require(account != address(0), ERC721InvalidOwner(account));
        return account == _holder ? 1 : 0;
    }

    /// @inheritdoc IERC721Metadata
    function name() public view override(ERC721, IERC721Metadata) returns (string memory) {
        return Label.name(_label);
    }

    /// @inheritdoc IERC721Metadata
    function symbol() public view override(ERC721, IERC721Metadata) returns (string memory) {
        return Label.symbol(_label);
    }

    /// @inheritdoc IERC721Metadata
    function tokenURI(uint256 tokenId) public view override(ERC721, IERC721Metadata) returns (string memory) {
        _requireOwned(tokenId);
        return _uri;
    }

    /* INTERNAL */

    function _owner() internal view override returns (address) {
        return _holder;
    }

    function _ownerOf(uint256 tokenId) internal view override returns (address) {
        return tokenId == TOKEN_ID ? _holder : address(0);
    }

    function _update(address to, uint256 tokenId, address auth) internal override returns (address from) {
        from = _ownerOf(tokenId);
        if (auth != address(0)) _checkAuthorized(from, auth, tokenId);
        _holder = to;
        emit Transfer(from, to, tokenId);

        if (from != address(0)) {
            require(transferable, NotTransferable());
            _approve(address(0), tokenId, address(0), false);
            _clearRoles();
        }
        emit AddedManager(to, msg.sender, block.timestamp, block.number);
    }

    function _checkFactory() private view {
        require(msg.sender == address(FACTORY), NotFactory(msg.sender));
    }

    function _checkMetadataUpdater() private view {
        require(_holds(msg.sender, METADATA_UPDATER), NotMetadataUpdater(msg.sender));
    }

    function _setState(uint8 state) private {
        require(state <= uint8(type(AssetState).max), UnknownState(state));
        metaDataState = state;
    }

    function _write(address by, MetadataWrite memory w) private {
        _setState(w.state);
        _decryptorUrl = FACTORY.keepUrl(w.decryptorUrl);
        _decryptorAddress = w.decryptorAddress;
        _metadataBlock = block.number.toUint48();

        if (_versions++ == 0) {
            emit MetadataCreated(by, w.state, w.decryptorUrl, w.flags, w.data, w.hash, block.timestamp, block.number);
        } else {
            emit MetadataUpdated(by, w.state, w.decryptorUrl, w.flags, w.data, w.hash, block.timestamp, block.number);
        }
        _logProofs(w.hash, w.proofs);
        _linkChange();
    }

    function _logProofs(bytes32 hash, MetadataProof[] memory proofs) private {
        require(proofs.length <= MAX_PROOFS, TooManyProofs(MAX_PROOFS));
        for (uint256 i; i < proofs.length; ++i) {
            MetadataProof memory proof = proofs[i];
            address validator = proof.validatorAddress;
            require(
                validator == address(0) || PersonalSign.isBy(validator, hash, proof.v, proof.r, proof.s),
                InvalidProof(validator)
            );
            emit MetadataValidated(validator, hash, proof.v, proof.r, proof.s);
        }
    }

    // Runs last, because some of Ocean's clients take a receipt's first log for the metadata event.
    // The count always changes and the log ignores the block, so that a gas estimate holds in the next block too.
    function _linkChange() private {
        uint256 previous = _changeBlock;
        ++_changes;
        _changeBlock = block.number.toUint48();
        if (previous != 0) emit PreviousChange(previous);
    }
}
